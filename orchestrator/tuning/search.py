"""Minimises f(x) subject to c(x) <= 0 in the unit box, with few evaluations, in batches.

A Sobol sequence looks over the whole box. From its best points, SciPy's COBYQA (Ragonneau and
Zhang's derivative-free trust-region SQP method) then searches locally, several starts abreast.
COBYQA asks for one point at a time, so each start is replayed over the points that are known,
up to the first that is not. The points depend on the scores alone, never on the workers.
"""

import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]

_SURVEY_SHARE = 0.27
_TRIALS_A_START = 11  # for each dimension
_MOST_ABREAST = 8
_FIRST_RADIUS, _LAST_RADIUS = 0.12, 1e-3
_MARGIN = 2e-3  # of a constraint's scale, so that the iterates converge from the feasible side


class _Unknown(Exception):
    """A local search has asked for a point that has no score yet."""


class Search:
    """`batches` yields points to evaluate, whose scores the caller puts in `scores` by `key`.

    A score is f and then each c. NaN or infinity, as of a failed trial, counts as very bad. Points
    with equal keys are one trial.
    """

    def __init__(
        self, size: int, budget: int, seed: int, key: Callable[[Vector], Hashable]
    ) -> None:
        from scipy.stats import qmc

        self.scores: dict[Hashable, Sequence[float]] = {}
        self._size, self._budget, self._key = size, budget, key
        self._sobol = qmc.Sobol(size, seed=seed)
        self._points: dict[Hashable, Vector] = {}
        self._used: list[Vector] = []

    def batches(self, guesses: Sequence[Vector] = ()) -> Iterator[list[Vector]]:
        """Yield new points, `guesses` first, until the budget is spent or none is left."""
        count = max(self._size + 2, round(_SURVEY_SHARE * self._budget))
        yield self._new([*guesses, *self._survey(count - len(guesses))])
        self._scale, self._ceiling = _scales(np.array(list(self.scores.values())))
        left = self._budget - len(self._points)
        abreast = min(max(left // (_TRIALS_A_START * self._size), 1), _MOST_ABREAST)
        starts: list[Vector] = []
        while len(self._points) < self._budget:
            asked = [(start, self._next_point(start)) for start in starts]
            starts = [start for start, point in asked if point is not None]
            points = [point for _, point in asked if point is not None]
            while len(starts) < abreast and (start := self._next_start()) is not None:
                if (point := self._next_point(start)) is not None:
                    starts, points = [*starts, start], [*points, point]
            if not (batch := self._new(points or self._survey(count))):
                return
            yield batch

    def _survey(self, count: int) -> list[Vector]:
        with warnings.catch_warnings():  # that only a power of two is perfectly balanced
            warnings.simplefilter("ignore", UserWarning)
            return list(self._sobol.random(count))

    def _new(self, points: Sequence[Vector]) -> list[Vector]:
        batch = []
        for point in points:
            if (key := self._key(point)) not in self._points and len(self._points) < self._budget:
                self._points[key] = point
                batch.append(point)
        return batch

    def _tamed(self, key: Hashable) -> Vector:
        """A loop that diverges scores 1e30, which would swamp any quadratic model."""
        tamed = np.arcsinh(np.array(self.scores[key]) / self._scale)
        return np.where(np.isfinite(tamed), np.minimum(tamed, self._ceiling), self._ceiling)

    def _next_start(self) -> Vector | None:
        """Return the best point that lies apart from the earlier starts."""

        def merit(key: Hashable) -> float:
            objective, *constraints = self._tamed(key)
            return objective + 2 * np.maximum(constraints, 0).sum()

        for key in sorted(self._points, key=merit):
            point = self._points[key]
            apart = all(abs(point - other).max() > _FIRST_RADIUS / 2 for other in self._used)
            if apart and not np.isnan(self.scores[key]).any():
                self._used.append(point)
                return point
        return None

    def _next_point(self, start: Vector) -> Vector | None:
        """Return the first unknown point on the way from a start; None if it has converged."""
        from scipy.optimize import Bounds, NonlinearConstraint, minimize

        def score(point: Vector) -> Vector:
            if (key := self._key(point.clip(0, 1))) not in self._points:
                raise _Unknown(point.clip(0, 1))
            return self._tamed(key)

        constraints = [NonlinearConstraint(lambda x: score(x)[1:], -np.inf, -_MARGIN)]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                minimize(
                    lambda point: score(point)[0],
                    start,
                    method="COBYQA",
                    bounds=Bounds(np.zeros(self._size), np.ones(self._size)),
                    constraints=constraints if len(self._scale) > 1 else (),
                    options={
                        "initial_tr_radius": _FIRST_RADIUS,
                        "final_tr_radius": _LAST_RADIUS,
                        "maxfev": 40 * self._size,
                    },
                )
        except _Unknown as asked:
            return asked.args[0]
        return None


def _scales(scores: Vector) -> tuple[Vector, Vector]:
    """Return each score's typical size, and the most that it may be once tamed."""
    scales, ceilings = [], []
    for column in scores.T:
        finite = column[np.isfinite(column)]
        sizes = abs(finite[finite != 0])
        scales.append(np.percentile(sizes, 25) if sizes.size else 1.0)
        typical = np.arcsinh(np.percentile(finite, 75) / scales[-1]) if finite.size else 0.0
        ceilings.append(max(typical, 0) + 2)
    return np.array(scales), np.array(ceilings)
