"""The operating window: the steady outputs that inputs within their limits can hold."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.analysis.field import Field, field_of, without_tallies
from orchestrator.analysis.linear_model import Array
from orchestrator.analysis.steady import last_rest, ordered, rest, trim, typical_states
from orchestrator.errors import InputError, suggest

if TYPE_CHECKING:
    from orchestrator.model import Dynamics

_FAR = 100.0
"""Where a variable has no limit, the search ends at this many times its usual size."""
_CORNERS = 8
_TOLERANCE = 1e-6

Objective = Callable[[Array], tuple[float, Array]]


def operating_window(
    dynamics: "Dynamics",
    output: str,
    limits: Mapping[str, tuple[float, float]],
    *,
    given: Mapping[str, float] | None = None,
    time: float = 0.0,
) -> tuple[float, float]:
    """Return the lowest and highest steady value of an output, with other outputs at `given`.

    The inputs in `limits` move between their (min, max); the others keep their start values. An
    end is NaN if no limit sets it, or if `given` is out of reach.
    """
    field = without_tallies(field_of(dynamics, time), keep_shown=True)
    ordered(dict.fromkeys(limits, 0.0), field.inputs, "input")
    for name, (low, high) in limits.items():
        if not (low <= high and low < np.inf and high > -np.inf):
            raise InputError(f'the limits of "{name}", ({low}, {high}), are not a range.')
    box = [limits.get(name, (u, u)) for name, u in zip(field.inputs, field.u_start, strict=True)]
    return Window(field, *np.array(box, dtype=float).reshape(-1, 2).T).span(output, given)


@dataclass(frozen=True, eq=False)
class Window:
    """The steady states of a plant whose inputs lie in a box. Equal limits hold an input.

    The search is local, from the plant's own steady state and those at the corners of the box.
    """

    field: Field
    u_min: Array
    u_max: Array

    def span(self, output: str, given: Mapping[str, float] | None = None) -> tuple[float, float]:
        """Return an output's range as `operating_window` does."""
        low, high = (self.end(output, sign, given or {}) for sign in (-1, 1))
        return (low[0] if low[1] else np.nan, high[0] if high[1] else np.nan)

    def end(self, output: str, sign: int, given: Mapping[str, float]) -> tuple[float, bool]:
        """Return the farthest value found up (1) or down (-1), and whether limits set it."""
        if output not in self.field.outputs:
            fix = suggest(output, self.field.outputs)
            raise InputError(f'"{output}" is not an output here.', fix=fix)
        row = len(self.field.states) + self.field.outputs.index(output)
        targets = ordered(given, self.field.outputs, "output")

        def objective(w: Array) -> tuple[float, Array]:
            weight = -sign / self._sizes[row]
            return weight * self._values(w)[row], weight * self._slopes(w)[row]

        found = list(islice(self._optima(objective, targets), 2 if given else None))
        if not given:
            # The optimiser fails on the edge of the equations' domain, as at an empty tank.
            usual = objective(self._starts[0])[0]
            found += [w for w in self._edges if objective(w)[0] < usual - _TOLERANCE]
        best = min(found, key=lambda w: objective(w)[0], default=None)
        if best is None:
            return np.nan, False
        value = float(self._values(best)[row])
        return (value if abs(value) > 1e-9 * self._sizes[row] else 0.0), not self._is_far(best)

    def needed(self, outputs: Mapping[str, float]) -> tuple[Array, Array] | None:
        """Return a steady (x, u) with these outputs, whatever the limits; None if none is found."""
        targets = ordered(outputs, self.field.outputs, "output")
        return trim(self.field, self._u, self.u_min < self.u_max, targets)

    def admits(self, u: Array) -> bool:
        """Say whether the inputs are within their limits."""
        slack = _TOLERANCE * (np.abs(u) + np.abs(self._u))
        return bool(np.all((u >= self.u_min - slack) & (u <= self.u_max + slack)))

    def holds(self, outputs: Mapping[str, float]) -> bool:
        """Say whether a search finds inputs within the limits that hold the outputs.

        With spare inputs or several steady states there may be some, though `needed` are not.
        """
        targets = ordered(outputs, self.field.outputs, "output")
        rows = len(self.field.states) + np.flatnonzero(np.isfinite(targets))
        goal = targets[np.isfinite(targets)]

        def objective(w: Array) -> tuple[float, Array]:
            error = (self._values(w)[rows] - goal) / self._sizes[rows]
            return float(error @ error), 2 * (error / self._sizes[rows]) @ self._slopes(w)[rows]

        return any(objective(w)[0] < 1e-10 for w in self._optima(objective, targets * np.nan))

    def _optima(self, objective: Objective, targets: Array) -> Iterator[Array]:
        """Yield the steady (x, u) that minimises the objective, from each start that finds one."""
        from scipy.linalg import qr
        from scipy.optimize import Bounds, minimize

        scale, (low, high) = self._scale, self._box
        goal = np.append(np.zeros(len(self.field.states)), targets)
        rows, free = np.flatnonzero(np.isfinite(goal)), low < high

        def error(z: Array) -> Array:
            return ((self._values(z * scale) - goal) / self._sizes)[rows]

        def slopes(z: Array) -> Array:
            return (self._slopes(z * scale) * scale / self._sizes[:, None])[rows]

        def scaled(z: Array) -> tuple[float, Array]:
            value, gradient = objective(z * scale)
            return value, gradient * scale

        for start in self._starts:
            z = np.clip(start, low, high) / scale
            if not np.isfinite(slopes(z)).all():
                continue
            # The optimiser fails on equations that repeat, as those of a conserved total do.
            triangle, order = qr(slopes(z)[:, free].T, mode="r", pivoting=True)
            kept = order[: int(np.sum(np.abs(np.diag(triangle)) > 1e-10))]
            steady = {
                "type": "eq",
                "fun": lambda z, kept=kept: error(z)[kept],
                "jac": lambda z, kept=kept: slopes(z)[kept],
            }
            with warnings.catch_warnings(action="ignore"):
                found = minimize(
                    scaled,
                    z,
                    jac=True,
                    method="SLSQP",
                    bounds=Bounds(low / scale, high / scale),
                    constraints=[steady] if kept.size else [],
                    options={"ftol": 1e-13, "maxiter": 80},
                )
            # Status 8, no way further down, is how it ends when rounding hides the last digits.
            if found.status in (0, 8) and np.all(np.abs(error(found.x)) < _TOLERANCE):
                yield found.x * scale

    def _is_far(self, w: Array) -> bool:
        """Say whether the search, and no limit, ended the way to w."""
        low, high = self._box
        lowest = np.append(self.field.x_min, self.u_min)
        highest = np.append(self.field.x_max, self.u_max)
        near = 1e-4 * (high - low)
        far = (np.isinf(lowest) & (w <= low + near)) | (np.isinf(highest) & (w >= high - near))
        return bool(far.any())

    def _values(self, w: Array) -> Array:
        return self.field.values(*np.split(w, [len(self.field.states)]))

    def _slopes(self, w: Array) -> Array:
        return self.field.slopes(*np.split(w, [len(self.field.states)]))

    @cached_property
    def _u(self) -> Array:
        return np.clip(self.field.u_start, self.u_min, self.u_max)

    @cached_property
    def _corners(self) -> list[tuple[Array, Array | None]]:
        """The inputs at each corner of the box, and the state at which the plant rests there."""
        ends = (
            dict.fromkeys(end if np.isfinite(end) else u for end in limits)
            for u, *limits in zip(self._u, self.u_min, self.u_max, strict=True)
        )
        corners = map(np.array, islice(product(*ends), _CORNERS))
        return [(u, rest(self.field, u)) for u in corners if not np.array_equal(u, self._u)]

    @cached_property
    def _rest(self) -> Array | None:
        return rest(self.field, self._u)

    @cached_property
    def _starts(self) -> list[Array]:
        first = self.field.x_start if self._rest is None else self._rest
        others = (np.append(x, u) for u, x in self._corners if x is not None)
        return [np.append(first, self._u), *others]

    @cached_property
    def _edges(self) -> list[Array]:
        """The steady (x, u) at each true corner, or the last one on the way that stays near."""
        edges = []
        for u, x in self._corners:
            if self._rest is None or not np.all((u == self.u_min) | (u == self.u_max)):
                continue
            if x is not None:
                edges.append(np.append(x, u))
                continue
            w = np.append(*last_rest(self.field, self._rest, self._u, u))
            if np.all(np.abs(w) < _FAR * self._scale):
                edges.append(w)
        return edges

    @cached_property
    def _scale(self) -> Array:
        """The usual size of each of (x, u)."""
        seen = np.abs(self._starts).max(axis=0)
        limits = np.nan_to_num(np.abs([self.u_min, self.u_max]), posinf=0.0).max(axis=0)
        scale = np.maximum(seen, np.append(typical_states(self.field), limits))
        return np.where(scale > 0, scale, 1.0)

    @cached_property
    def _sizes(self) -> Array:
        """The usual size of each of (x', y): the median of the starts, as some are singular."""
        sizes = np.array([np.abs(self._slopes(start)) @ self._scale for start in self._starts])
        sizes = np.where(sizes > 0, sizes, np.inf)
        typical = np.sort(sizes, axis=0)[(len(sizes) - 1) // 2]
        return np.where(np.isfinite(typical), typical, 1.0)

    @cached_property
    def _box(self) -> tuple[Array, Array]:
        low, high = np.append(self.field.x_min, self.u_min), np.append(self.field.x_max, self.u_max)
        far = self._scale * np.append(
            np.full(len(self.field.states), _FAR**2), [_FAR] * len(self._u)
        )
        return np.where(np.isinf(low), -far, low), np.where(np.isinf(high), far, high)
