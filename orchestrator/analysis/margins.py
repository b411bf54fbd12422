"""The stability margins and sensitivity functions of a sampled loop, broken at the plant's input.

With the plant y = P(z) u and the controller u = -K(z) y, on z = exp(j w period):

    L = K P         S = (I + L)^-1         T = I - S

With several actuators, the margins are of one loop at a time with the others closed,
L_i = 1 / S_ii - 1, and a peak is that of the largest singular value.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import inf, nan, pi
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.analysis.linear_model import Array, LinearModel

Complex = NDArray[Any]

_POINTS_A_DECADE = 120
_ON_THE_CIRCLE = 1e-7


@dataclass(frozen=True)
class Margin:
    """Of one actuator's loop. A margin is infinite, at the frequency NaN, with no crossover."""

    actuator: str
    gain_margin: float
    """The factor on the gain that brings the loop to its limit of stability; it may be under 1."""
    phase_crossover: float
    phase_margin: float
    """In degrees."""
    gain_crossover: float
    """In rad/s, as `phase_crossover` is."""
    delay_margin: float
    """In seconds."""


@dataclass(frozen=True, eq=False)
class LoopAnalysis:
    """The nominal plant under one linear controller, with no actuator saturated."""

    controller: str
    stable: bool
    """Whether no pole of the closed loop lies outside the unit circle."""
    margins: tuple[Margin, ...]
    frequencies: Array
    """In rad/s, up to half the sampling frequency."""
    open_loop: Complex
    """Each L_i, (frequencies, actuators)."""
    sensitivity: Array
    complementary: Array
    """The largest singular values of S and of T, (frequencies,)."""

    def to_dict(self) -> dict[str, Any]:
        """Return the figures, without the curves."""
        return {
            "stable": self.stable,
            "peak_sensitivity": self.sensitivity.max(),
            "peak_complementary_sensitivity": self.complementary.max(),
            "actuators": [vars(margin) for margin in self.margins],
        }


def frequency_response(model: LinearModel) -> Callable[[Array], Complex]:
    """Return the map from frequencies in rad/s to the response, (frequencies, outputs, inputs)."""
    from scipy.linalg import matrix_balance, schur

    size = len(model.a)
    triangle, b, c = model.a, model.b, model.c
    if size:  # in Schur form, each frequency costs one back substitution
        balanced, (scale, _) = matrix_balance(model.a, permute=False, separate=True)
        triangle, basis = schur(balanced, "complex")
        b, c = basis.conj().T @ (model.b / scale[:, None]), model.c * scale @ basis

    def response(frequencies: Array) -> Complex:
        s = 1j * np.atleast_1d(frequencies)
        s = s if model.period is None else np.exp(s * model.period)
        x = np.zeros((size, len(s), b.shape[1]), complex)
        with np.errstate(all="ignore"):
            for row in reversed(range(size)):
                coupled = np.tensordot(triangle[row, row + 1 :], x[row + 1 :], 1)
                x[row] = (b[row] + coupled) / (s - triangle[row, row])[:, None]
        return np.tensordot(c, x, 1).swapaxes(0, 1) + model.d

    return response


def telling_frequencies(poles: Complex, period: float | None) -> Array:
    """Return frequencies in rad/s that span some poles widely, and that hit each resonance."""
    with np.errstate(all="ignore"):
        roots = poles if period is None else np.log(poles[poles != 0] + 0j) / period
    corners = abs(roots)[
        abs(roots) > (1e-9 * abs(roots).max(initial=0) if period is None else 1e-7 / period)
    ]
    high = 100 * corners.max(initial=0) or 100.0 if period is None else pi / period
    low = min(corners.min(initial=high) / 100, high / 1000)
    grid = np.geomspace(low, high, round(_POINTS_A_DECADE * np.log10(high / low)))
    near = (abs(roots.imag)[:, None] + abs(roots.real)[:, None] * np.linspace(-2, 2, 8)).ravel()
    return np.unique(np.concatenate([grid, near[(near > low) & (near < high)]]))


