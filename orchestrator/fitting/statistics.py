"""How well the logs determine the parameters: the inverse of the Fisher information.

Residuals that follow each other, with a first autocorrelation rho, tell less than independent
ones do. Their variance then counts (1 + rho) / (1 - rho) times.
"""

from dataclasses import dataclass

import numpy as np

from orchestrator.fitting.logs import Array, ranges
from orchestrator.fitting.response import Response
from orchestrator.fitting.search import EXACT, PRIOR, Optimum, Unknowns

_UNDETERMINED = 0.5
"""The standard deviation, as a share of a parameter's size, from which it is not determined."""
_ALIKE = 0.05
"""How much of an undetermined parameter's change another must share, to be named with it."""


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What is known of the parameters."""

    covariance: Array
    held: list[int]
    """The parameters that must be taken as given, for the logs to determine the others."""
    conditional: Array
    """The covariance with those given."""
    groups: list[list[int]]
    """For each of `held`, the parameters that can change with it and leave the fit as it is."""
    autocorrelations: Array
    """Of each output's residuals; 0 where chance explains it."""


def uncertainty(response: Response, unknowns: Unknowns, optimum: Optimum) -> Uncertainty:
    """Return the uncertainty of the parameters at an optimum."""
    readings = np.vstack([log.readings for log in response.logs])
    errors, count = optimum.evaluation.outputs - readings, np.isfinite(readings).sum()
    sizes = ranges(response.logs)
    rho = np.array([_autocorrelation(each[np.isfinite(each)]) for each in errors.T])
    freedom = max(count - len(optimum.parameters) - response.unknowns, 1) / count
    noise = np.fmax(optimum.errors, EXACT * sizes) * np.sqrt((1 + rho) / (1 - rho) / freedom)

    scale = np.where(unknowns.guess != 0, 0.05, 1.0) * unknowns.sizes
    scale = np.maximum(np.abs(optimum.parameters), scale)
    weights = np.tile(optimum.noise / noise, len(readings))[:, None]
    jacobian = optimum.evaluation.jacobian[: readings.size] * weights * scale
    root = _without_rounding(jacobian, response.precision)
    prior = np.eye(len(scale)) / PRIOR

    def covariance(free: list[int]) -> Array:
        inverse = np.linalg.pinv(np.vstack([root, prior])[:, free], rcond=0)
        whole = np.zeros((len(scale), len(scale)))
        whole[np.ix_(free, free)] = inverse @ inverse.T
        return whole

    free, held, groups = list(range(len(scale))), [], []
    marginal = left = covariance(free)
    while np.diag(left).max() > _UNDETERMINED**2:
        # Of equals, the user is taken to have named the one that matters least last.
        worst = int(np.flatnonzero(np.diag(left) >= 0.99 * np.diag(left).max())[-1])
        follows = np.abs(left[worst]) > _ALIKE * left[worst, worst]
        groups.append(np.flatnonzero(follows).tolist())
        held.append(worst)
        free.remove(worst)
        left = covariance(free)
    units = np.outer(scale, scale)
    return Uncertainty(marginal * units, held, left * units, groups, rho)


def _without_rounding(jacobian: Array, precision: float) -> Array:
    """Return an R with R'R = J'J, but for the directions in which J is only its own error."""
    lengths = np.linalg.norm(jacobian, axis=0)
    lengths = np.where(lengths > 1e-3 * precision * lengths.max(), lengths, 0.0)
    unit = np.divide(jacobian, lengths, out=np.zeros_like(jacobian), where=lengths > 0)
    _, strengths, directions = np.linalg.svd(unit, full_matrices=False)
    return np.where(strengths > precision, strengths, 0)[:, None] * directions * lengths


def _autocorrelation(errors: Array) -> float:
    if len(errors) < 2 or not errors.any():
        return 0.0
    rho = float(errors[1:] @ errors[:-1] / (errors @ errors))
    return min(rho, 1 - 2 / len(errors)) if rho > 3.5 / np.sqrt(len(errors)) else 0.0


def correlation_of(covariance: Array) -> Array:
    """Return the correlations; none for a parameter that has no variance."""
    deviations = np.sqrt(np.diag(covariance))
    products = np.outer(deviations, deviations)
    return np.divide(covariance, products, out=np.eye(len(deviations)), where=products > 0)
