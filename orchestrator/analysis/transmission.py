"""Transmission zeros, by the reduction of Emami-Naeini and Van Dooren (Automatica 18, 1982)."""

import numpy as np

from orchestrator.analysis.balancing import minimal, unit_columns
from orchestrator.analysis.linear_model import Array, LinearModel
from orchestrator.analysis.modes import Roots, poles, rest_point

_TOLERANCE = 1e-11


def zeros(model: LinearModel) -> Roots:
    """Return the finite points at which the transfer matrix, of any shape, loses rank."""
    return snapped(invariant_zeros(minimal(model)), model)


def invariant_zeros(model: LinearModel) -> Roots:
    """Return the zeros of a well scaled model, with those of any hidden modes."""
    from scipy.linalg import eigvals

    n = len(model.a)
    a = model.a - rest_point(model) * np.eye(n)
    rate = np.linalg.norm(a) or 1.0
    b, c, d = _scaled_signals(model.b / rate, model.c, model.d)
    a, b, c, d = _reduced(a / rate, b, c, d)
    a, b, c, d = _reduced(a.T, c.T, b.T, d.T)
    if not (n := len(a)):
        return np.zeros(0, dtype=complex)
    # d is now square and invertible: the zeros are the motion on the null space of [c d].
    silent = np.linalg.svd(np.hstack([c, d]))[2][len(d) :].T
    values = eigvals(np.hstack([a, b]) @ silent, silent[:n])
    return np.sort_complex(values[np.isfinite(values)] * rate + rest_point(model))


def snapped(roots: Roots, model: LinearModel) -> Roots:
    """Return the roots with what rounding alone has moved put back on the axes or at rest."""
    rest = rest_point(model)
    rates = np.abs(poles(model) - rest)
    rates = rates[rates > 0] if rates.any() else np.zeros(1)
    near = max(1e-7 * rates.min(), 1e-15 * rates.max())
    roots = np.where(np.abs(roots - rest) <= near, rest, roots)
    roots = np.where(np.abs(roots.imag) <= 1e-7 * np.abs(roots - rest), roots.real, roots)
    return np.sort_complex(np.where(np.abs(roots.real) < 1e-9 * abs(roots), 1j * roots.imag, roots))


def _scaled_signals(b: Array, c: Array, d: Array) -> tuple[Array, Array, Array]:
    n = len(b)
    by_input, by_output = np.linalg.norm(b, axis=0), np.linalg.norm(c, axis=1)
    d = d / np.where(by_input > 0, by_input, 1.0) / np.where(by_output > 0, by_output, 1.0)[:, None]
    columns = unit_columns(np.vstack([unit_columns(b), d]))
    rows = unit_columns(np.vstack([unit_columns(c.T), columns[n:].T])).T
    return columns[:n], rows[:, :n], rows[:, n:]


def _reduced(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array, Array, Array]:
    """Return a system with the same zeros whose d has full row rank."""
    while True:
        outputs, values, _ = np.linalg.svd(d)
        direct = int(np.sum(values > _TOLERANCE))
        c, d = outputs.T @ c, (outputs.T @ d)[:direct]
        # The other outputs stay zero only if the states they show do, and so their derivatives.
        _, values, states = np.linalg.svd(c[direct:])
        shown = int(np.sum(values > _TOLERANCE))
        if not shown:
            return a, b, c[:direct], d
        zero, free = states[:shown], states[shown:]
        c, d = np.vstack([zero @ a, c[:direct]]) @ free.T, np.vstack([zero @ b, d])
        a, b = free @ a @ free.T, free @ b
