"""Multiple shooting, with a node at every row of a log.

For given parameters p, the states x_k at the rows minimise the weighted squares of the residuals
y_k - g(x_k, p), subject to no defects x_(k+1) - F_k(x_k, p). Gauss-Newton steps on the sparse KKT
system find them. The model is never integrated further than one row, so it may be unstable, and
the first state is one more unknown. The same factorisation gives the states' exact sensitivities,
and with them the Jacobian of what is left of the residuals (variable projection).

A `slack` above zero lets the defects be that large, as process noise would. The states then stay
near the readings however wrong p is, which removes most local minima.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from orchestrator.fitting.collocation import advance
from orchestrator.fitting.equations import Equations
from orchestrator.fitting.logs import Array, Log, ranges
from orchestrator.fitting.response import Evaluation

MAX_SUBSTEPS = 32

_ITERATIONS = 15
_FAILED_ROW = 10.0
"""The residual, in units of noise, of a row that cannot be integrated."""
_START_PRIOR = 30.0
"""In a state's sizes: how far a start may lie from its guess, where the readings don't tell."""


@dataclass(frozen=True, eq=False)
class _Linearised:
    """Residuals and defects, each with its sparse Jacobian in x and its dense one in p."""

    outputs: Array
    residuals: Array
    residuals_x: sparse.csr_array
    residuals_p: Array
    defects: Array
    defects_x: sparse.csr_array
    defects_p: Array


@dataclass(frozen=True, eq=False)
class _Solution:
    parameters: Array
    states: Array
    sensitivities: Array
    """Of the states, (rows, states, parameters)."""


class Shooting:
    """The response of a Model to some logs."""

    precision = 1e-6

    def __init__(self, equations: Equations, logs: Sequence[Log], guess: Array) -> None:
        self._equations, self.logs, self._substeps = equations, logs, 1
        self._times = np.concatenate([log.times for log in logs])
        self._inputs = np.vstack([log.inputs for log in logs])
        self._readings = np.vstack([log.readings for log in logs])
        self._firsts = np.cumsum([0, *(len(log.times) for log in logs[:-1])])
        self._later = np.setdiff1d(np.arange(len(self._times)), self._firsts)
        self._ranges = ranges(logs)
        self._guesses = self._states_from_readings(guess)
        self.unknowns = len(logs) * (len(equations.x_start) - len(equations.tied))
        self.starts_anywhere = not equations.tied
        self.restart()

    def restart(self) -> None:
        """Forget the states that have been found."""
        self._sizes = _sizes(self._guesses, self._equations.nominals)
        self._best: _Solution | None = None
        self._last: _Solution | None = None

    def accept(self) -> None:
        """Start from the states of the last evaluation from now on."""
        self._best = self._last

    def refine(self) -> bool:
        """Halve the integration step. Return False if it is as short as it may be."""
        self._substeps *= (can := self._substeps < MAX_SUBSTEPS and bool(len(self._sizes))) + 1
        return can

    def on(self, logs: Sequence[Log], parameters: Array) -> "Shooting":
        """Return the response to other logs."""
        other = Shooting(self._equations, logs, parameters)
        other._substeps = self._substeps
        return other

    def evaluate(self, parameters: Array, noise: Array, slack: float) -> Evaluation | None:
        """Return what is left with the best states; None if there are none."""
        with np.errstate(all="ignore"):
            try:
                if (best := self._best) is not None:
                    predicted = best.states + best.sensitivities @ (parameters - best.parameters)
                    return self._settled(predicted, parameters, noise, slack)
                # From the readings alone, the defects are closed by degrees.
                self.restart()
                states, first = self._guesses, self._sizes
                most = np.where(states.any(axis=0), 10 * first, np.inf)
                for loose in (each for each in (1.0, 0.1, 0.01) if each > slack):
                    if self._settled(states, parameters, noise, loose) and self._last:
                        states = self._last.states
                        self._sizes = np.minimum(_sizes(states, first), most)
                return self._settled(states, parameters, noise, slack)
            except (np.linalg.LinAlgError, RuntimeError):  # a singular matrix
                return None

    def _settled(self, states: Array, p: Array, noise: Array, slack: float) -> Evaluation | None:
        softness = slack * float(np.mean(noise / self._ranges))
        if (here := self._linearised(states, p, noise, bool(slack))) is None:
            return None
        for iteration in range(_ITERATIONS + 1):
            solve = _Projection(here, softness)
            step, left, multipliers = solve(here.residuals, here.defects)
            merit = solve.merit(multipliers)
            decrease = merit(here) - left @ left
            if decrease < 1e-2 + 1e-5 * (left @ left) or iteration == _ITERATIONS:
                break
            for share in 0.25 ** np.arange(4):
                trial = states + share * step.reshape(states.shape) * self._sizes
                there = self._linearised(trial, p, noise, bool(slack))
                if there is not None and merit(there) < merit(here) - 1e-2 * share * decrease:
                    states, here = trial, there
                    break
            else:
                break  # at a kink, no step is short enough
        if decrease > 1 + 1e-2 * (left @ left):  # the linear model cannot be trusted that far
            if not softness:
                return None
            step, left = 0 * step, np.append(here.residuals, here.defects / softness)
        slopes, jacobian, _ = solve(here.residuals_p, here.defects_p)
        sensitivities = slopes.reshape(*states.shape, len(p)) * self._sizes[:, None]
        self._last = _Solution(p, states + step.reshape(states.shape) * self._sizes, sensitivities)
        count = self._readings.size
        outputs = here.outputs + (here.residuals_x @ step)[:count].reshape(-1, len(noise)) * noise
        return Evaluation(outputs, left, jacobian)

    def _linearised(self, x: Array, p: Array, noise: Array, is_soft: bool) -> _Linearised | None:
        equations, t, u, sizes = self._equations, self._times, self._inputs, self._sizes
        (rows, n), firsts, later, tied = x.shape, self._firsts, self._later, equations.tied
        outputs, shown = equations.outputs(t, x, u, p)
        weights = np.isfinite(self._readings) / noise
        errors = np.where(weights > 0, outputs - self._readings, 0) * weights
        shown = shown * weights[..., None]
        before = later - 1
        reached, flow = advance(
            equations.rates, t[before], t[later] - t[before], x[before], u[before], p, sizes,
            self._substeps,
        )  # fmt: skip
        failed = ~np.isfinite(reached).all(axis=1)
        if is_soft and failed.mean() < 0.5:  # such rows stand still, at a price, until they mend
            reached[failed], flow[failed] = x[before[failed]], np.eye(n, n + len(p))
        start, start_jacobian = equations.start(t[firsts], x[firsts], u[firsts], p)
        if not np.isfinite(errors.sum() + reached.sum() + start.sum()):
            return None

        spread = _START_PRIOR * np.maximum(sizes, np.abs(self._guesses[firsts]))
        prior = _blocks(np.eye(n) * (sizes / spread)[:, None], firsts, rows)
        prior = sparse.vstack([prior, sparse.csr_array((1, x.size))])
        strays = (x[firsts] - self._guesses[firsts]) / spread
        own = np.broadcast_to(np.eye(n), (len(later), n, n))
        ties = np.broadcast_to(np.eye(n)[tied], (len(firsts), len(tied), n))
        steps = _blocks(own, later, rows) - _blocks(
            flow[..., :n] * sizes / sizes[:, None], before, rows
        )
        by_parameter = (flow[..., n:] / sizes[:, None], start_jacobian[..., n:] / sizes[tied, None])
        return _Linearised(
            outputs,
            np.concatenate([errors.ravel(), strays.ravel(), [_FAILED_ROW * np.sqrt(failed.sum())]]),
            sparse.vstack([_blocks(shown[..., :n] * sizes, np.arange(rows), rows), prior], "csr"),
            np.vstack([shown[..., n:].reshape(-1, len(p)), np.zeros((prior.shape[0], len(p)))]),
            np.append((x[later] - reached) / sizes, (x[firsts][:, tied] - start) / sizes[tied]),
            sparse.vstack([steps, _blocks(ties, firsts, rows)], "csr"),
            -np.vstack([each.reshape(-1, len(p)) for each in by_parameter]),
        )

    def _states_from_readings(self, p: Array) -> Array:
        """Return the model's start at each row, moved as little as it takes to fit the readings."""
        equations, wanted = self._equations, []
        for log in self.logs:
            for values in log.readings.T:
                seen = np.isfinite(values)
                wanted.append(
                    np.interp(log.times, log.times[seen], values[seen]) if seen.any() else values
                )
        count = len(self._ranges)
        filled = np.vstack(
            [np.column_stack(wanted[k : k + count]) for k in range(0, len(wanted), count)]
        )
        states = np.tile(equations.x_start, (len(self._times), 1))
        sizes = _sizes(states, equations.nominals)
        for _ in range(4 if len(sizes) else 0):
            outputs, jacobian = equations.outputs(self._times, states, self._inputs, p)
            errors = (filled - outputs) / self._ranges
            scaled = jacobian[..., : len(sizes)] * sizes / self._ranges[:, None]
            inverse = np.linalg.pinv(scaled * np.isfinite(errors)[..., None], 1e-6)
            states = (
                states
                + (inverse @ np.nan_to_num(errors, posinf=0, neginf=0)[..., None])[..., 0] * sizes
            )
        return states


