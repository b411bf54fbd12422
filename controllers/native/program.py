"""A predictive controller's design as the solver takes it: generated functions, and numbers."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from casadi import SX

from ..estimators import Estimator
from ..estimators.estimator import sensors_of
from ..predictive.curvature import curvature
from ..predictive.problem import Problem, Terms
from ..sampled.sizes import Array
from .generated import Fields, GeneratedCode
from .scaled import Scaled
from .window import window_fields

_KINDS = {"kalman": 0, "mhe": 0, "bias": 1, "state": 2, "own": 3}
_DEAD = 1e-4
"""The share of its typical effect under which an actuator counts as having none."""
_MOST_CONDENSED_GROWTH = 1e3
_RESTARTS, _LEAST_INTERVAL = 10, 4
"""A cost often has several minima, so the search starts afresh this often within a horizon."""


@dataclass(frozen=True, eq=False)
class Program:
    """The fields of a `mpc_design`, but for its schedule, and the C of its functions."""

    design: Fields
    source: str


def program_of(
    problem: Problem, estimator: Estimator, max_iterations: int, real_time: bool
) -> Program:
    """Return the program that estimates the state and solves the problem in each sample."""
    task, data, constants = problem.task, problem.data, problem.constants
    code, u_unit = GeneratedCode(constants), problem.units[: problem.nu]
    predicting = estimating = Scaled(task, problem.plant, u_unit, constants)
    plant = estimated = predicting.fields(code, "")
    if estimator.plant is not problem.plant:
        estimating = Scaled(task, estimator.plant, u_unit, constants)
        estimated = estimating.fields(code, "estimated_")
    known = [data.present, data.known, SX(0, 1)]
    settings = {"plant": plant, "max_iterations": max_iterations, "real_time": real_time}
    if problem.is_economic and not (real_time or problem.plant.is_linear):
        settings["restart_interval"] = max(problem.tuning.horizon // _RESTARTS, _LEAST_INTERVAL)
    design = {
        "measurements": len(task.measure),
        "sensors": sensors_of(task),
        "readings": [task.measure.index(name) for name in task.disturbances],
        "forecasts": problem.schedule.forecast_columns(),
        "first_readings": estimator.plant.u_start[problem.nu :],
        "input_sizes": u_unit,
        "state_sizes": estimator.plant.sizes.x,
        "sensor_sizes": estimator.sensor_sizes,
        "signal_sizes": estimator.signals.sizes,
        "estimator": {"plant": estimated, **_estimator(estimator, estimating, code)},
        "start": code.add("start", known, data.start),
        "stage_data": code.add("stage_data", known, data.values),
        "problem": settings | _problem(problem, code),
    }
    return Program(design, code.finish())


def _estimator(estimator: Estimator, scaled: Scaled, code: GeneratedCode) -> Fields:
    plant, signals, y_unit = estimator.plant, estimator.signals, estimator.sensor_sizes
    sensed = plant.observe(*scaled.own_units)[sensors_of(scaled.task), 0]
    fields = {
        "kind": _KINDS[estimator.name],
        "sense": scaled.add(code, "sense", sensed, 1 / y_unit),
        "senses_linearly": ca.is_linear(sensed, scaled.arguments[0]),
        "first_state": plant.x_start / plant.sizes.x,
        "lower": estimator.bounds[0] / plant.sizes.x,
        "upper": estimator.bounds[1] / plant.sizes.x,
        "parameters": len(plant.learnt.names),
        "parameter_places": plant.learnt_places,
        "signals": len(signals.names),
        "lasting": estimator.lasting,
        "to_states": signals.state * signals.sizes / plant.sizes.x[:, None],
        "to_sensors": signals.output * signals.sizes / y_unit[:, None],
    }
    if (noise := estimator.noise) is None:
        return fields
    if estimator.window:
        fields |= window_fields(estimator, scaled, code)
    units = np.concatenate([plant.sizes.x, signals.sizes])
    covariance = noise.start if estimator.stationary is None else estimator.stationary
    return fields | {
        "process_noise": noise.process / np.outer(units, units),
        "sensor_noise": noise.sensor / np.outer(y_unit, y_unit),
        "covariance": covariance / np.outer(units, units),
        "is_stationary": estimator.stationary is not None,
    }


def _problem(problem: Problem, code: GeneratedCode) -> Fields:
    task, stage, nu = problem.task, problem.stage, problem.nu
    u_unit = problem.units[:nu]
    fields = {
        "horizon": problem.tuning.horizon,
        "moves": problem.tuning.moves,
        "data": problem.data.layout.size,
        "limits": len(stage.weights),
        "move_weights": problem.move_weights,
        "max_moves": task.max_move / u_unit,
        "limit_weights": stage.weights,
        "limit_slopes": stage.slopes,
        "least_effects": _DEAD * _effects(problem),
        "whole_steps": np.isin(task.actuate, task.whole) / u_unit,
        "condenses": bool(_condensing_pays(problem)),
    }
    each = _terms(problem, stage.terms, code, "")
    is_same = stage.last_terms is stage.terms
    last = each if is_same else _terms(problem, stage.last_terms, code, "last_")
    return fields | each | {f"last_{name}": function for name, function in last.items()}


def _effects(problem: Problem) -> Array:
    """Return how far each actuator typically moves the states, once it is past any dead time."""
    model, nu, rates = problem.plant.tangent, problem.nu, problem.plant.rates
    flowing = 0 if rates is None else rates.numel_out(0)
    effect, most = model.b[:, :nu] * problem.units[:nu], np.zeros(nu)
    for _ in range(problem.nx - flowing + 1 if flowing else 0):
        scaled = np.abs(effect / problem.units[nu:, None])[:flowing].max(axis=0)
        effect, most = model.a @ effect, np.where(most > 0, most, scaled)
    return most


def _terms(problem: Problem, terms: Terms, code: GeneratedCode, prefix: str) -> Fields:
    stage, data = problem.stage, problem.data.symbols
    jacobian = ca.jacobian(terms.column, ca.vertcat(stage.point, stage.reached))
    arguments = [stage.point, stage.reached, data]
    functions = {"terms": code.add(f"{prefix}terms", arguments, terms.column, jacobian)}
    if problem.is_economic or problem.reading.is_curved:
        more, hessian = curvature(problem, terms, of_plant=problem.is_economic)
        if hessian.nnz():
            arguments = [stage.point, more, data]
            functions["curvature"] = code.add(f"{prefix}curvature", arguments, SX(0, 1), hessian)
    return functions


def _condensing_pays(problem: Problem) -> bool:
    """Return whether one dense factorisation is far cheaper than the Riccati recursion."""
    horizon, free = problem.tuning.horizon, problem.tuning.moves * problem.nu
    dense = free**3 / 3 + horizon * len(problem.stage.weights) * free**2
    recursive = 3 * horizon * len(problem.units) ** 3
    return 8 * dense < recursive and horizon * problem.growth < np.log(_MOST_CONDENSED_GROWTH)
