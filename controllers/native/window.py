"""The problem of moving-horizon estimation, as the solver takes it."""

import casadi as ca
import numpy as np
from casadi import SX

from ..estimators import Estimator
from ..estimators.estimator import sensors_of
from ..symbolic import is_finite
from .generated import Fields, GeneratedCode
from .scaled import Scaled

NOISE_UNIT = 100.0
"""In standard deviations. The solver's tolerances are for unknowns of the size of a state."""
_BOUND_SCALE = 1e3
"""An exact sensor pulls hard on a bound, and the penalty must be steeper still."""
_MAX_ITERATIONS = 100


def window_fields(estimator: Estimator, scaled: Scaled, code: GeneratedCode) -> Fields:
    """Return the fields that make a Kalman filter's `mpc_estimator` a moving-horizon one."""
    noise, plant, task, number = estimator.noise, estimator.plant, scaled.task, scaled.number
    assert noise is not None
    nx, size, y_unit = len(plant.x_start), len(noise.process), estimator.sensor_sizes
    x, u, known = scaled.arguments
    point, reached = SX.sym("point", 2 * size), SX.sym("reached", size)
    has_record, readings = SX.sym("has_record"), SX.sym("readings", len(y_unit))
    data = ca.vertcat(known, SX.sym("bounds", 2 * size), has_record, u, readings)

    sensed = plant.observe(*scaled.own_units)[sensors_of(task), 0] * number(1 / y_unit)
    sensed = ca.substitute(sensed, x, reached[:nx, 0])
    sensed += _times(
        scaled,
        estimator.signals.output * estimator.signals.sizes / y_unit[:, None],
        reached[nx:, 0],
    )
    errors = ca.if_else(ca.logic_and(has_record, is_finite(readings)), readings - sensed, 0)
    whitening = np.linalg.inv(np.linalg.cholesky(noise.sensor / np.outer(y_unit, y_unit)))
    residuals = ca.vertcat(NOISE_UNIT * point[:size, 0], _times(scaled, whitening, errors))
    limits = [
        has_record * sign * _BOUND_SCALE * (reached[i] - number(side[i] / plant.sizes.x[i]))
        for sign, side in zip((-1, 1), estimator.bounds, strict=True)
        for i in np.flatnonzero(np.isfinite(side)).tolist()
    ]
    column = ca.vertcat(*limits, 0, residuals)
    jacobian = ca.jacobian(column, ca.vertcat(point, reached))
    terms = code.add("window_terms", [point, reached, data], column, jacobian)

    units = np.concatenate([plant.sizes.x, estimator.signals.sizes])
    variances, directions = np.linalg.eigh(noise.process / np.outer(units, units))
    problem = {
        "plant": {"inputs": size, "states": size, "disturbances": len(task.disturbances)},
        "horizon": estimator.window,
        "moves": estimator.window,
        "data": data.numel(),
        "limits": len(limits),
        "terms": terms,
        "last_terms": terms,
        "move_weights": np.zeros(size),
        "max_moves": np.full(size, np.inf),
        "limit_weights": np.ones(len(limits)),
        "limit_slopes": np.full(len(limits), np.inf),
        "max_iterations": _MAX_ITERATIONS,
    }
    root = directions * np.sqrt(np.maximum(variances, 0))
    return {"window": problem, "process_root": root, "noise_unit": NOISE_UNIT}


def _times(scaled: Scaled, matrix: np.ndarray, vector: SX) -> SX:
    """Return a product in which the matrix's nonzeros are constants of the code."""
    pattern = ca.sparsify(ca.DM(matrix.reshape(len(matrix), vector.numel())))
    return SX(pattern.sparsity(), scaled.number(pattern.nonzeros())) @ vector
