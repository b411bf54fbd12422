"""A linear state-space model around an operating point, with named signals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, isclose, isfinite, log2
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orchestrator.errors import InputError, suggest

if TYPE_CHECKING:
    from control import StateSpace

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class LinearModel:
    """x' = a (x - x0) + b (u - u0) + drift and y = y0 + c (x - x0) + d (u - u0).

    With a `period` the left side of the first equation is x - x0 one sample later.
    """

    a: Array
    b: Array
    c: Array
    d: Array
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    x0: Array
    u0: Array
    y0: Array
    drift: Array
    """Zero at a steady state."""
    period: float | None = None

    @classmethod
    def from_matrices(
        cls,
        a: ArrayLike,
        b: ArrayLike,
        c: ArrayLike,
        d: ArrayLike = 0.0,
        period: float | None = None,
    ) -> "LinearModel":
        """Return a model around the origin, with the signals x1, ..., u1, ... and y1, ...."""
        a, b, c = (np.array(each, dtype=float, ndmin=2) for each in (a, b, c))
        n, m, p = len(a), b.shape[1], len(c)
        if a.shape != (n, n) or b.shape != (n, m) or c.shape != (p, n):
            raise InputError(f"the shapes {a.shape}, {b.shape} and {c.shape} of a, b and c differ.")
        x, u, y = (
            tuple(f"{s}{i + 1}" for i in range(k)) for s, k in (("x", n), ("u", m), ("y", p))
        )
        d = np.zeros((p, m)) + np.asarray(d, dtype=float)
        return cls(a, b, c, d, x, u, y, np.zeros(n), np.zeros(m), np.zeros(p), np.zeros(n), period)

    # As control texts and other libraries spell them.
    A = property(lambda self: self.a, doc="The state matrix, (states, states).")
    B = property(lambda self: self.b, doc="The input matrix, (states, inputs).")
    C = property(lambda self: self.c, doc="The output matrix, (outputs, states).")
    D = property(lambda self: self.d, doc="The feedthrough matrix, (outputs, inputs).")

    def select(
        self, inputs: Sequence[str] | None = None, outputs: Sequence[str] | None = None
    ) -> "LinearModel":
        """Return the model from some inputs to some outputs. The other inputs stay at `u0`."""
        inputs = self.inputs if inputs is None else tuple(inputs)
        outputs = self.outputs if outputs is None else tuple(outputs)
        columns = _positions(inputs, self.inputs, "input")
        rows = _positions(outputs, self.outputs, "output")
        return replace(
            self,
            b=self.b[:, columns],
            c=self.c[rows],
            d=self.d[rows][:, columns],
            inputs=inputs,
            outputs=outputs,
            u0=self.u0[columns],
            y0=self.y0[rows],
        )

    def discretise(self, period: float) -> "LinearModel":
        """Return the exact model for inputs held over `period`.

        A discrete model can be sampled at a whole multiple of its own period.
        """
        if not (isfinite(period) and period > 0):
            raise InputError(f"the period must be a positive number, not {period}.")
        n, m = self.b.shape
        held = np.zeros((n + m + 1, n + m + 1))
        held[:n] = np.column_stack([self.a, self.b, self.drift])
        with np.errstate(over="ignore", invalid="ignore"):
            if self.period is None:
                step = exponential(held * period)
            else:
                held[n:, n:] = np.eye(m + 1)
                step = np.linalg.matrix_power(held, _multiple(period, self.period))
        if not np.isfinite(step).all():
            raise InputError(
                f"an unstable mode grows beyond all numbers within one period of {period:g}.",
                fix="Choose a shorter period.",
            )
        return replace(self, a=step[:n, :n], b=step[:n, n:-1], drift=step[:n, -1], period=period)

    discretize = discretise

    def discretise_noise(self, intensity: ArrayLike, period: float) -> Array:
        """Return the covariance, (states, states), that white noise on x' adds over `period`.

        For a discrete model, `intensity` is the covariance added in each of its own samples.
        """
        intensity = np.asarray(intensity, dtype=float)
        if self.period is None:
            return gramian(self.a, intensity, period)
        covariance = np.zeros_like(self.a)
        for _ in range(_multiple(period, self.period)):
            covariance = self.a @ covariance @ self.a.T + intensity
        return covariance

    def to_control(self) -> "StateSpace":
        """Return python-control's model of the deviations from the operating point.

        python-control keeps the dot for subsystems, so `tanks.h1` becomes `tanks_h1`.
        """
        from control import ss

        return ss(
            self.a,
            self.b,
            self.c,
            self.d,
            self.period or 0,
            states=_undotted(self.states),
            inputs=_undotted(self.inputs),
            outputs=_undotted(self.outputs),
        )


def exponential(matrix: Array) -> Array:
    """Return the matrix exponential, accurate whatever the units, with its exact zeros kept."""
    from scipy.linalg import expm, matrix_balance
    from scipy.sparse.csgraph import shortest_path

    if not matrix.size:
        return matrix
    balanced, (scale, _) = matrix_balance(matrix, permute=False, separate=True)
    linked = np.isfinite(shortest_path(np.ascontiguousarray(matrix != 0), unweighted=True))
    return np.where(linked, expm(balanced) * scale[:, None] / scale, 0.0)


def gramian(a: Array, weight: Array, duration: float) -> Array:
    """Return the integral of exp(a t) weight exp(a' t) over [0, duration]."""
    n, size = len(a), np.abs(weight).max(initial=0.0)
    if not size:
        return np.zeros((n, n))
    # Van Loan's block holds exp(-a t), which overflows on a stiff model: start short, and double.
    doublings = ceil(log2(max(1.0, duration * np.abs(np.linalg.eigvals(a)).max())))
    block = np.block([[-a, weight / size], [np.zeros((n, n)), a.T]])
    step = exponential(block * duration / 2**doublings)
    transition = step[n:, n:].T
    integral = transition @ step[:n, n:]
    for _ in range(doublings):
        integral = integral + transition @ integral @ transition.T
        transition = transition @ transition
    return size * (integral + integral.T) / 2


def _multiple(period: float, own: float) -> int:
    count = round(period / own)
    if count < 1 or not isclose(count * own, period, rel_tol=1e-6):
        raise InputError(
            f"the linear model has the period {own:g}, and {period:g} is no whole multiple of it.",
            fix=f"Use a multiple of {own:g} as the loop's period, or identify the model again.",
        )
    return count


def _positions(names: Sequence[str], known: Sequence[str], kind: str) -> list[int]:
    for name in names:
        if name not in known:
            raise InputError(
                f'"{name}" is not an {kind} of the linear model.', fix=suggest(name, known)
            )
    return [known.index(name) for name in names]


def _undotted(names: Sequence[str]) -> list[str]:
    labels: list[str] = []
    for name in names:
        label = name.replace(".", "_")
        while label in labels:
            label += "_"
        labels.append(label)
    return labels
