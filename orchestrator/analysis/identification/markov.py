"""Markov parameters from tests, and the state-space models in their Hankel matrix.

A response is an array (samples, outputs, inputs). The impulse response holds d and then the Markov
parameters c b, c a b, ...; the step response is its running sum.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestrator.analysis.identification.records import Trial
from orchestrator.analysis.linear_model import Array

_BLOCKS = 60
"""The Hankel matrix has at most this many block rows and block columns."""
_UNKNOWNS = 1200
_ARX_ORDER = 25


class System(NamedTuple):
    """The matrices of a discrete model."""

    a: Array
    b: Array
    c: Array
    d: Array

    def impulse_response(self, samples: int) -> Array:
        """Return d and the Markov parameters."""
        p, m = self.d.shape
        powers, a = self.b, self.a
        while powers.shape[1] < (samples - 1) * m:
            powers, a = np.hstack([powers, a @ powers]), a @ a
        markov = (self.c @ powers[:, : (samples - 1) * m]).reshape(p, samples - 1, m)
        return np.concatenate([self.d[None], markov.transpose(1, 0, 2)])

    def outputs(self, u: Array) -> Array:
        """Return the response from rest."""
        from scipy.fft import irfft, next_fast_len, rfft

        size = next_fast_len(2 * len(u), real=True)
        response, spectrum = (
            rfft(self.impulse_response(len(u)), size, axis=0),
            rfft(u, size, axis=0),
        )
        return irfft(np.einsum("kpm,km->kp", response, spectrum), size, axis=0)[: len(u)]


def step_responses(trials: Sequence[Trial]) -> list[Array]:
    """Return estimates of the step response, from tests in deviations."""
    m = trials[0].u.shape[1]
    if len(trials) == m and all(trial.changes.sum() == 1 for trial in trials):
        trials = sorted(trials, key=lambda trial: trial.steps[0].input)
        samples = min(len(trial.y) - trial.quiet for trial in trials)
        return [np.dstack([t.y[t.quiet :][:samples] / t.steps[0].size for t in trials])]
    # The first bears noise better; the second needs no response to have died away.
    rows, longest = sum(len(trial.u) for trial in trials), max(len(trial.u) for trial in trials)
    steps = [step for trial in trials for step in trial.steps]
    held = min(max((s.end - s.first for s in steps if s.input == j), default=0) for j in range(m))
    samples = min(max(held, rows // (4 * m), 6), longest)
    return [_deconvolved(trials, samples), _autoregressive(trials, samples)]


def realisations(steps: Array, most: int) -> Iterator[System]:
    """Yield a model of each order from 1 up, by Ho and Kalman's method.

    Each block column of the Hankel matrix is summed with those before it. That leaves its rank,
    and spares differencing a noisy step response.
    """
    count, p, m = steps.shape
    rows, columns = _spread((count - 1) // 2), _spread(count - 1 - (count - 1) // 2)

    def hankel(shift: int) -> Array:
        blocks = steps[rows[:, None] + columns + 1 + shift] - steps[rows + shift][:, None]
        return blocks.transpose(0, 2, 1, 3).reshape(len(rows) * p, len(columns) * m)

    left, values, right = np.linalg.svd(hankel(0), full_matrices=False)
    shifted = hankel(1)
    for order in range(1, min(most, np.sum(values > 1e-10 * values[0])) + 1):
        root = np.sqrt(values[:order])
        seen, reached = left[:, :order], right[:order]
        a = (seen / root).T @ shifted @ (reached.T / root)
        yield System(a, root[:, None] * reached[:, :m], seen[:p] * root, steps[0])


def hankel_singular_values(steps: Array, fewest: int) -> Array:
    """Return those of the Markov parameters' Hankel matrix.

    A long response is thinned, to no fewer than `fewest` parameters, which lowers the noise's part.
    """
    markov = np.diff(steps[:: max(1, len(steps) // fewest)], axis=0)
    count, p, m = markov.shape
    index = np.arange((count + 1) // 2)
    hankel = markov[index[:, None] + index].transpose(0, 2, 1, 3)
    return np.linalg.svd(hankel.reshape(len(index) * p, len(index) * m), compute_uv=False)


def _spread(count: int) -> NDArray[np.int_]:
    """Return some of range(count): the first for the fast modes, and the rest for the slow."""
    spaced = np.linspace(0, count - 1, _BLOCKS * 2 // 3).round()
    return np.union1d(np.arange(min(count, _BLOCKS // 3)), spaced).astype(int)


def _deconvolved(trials: Sequence[Trial], samples: int) -> Array:
    """Return the least-squares step response that stays level after `samples`."""
    from scipy.signal import fftconvolve

    m, p = trials[0].u.shape[1], trials[0].y.shape[1]
    # It is straight between knots, which are every sample unless the test is long.
    spaced = np.linspace(0, samples - 1, _UNKNOWNS // (8 * m)).round()
    knots = np.union1d(np.arange(min(samples, 20)), spaced)
    longest = max(len(trial.u) for trial in trials)
    shapes = np.column_stack([np.interp(np.arange(longest), knots, e) for e in np.eye(len(knots))])
    design = []
    for trial in trials:
        moves, rows = np.diff(trial.u, axis=0, prepend=0), len(trial.u)
        design.append(np.hstack([fftconvolve(shapes[:rows], e[:, None])[:rows] for e in moves.T]))
    heights = np.linalg.lstsq(np.vstack(design), np.vstack([t.y for t in trials]), rcond=1e-8)[0]
    return np.einsum("tk,mkp->tpm", shapes[:samples], heights.reshape(m, len(knots), p))


def _autoregressive(trials: Sequence[Trial], samples: int) -> Array:
    """Return the step response of a least-squares model in many past outputs and inputs."""
    m, p = trials[0].u.shape[1], trials[0].y.shape[1]
    order = int(np.clip(sum(len(trial.u) for trial in trials) // (5 * (m + p)), 1, _ARX_ORDER))

    def past(signals: Array, first: int) -> Array:
        padded = np.pad(signals, ((order, 0), (0, 0)))
        return np.hstack([padded[order - k : len(padded) - k] for k in range(first, order + 1)])

    design = np.vstack([np.hstack([past(trial.y, 1), past(trial.u, 0)]) for trial in trials])
    weights = np.linalg.lstsq(design, np.vstack([trial.y for trial in trials]), rcond=1e-9)[0]
    of_y, of_u = weights[: order * p], weights[order * p :].reshape(order + 1, m, p).cumsum(axis=0)
    steps = np.zeros((order + samples, p, m))
    for k in range(samples):
        recent = steps[k : k + order][::-1].reshape(order * p, m)
        steps[order + k] = np.clip(of_y.T @ recent + of_u[min(k, order)].T, -1e12, 1e12)
    return steps[order:]