class _Projection:
    """Minimises |r + R dx|^2 + |(c + C dx) / softness|^2 in dx; with no softness, c + C dx = 0."""

    def __init__(self, at: _Linearised, softness: float) -> None:
        self._r, self._softness, c = at.residuals_x, softness, at.defects_x
        self._scale = max(float(np.abs(self._r.data).max(initial=0.0)), 1.0) ** 2
        give = sparse.identity(c.shape[0]) * (softness**2 * self._scale)
        matrix = sparse.bmat([[self._r.T @ self._r / self._scale, c.T], [c, -give]], "csc")
        self._factors = splu(matrix) if matrix.shape[0] else None

    def __call__(self, residuals: Array, defects: Array) -> tuple[Array, Array, Array]:
        """Return dx, the terms that are squared, and the defects' multipliers: each by column."""
        if self._factors is None:
            return defects, residuals, defects
        sides = np.concatenate([self._r.T @ residuals / self._scale, defects])
        step, multipliers = np.split(-self._factors.solve(sides), [self._r.shape[1]])
        left, multipliers = residuals + self._r @ step, self._scale * multipliers
        if self._softness:
            left = np.concatenate([left, self._softness * multipliers])
        return step, left, 2 * multipliers

    def merit(self, multipliers: Array) -> Callable[[_Linearised], float]:
        """Return the merit function: the cost itself or, with no softness, an exact penalty."""
        penalties = 1.5 * np.abs(multipliers) + np.sqrt(self._scale)

        def merit(at: _Linearised) -> float:
            c = np.abs(at.defects)
            penalty = c @ c / self._softness**2 if self._softness else penalties @ c
            return float(at.residuals @ at.residuals + penalty)

        return merit


def _blocks(blocks: Array, places: NDArray[np.intp], count: int) -> sparse.csr_array:
    """Return the matrix whose i-th row of blocks has `blocks[i]` at the node `places[i]`."""
    rows, height, width = blocks.shape
    columns = np.broadcast_to(places[:, None, None] * width + np.arange(width), blocks.shape)
    starts = np.arange(rows * height + 1) * width
    return sparse.csr_array(
        (blocks.ravel(), columns.ravel(), starts), (rows * height, count * width)
    )


def _sizes(states: Array, otherwise: Array) -> Array:
    """Return how far each state travels, or else a share of its value, or else `otherwise`."""
    travel, value = np.ptp(states, axis=0), np.abs(states).max(axis=0)
    return np.where(travel > 1e-6 * value, travel, np.where(value > 0, value / 10, otherwise))
