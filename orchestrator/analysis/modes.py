"""Poles, and the modes that the inputs cannot move or the outputs do not show."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from orchestrator.analysis.linear_model import Array, LinearModel
from orchestrator.analysis.rank import decompose
from orchestrator.errors import InputError

Roots = NDArray[np.complex128]


@dataclass(frozen=True)
class Mode:
    """A pole, in the s-plane or for a discrete model the z-plane, and the states it lives in."""

    pole: complex
    states: tuple[str, ...]
    stable: bool

    def __str__(self) -> str:
        pole = f"{self.pole.real:.4g}" + (f" ± {self.pole.imag:.4g}j" if self.pole.imag else "")
        more = ", ..." if len(self.states) > 6 else ""
        return f"the mode at {pole} (in {', '.join(self.states[:6])}{more})"


def poles(model: LinearModel) -> Roots:
    """Return the poles, ordered by real part. Integrators are exact."""
    values = np.linalg.eigvals(model.a).astype(complex)
    rest = rest_point(model)
    integrators = integrating_space(model.a, model).shape[1]
    values[np.argsort(np.abs(values - rest))[:integrators]] = rest
    return np.sort_complex(values)


def integrating_space(a: Array, model: LinearModel) -> Array:
    """Return a basis of the integrators of `a`, which is the model's or its transpose."""
    n, rest = len(a), rest_point(model)
    basis = np.zeros((n, 0))
    while True:  # each round adds the states that the ones found so far integrate
        chain = np.hstack([a - rest * np.eye(n), basis])
        longer = decompose(chain, np.hstack([_sizes(a, rest), np.abs(basis)]), 1e-13).null[:n]
        if not basis.shape[1] < longer.shape[1] <= n:
            return basis
        basis = longer


def rest_point(model: LinearModel) -> float:
    """Return the pole of an integrator."""
    return 0.0 if model.period is None else 1.0


def growth(model: LinearModel, roots: Roots) -> Array:
    """Return a figure for each root: negative if it decays, positive if it grows, else 0."""
    margin = roots.real if model.period is None else np.abs(roots) - 1
    return np.where(np.abs(margin) > 1e-11 * np.abs(roots), margin, 0.0)


def uncontrollable_modes(model: LinearModel) -> list[Mode]:
    """Return the modes that no input moves; one of each complex pair."""
    return list(_hidden(model, model.a, model.b, stable_too=True))


def unobservable_modes(model: LinearModel) -> list[Mode]:
    """Return the modes that no output shows; one of each complex pair."""
    return list(_hidden(model, model.a.T, model.c.T, stable_too=True))


def require_stabilisable(model: LinearModel, inputs: Sequence[str] | None = None) -> None:
    """Refuse a model with a mode that does not decay and that `inputs` (all) cannot move."""
    model = model.select(inputs=inputs)
    for mode in _hidden(model, model.a, model.b, stable_too=False):
        raise InputError(
            f"the plant cannot be stabilised: {_described(mode, model)} does not decay, and no "
            f"actuator ({', '.join(model.inputs)}) moves it.",
            fix="Actuate an input that acts on it, or take it out of the model.",
        )


def require_detectable(model: LinearModel, outputs: Sequence[str] | None = None) -> None:
    """Refuse a model with a mode that does not decay and that `outputs` (all) do not show."""
    model = model.select(outputs=outputs)
    for mode in _hidden(model, model.a.T, model.c.T, stable_too=False):
        raise InputError(
            f"the plant is not detectable: {_described(mode, model)} does not decay, and no "
            f"measurement ({', '.join(model.outputs)}) shows it.",
            fix="Measure a variable that depends on it, or take it out of the model.",
        )


def _described(mode: Mode, model: LinearModel) -> str:
    return str(mode).replace(" at ", " at s = " if model.period is None else " at z = ", 1)


def _hidden(model: LinearModel, a: Array, b: Array, *, stable_too: bool) -> Iterator[Mode]:
    """Yield the modes at which [a - pole, b] loses rank: Hautus's test."""
    n, found = len(a), list[complex]()
    plain = _plainly_moved(a, b)
    for pole in _candidates(model):
        stable = bool(growth(model, np.array([pole]))[0] < 0)
        near = 1e-6 * abs(pole - rest_point(model))
        if (stable and not stable_too) or (np.abs(np.append(plain, found) - pole) <= near).any():
            continue
        pencil = np.hstack([a - (pole if pole.imag else pole.real) * np.eye(n), b])
        parts = decompose(pencil, np.hstack([_sizes(a, pole), np.abs(b)]))
        if parts.rank < n:
            found.append(pole)
            shares = np.abs(parts.left[:, parts.rank :]).max(axis=1)
            states = np.flatnonzero(shares > 1e-4 * shares.max())
            yield Mode(pole, tuple(model.states[i] for i in states), stable)


def _plainly_moved(a: Array, b: Array) -> Roots:
    """Return simple poles that b moves beyond doubt, to spare a large model most rank tests."""
    from scipy.linalg import matrix_balance

    if len(a) < 30:
        return np.zeros(0, dtype=complex)
    a, (scale, _) = matrix_balance(a, permute=False, separate=True)
    b = b / scale[:, None]
    values, vectors = np.linalg.eig(a.T)
    gaps = np.partition(np.abs(values - values[:, None]), 1, axis=1)[:, 1]
    moved = (np.abs(vectors.T @ b) > 1e-4 * np.linalg.norm(b, axis=0)).any(axis=1)
    return values[moved & (gaps > 1e-6 * np.linalg.norm(a))].astype(complex)


def _candidates(model: LinearModel) -> list[complex]:
    """Return the distinct poles. Rounding splits a multiple one, but keeps the parts' mean."""
    values = poles(model)
    distance = np.abs(values - rest_point(model))
    means = [
        values[np.abs(values - each) <= 1e-4 * distance[i]].mean() for i, each in enumerate(values)
    ]
    upper = (complex(each) for each in (*means, *values) if each.imag >= 0)
    return list(dict.fromkeys(upper))


def _sizes(a: Array, pole: complex) -> Array:
    return np.abs(a) + abs(pole) * np.eye(len(a))