def loop_analysis(name: str, plant: LinearModel, law: LinearModel) -> LoopAnalysis:
    """Analyse a loop of two sampled models. `law` maps the plant's outputs to its inputs, as is.

    The sensors are read before the move is made, so the plant's feedthrough comes a sample late.
    """
    assert plant.period is not None
    (n, m), period = plant.b.shape, plant.period
    late = LinearModel.from_matrices(
        np.block([[plant.a, np.zeros((n, m))], [np.zeros((m, n + m))]]),
        np.vstack([plant.b, np.eye(m)]),
        np.hstack([plant.c, plant.d]),
        period=period,
    )
    closed = np.block([[late.a + late.b @ law.d @ late.c, late.b @ law.c], [law.b @ late.c, law.a]])
    poles = np.linalg.eigvals(closed)
    of_plant, of_law = frequency_response(late), frequency_response(law)

    def sensitivity(frequencies: Array) -> Complex:
        return np.linalg.inv(np.eye(m) - of_law(frequencies) @ of_plant(frequencies))

    def open_loop(frequencies: Array) -> Complex:
        return 1 / sensitivity(frequencies).diagonal(axis1=1, axis2=2) - 1

    every = np.concatenate([poles, np.linalg.eigvals(late.a), np.linalg.eigvals(law.a)])
    frequencies = telling_frequencies(every, period)
    s = sensitivity(frequencies)
    return LoopAnalysis(
        name,
        bool(abs(poles).max() < 1 + _ON_THE_CIRCLE),
        tuple(
            _margin(actuator, lambda w, i=index: open_loop(w)[:, i], frequencies)  # type: ignore[misc]
            for index, actuator in enumerate(plant.inputs)
        ),
        frequencies,
        open_loop(frequencies),
        np.linalg.norm(s, 2, axis=(1, 2)),
        np.linalg.norm(np.eye(m) - s, 2, axis=(1, 2)),
    )


def _margin(actuator: str, loop: Callable[[Array], Complex], frequencies: Array) -> Margin:
    """Of several crossovers, the one nearest to instability counts."""
    with np.errstate(all="ignore"):
        turns = [*_zeros(lambda w: loop(w).imag, frequencies[:-1]), frequencies[-1]]
        # L is real at both ends. At the lower, it is finite unless the loop integrates.
        lowest = loop(frequencies[0] * np.array([0.1, 1]))
        gains = [
            (-1 / value.real, w) for w in turns if _is_negative(value := loop(np.array([w]))[0])
        ]
        if lowest[0].real < 0 and abs(lowest[0] / lowest[1] - 1) < 0.05:
            gains.append((-1 / lowest[0].real, 0.0))
        crossings = list(_zeros(lambda w: np.log(abs(loop(w))), frequencies))
    phases = [(float(np.angle(-loop(np.array([w]))[0], deg=True)), w) for w in crossings]
    gain = min(gains, key=lambda each: abs(np.log(each[0])), default=(inf, nan))
    phase = min(phases, key=lambda each: abs(each[0]), default=(inf, nan))
    delay = min((np.radians(angle % 360) / w for angle, w in phases), default=inf)
    return Margin(actuator, *map(float, (*gain, *phase, delay)))


def _is_negative(value: complex) -> bool:
    """The imaginary part also changes sign at a pole or a zero on the unit circle."""
    return value.real < -1e-12 and abs(value.imag) < -1e-3 * value.real


def _zeros(function: Callable[[Array], Array], grid: Array) -> Iterator[float]:
    from scipy.optimize import brentq

    values = function(grid)
    for index in np.flatnonzero(values[:-1] * values[1:] < 0):
        low, high = grid[index], grid[index + 1]
        ends = (function(np.array([low]))[0], function(np.array([high]))[0])
        if ends[0] * ends[1] < 0:  # or it was rounding
            yield brentq(lambda w: function(np.array([w]))[0], low, high, xtol=1e-12 * low)
