"""Finds the parameters of greatest likelihood, for independent normal noise on each sensor.

SciPy's trust-region reflective method takes the Gauss-Newton steps, within the declared bounds.
It works on asinh(p / s) for a small s, so a step changes a parameter by a factor, and can still
change its sign. Each sensor's noise is estimated in turn with the parameters.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from orchestrator.errors import RunError
from orchestrator.fitting.logs import Array, ranges, roughness
from orchestrator.fitting.response import Evaluation, Response

PRIOR = 10.0
"""In e-folds: a pull so weak that it only keeps what the logs say nothing of near its guess."""
EXACT = 1e-6
"""The least noise that a sensor is given, as a share of its range."""

_LOOSENINGS = ((0.0,), (1.0, 0.1, 0.01, 0.0))
_MORE_GUESSES = 4
_MOST_EVALUATIONS = 60


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The parameters to find."""

    guess: Array
    low: Array
    high: Array
    sizes: Array
    """That of the guess or, where that is 0, the nominal value."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """The end of a search."""

    parameters: Array
    evaluation: Evaluation
    noise: Array
    """What the evaluation was weighted by."""
    errors: Array
    """The root mean square of each output's residuals."""
    converged: bool


def search(response: Response, unknowns: Unknowns) -> Optimum:
    """Return the best fit that is found from the guess or, if that is poor, from others too."""
    sizes, rough = ranges(response.logs), roughness(response.logs)
    noise, found = np.maximum(rough, 0.01 * sizes), []
    poor = np.log(0.05 * sizes).mean()
    while response.evaluate(unknowns.guess, noise, 1.0) is None and response.refine():
        pass
    for start, slacks in _attempts(unknowns):
        response.restart()
        if optimum := descend(response, unknowns, start, noise, slacks):
            found.append(optimum)
            is_noise = (optimum.errors <= np.maximum(1.3 * rough, 1e-4 * sizes)).all()
            costs = sorted(map(_cost, found))
            # A model may be too simple for its logs. Then two searches end alike.
            if is_noise or (len(costs) > 1 and costs[1] - costs[0] < 0.01 and costs[0] < poor):
                break
    if not found:
        raise RunError(
            "the model cannot be integrated along the logs, from this guess or any near it.",
            fix="Give the parameters better values in the study, and check the logs' units.",
        )
    if (best := min(found, key=_cost)) is not found[-1]:
        response.restart()
    return _polished(response, unknowns, best)


def descend(
    response: Response, unknowns: Unknowns, start: Array, noise: Array, slacks: Sequence[float]
) -> Optimum | None:
    """Return the local optimum from a start, with ever less slack; None if the plant fails."""
    optimum = None
    for slack in slacks:
        if optimum := _least_squares(response, unknowns, start, noise, slack):
            start = optimum.parameters
    return optimum


def root_mean_square(errors: Array) -> Array:
    """Return that of each column, without its gaps; NaN for one that has only gaps."""
    seen = np.isfinite(errors)
    squares = np.where(seen, errors, 0) ** 2
    return np.sqrt(squares.sum(axis=0) / np.where(seen.any(axis=0), seen.sum(axis=0), np.nan))


def _attempts(unknowns: Unknowns) -> Iterator[tuple[Array, Sequence[float]]]:
    yield from ((unknowns.guess, slacks) for slacks in _LOOSENINGS)
    generator = np.random.default_rng(0)
    for attempt in range(_MORE_GUESSES):
        factors = np.exp(generator.normal(0, 0.5 * (attempt + 1), len(unknowns.guess)))
        yield np.clip(unknowns.guess * factors, unknowns.low, unknowns.high), _LOOSENINGS[1]


def _cost(optimum: Optimum) -> float:
    return float(np.nanmean(np.log(optimum.errors + 1e-300)))


def _polished(response: Response, unknowns: Unknowns, optimum: Optimum) -> Optimum:
    """Weigh each sensor by its own noise, and shorten the step until that changes nothing."""
    sizes, is_fine = ranges(response.logs), False
    seen = np.isfinite(np.vstack([log.readings for log in response.logs]))
    for _ in range(8):
        noise = np.fmax(optimum.errors, EXACT * sizes)
        again = _least_squares(response, unknowns, optimum.parameters, noise, 0.0)
        if again is None:
            break
        optimum = again
        if not is_fine and response.refine():
            finer = response.evaluate(optimum.parameters, noise, 0.0)
            change = np.inf if finer is None else finer.outputs - optimum.evaluation.outputs
            most = np.maximum(0.05 * noise, EXACT * sizes)
            is_fine = bool((np.where(seen, np.abs(change), 0) < most).all())
            if not is_fine:
                continue
        if np.allclose(np.fmax(optimum.errors, EXACT * sizes), noise, rtol=0.02, atol=0):
            break
    return optimum


def _least_squares(
    response: Response, unknowns: Unknowns, start: Array, noise: Array, slack: float
) -> Optimum | None:
    scale = np.where(unknowns.guess == 0, 1.0, np.where(unknowns.low >= 0, 0.01, 0.1))
    scale = scale * unknowns.sizes
    origin, centre = (np.arcsinh(each / scale) for each in (start, unknowns.guess))
    low, high = (np.arcsinh(each / scale) - origin for each in (unknowns.low, unknowns.high))
    if (first := response.evaluate(start, noise, slack)) is None:
        return None
    response.accept()
    best = (np.inf, start, first)
    last = (np.zeros(len(start)), first)

    def residuals(theta: Array) -> Array:
        nonlocal best, last
        parameters = np.clip(scale * np.sinh(origin + theta - 1), unknowns.low, unknowns.high)
        is_start = best[0] == np.inf and np.abs(theta - 1).max() < 1e-8
        found = first if is_start else response.evaluate(parameters, noise, slack)
        if found is None:
            return np.full(len(first.residuals) + len(theta), np.nan)
        terms = np.append(found.residuals, (origin + theta - 1 - centre) / PRIOR)
        last = (theta.copy(), found)
        if terms @ terms < best[0]:
            best = (float(terms @ terms), parameters, found)
            response.accept()
        return terms

    def jacobian(theta: Array) -> Array:
        if not np.array_equal(theta, last[0]):
            residuals(theta)
        chain = scale * np.cosh(origin + theta - 1)
        return np.vstack([last[1].jacobian * chain, np.eye(len(theta)) / PRIOR])

    # The method's first trust region is as large as its first point, which is made 1 for that.
    result = least_squares(
        residuals,
        np.ones(len(start)),
        jacobian,
        (low + 1, high + 1),
        ftol=1e-3 if slack else max(1e-7, 1e-2 / len(first.residuals)),
        xtol=1e-9,
        gtol=None,
        max_nfev=_MOST_EVALUATIONS // (3 if slack else 1),
    )
    _, parameters, found = best
    errors = root_mean_square(found.outputs - np.vstack([log.readings for log in response.logs]))
    return Optimum(parameters, found, noise, errors, result.status > 0)
