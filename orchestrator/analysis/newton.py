"""Roots of badly scaled equations, which may be singular, too few or too many."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from orchestrator.analysis.linear_model import Array
from orchestrator.analysis.rank import Decomposition, decompose

_ITERATIONS = 80
_HALVINGS = 30


@dataclass(frozen=True)
class Equations:
    """0 = residual(w). SciPy's root finders weigh residuals by their units; these steps do not."""

    residual: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    terms: Callable[[Array], Array]
    """The size of the terms of each residual that do not come from w."""
    typical: Array
    """The size of each unknown, for where it is zero."""
    conserving: bool = False
    """Whether the residual is w', so that what the motion conserves picks one root of many."""
    tolerance: float = 1e-9

    def hold_at(self, w: Array) -> bool:
        """Say whether each residual is negligible beside its terms."""
        residual = self.residual(w)
        if not np.isfinite(residual).all():
            return False
        slopes = np.nan_to_num(np.abs(self.jacobian(w)), nan=0.0, posinf=0.0)
        terms = np.nan_to_num(self.terms(w), nan=0.0, posinf=0.0)
        sizes = slopes @ (np.abs(w) + 1e-6 * self.typical) + terms
        return bool(np.all(np.abs(residual) <= self.tolerance * sizes))


def solve(equations: Equations, guess: Array) -> Array | None:
    """Return a root near the guess, by damped Newton steps, or None."""
    w = guess
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            better = _improved(equations, w)
            if better is None:
                break
            w = better
        w = np.where(np.abs(w) > 1e-25 * equations.typical, w, 0.0)
        return w if equations.hold_at(w) else None


def _improved(equations: Equations, w: Array) -> Array | None:
    """Return the next iterate, or None where no step helps."""
    residual, jacobian = equations.residual(w), equations.jacobian(w)
    if not (residual.any() and np.isfinite(residual).all() and np.isfinite(jacobian).all()):
        return None
    parts = decompose(jacobian, tolerance=equations.tolerance * 1e-3)
    scale = np.maximum(np.abs(w), equations.typical)
    step = _step(parts, residual, scale, equations.conserving)
    if np.all(np.abs(step) <= 1e-14 * np.abs(w) + 1e-30 * scale):
        return None
    length, size = np.linalg.norm(step / scale), np.linalg.norm(parts.rows * residual)
    for damping in 0.5 ** np.arange(_HALVINGS):
        trial = w + damping * step
        left = equations.residual(trial)
        if np.linalg.norm(parts.rows * (left - residual)) <= 1e-13 * size:
            break  # what is left of the residual cannot be moved
        if np.isfinite(left).all():
            # Deuflhard's test: the next step, with the same Jacobian, must be shorter.
            following = _step(parts, left, scale, equations.conserving)
            if np.linalg.norm(following / scale) <= (1 - damping / 4) * length:
                return trial
        if length < equations.tolerance * 1e-3:
            break
    return None


def _step(parts: Decomposition, residual: Array, scale: Array, conserving: bool) -> Array:
    step, free = parts.solve(-residual), parts.null
    if not free.size:
        return step
    step = step - free @ np.linalg.lstsq(free / scale[:, None], step / scale)[0]
    if conserving:
        kept = parts.left_null
        step = step - free @ decompose(kept @ free, np.abs(kept) @ np.abs(free)).solve(kept @ step)
    return step
