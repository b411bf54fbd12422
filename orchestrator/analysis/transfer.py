"""Transfer functions from one input to one output, in lowest terms."""

from dataclasses import dataclass

import numpy as np

from orchestrator.analysis.balancing import minimal
from orchestrator.analysis.linear_model import LinearModel
from orchestrator.analysis.modes import Roots, poles
from orchestrator.analysis.transmission import invariant_zeros, snapped


@dataclass(frozen=True, eq=False)
class TransferFunction:
    """factor (s - zeros[0]) ... / ((s - poles[0]) ...), with z for s if there is a period."""

    factor: float
    zeros: Roots
    poles: Roots
    period: float | None = None

    def __call__(self, point: complex) -> complex:
        """Return the value at a point of the complex plane."""
        return complex(self.factor * np.prod(point - self.zeros) / np.prod(point - self.poles))

    def __str__(self) -> str:
        """Write it with time constants, as `2 / ((10 s + 1)(3 s + 1))`."""
        if self.period is None:
            moved = (roots[roots != 0] for roots in (self.zeros, self.poles))
            gain, factors = TransferFunction(self.factor, *moved)(0).real, _lag_factors
        else:
            gain, factors = self.factor, _root_factors
        above, below = factors(self.zeros), factors(self.poles)
        text = f"{gain:.4g} {''.join(above)}".strip()
        if len(below) > 1:
            return f"{text} / ({''.join(below).strip()})"
        return f"{text} / {below[0].strip()}" if below else text


def transfer_function(model: LinearModel, output: str, input: str) -> TransferFunction:
    """Return the transfer function from `input` to `output`."""
    part = minimal(model.select([input], [output]))
    above, below = snapped(invariant_zeros(part), model), snapped(poles(part), model)
    shape = TransferFunction(1.0, above, below, model.period)
    # Off both axes, where no root is likely, and where the response has not yet died away.
    moving = np.abs(shape.poles[shape.poles != 0])
    point = (0.6 + 0.7j) * (moving.min() if moving.size and model.period is None else 1.0)
    value = part.c @ np.linalg.solve(point * np.eye(len(part.a)) - part.a, part.b) + part.d
    factor = (value.item() / shape(point)).real
    return TransferFunction(factor, above, below, model.period)


def _lag_factors(roots: Roots) -> list[str]:
    power = int(np.sum(roots == 0))
    factors = [f"s^{power} " if power > 1 else "s "] if power else []
    for root in sorted(roots[(roots != 0) & (roots.imag >= 0)], key=abs):
        if root.imag:
            square = abs(root) ** 2
            factors.append(f"({1 / square:.4g} s^2{_term(-2 * root.real / square, ' s')} + 1)")
        else:
            factors.append(f"({-1 / root.real:.4g} s + 1)")
    return factors


def _root_factors(roots: Roots) -> list[str]:
    return [
        f"(z^2{_term(-2 * root.real, ' z')}{_term(abs(root) ** 2, '')})"
        if root.imag
        else f"(z{_term(-root.real, '')})"
        for root in roots[roots.imag >= 0]
    ]


def _term(value: float, variable: str) -> str:
    return f" {'-' if value < 0 else '+'} {abs(value):.4g}{variable}" if value else ""
