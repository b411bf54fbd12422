"""Parameters that are learnt during a run, as states that stand still."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np
from casadi import SX, Function

from orchestrator import InputError, Task, suggest
from orchestrator.model import Dynamics, Model, Variable, dynamics

from .sizes import Array

_UNKNOWN_SHARE = 0.3
"""The standard deviation of a parameter that has no distribution, relative to its size."""


@dataclass(frozen=True, eq=False)
class Learnt:
    """Some parameters, with what is known of them at the start."""

    parameters: tuple[Variable, ...] = ()
    covariance: Array = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters' names, which are those of their states too."""
        return tuple(each.name for each in self.parameters)


def range_of(variable: Variable) -> tuple[float, float]:
    """Return a variable's declared range. A huge bound is a way to write that there is none."""
    low, high = variable.minimum, variable.maximum
    return low if low > -1e15 else -np.inf, high if high < 1e15 else np.inf


def learnt_parameters(task: Task, names: Sequence[str]) -> Learnt:
    """Return the parameters that `estimate` names, or refuse one that cannot be learnt."""
    if not names:
        return Learnt()
    free = {each.name: each for each in task.model.parameters if each.type == "Real"}
    for name in names:
        if name not in free:
            raise InputError(
                f'"{name}" is no Real parameter that the controller\'s model can change.',
                place="estimate",
                fix=suggest(name, free) or "Name one that is neither final nor calculated.",
            )
    parameters = tuple(free[name] for name in dict.fromkeys(names))
    plant = dynamics(task.model, [each.name for each in parameters], task.measure, task.start_time)
    t, x, u = plant.derivatives.sx_in()
    equations = ca.vertcat(plant.derivatives(t, x, u), plant.observe(t, x, u))
    for index, each in enumerate(parameters):
        if not ca.depends_on(equations, u[index]):
            raise InputError(
                f'"{each.name}" acts on nothing in the loop after the start.',
                place="estimate",
                fix="Remove it. A start value is estimated as the state that it sets.",
            )
    return Learnt(parameters, _covariance(task, parameters))


def _covariance(task: Task, parameters: Sequence[Variable]) -> Array:
    deviations = np.array(
        [
            task.uncertain[each.name].std
            if each.name in task.uncertain
            else _UNKNOWN_SHARE * abs(each.start or each.nominal)
            for each in parameters
        ]
    )
    correlation = np.eye(len(parameters))
    if task.correlation is not None:
        own = [i for i, each in enumerate(parameters) if each.name in task.uncertain]
        theirs = [list(task.uncertain).index(parameters[i].name) for i in own]
        correlation[np.ix_(own, own)] = task.correlation[np.ix_(theirs, theirs)]
    deviations = np.maximum(deviations, [1e-9 * abs(it.start or it.nominal) for it in parameters])
    return correlation * np.outer(deviations, deviations)


def loop_dynamics(
    task: Task, model: Model, outputs: Sequence[str], held: Sequence[str]
) -> Dynamics:
    """Return a model's dynamics with the task's inputs, and the parameters `held` as states."""
    inputs = (*task.actuate, *task.disturbances)
    wide = dynamics(model, (*inputs, *held), outputs, task.start_time)
    if not held:
        return wide
    t, x, u = SX.sym("t"), SX.sym("x", len(wide.states) + len(held)), SX.sym("u", len(inputs))
    own, parameters = ca.vertsplit(x, [0, len(wide.states), x.numel()])
    given = t, own, ca.vertcat(u, parameters)
    rates = ca.vertcat(wide.derivatives(*given), SX.zeros(len(held)))
    return replace(
        wide,
        states=(*wide.states, *wide.inputs[len(inputs) :]),
        inputs=wide.inputs[: len(inputs)],
        derivatives=Function("derivatives", [t, x, u], [rates]),
        observe=Function("observe", [t, x, u], [wide.observe(*given)]),
        x_start=np.append(wide.x_start, wide.u_start[len(inputs) :]),
        u_start=wide.u_start[: len(inputs)],
    )
