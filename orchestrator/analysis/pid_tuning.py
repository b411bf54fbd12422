"""Tunes the PI controllers of a loop together, each by the SIMC rule."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf

import numpy as np

from orchestrator.analysis.linear_model import Array, LinearModel
from orchestrator.analysis.simc import ReactionCurve, peak_sensitivity, reaction_curve
from orchestrator.errors import InputError

MAX_SENSITIVITY = 1.8

_STRETCH = 1.3
_MOST_STRETCHES = 30

Realisation = tuple[Array, Array, Array, Array]


@dataclass(frozen=True)
class Tuned:
    """One channel's gains, and what they came from."""

    kp: float
    ti: float
    closed_loop_time: float
    curve: ReactionCurve


def tune_pi(
    plant: LinearModel,
    wanted: Mapping[int, float | None],
    realise: Callable[[Mapping[int, Tuned]], list[Realisation]],
) -> tuple[dict[int, Tuned], float]:
    """Return the gains of some channels of a discrete square plant, and the peak sensitivity.

    `wanted` holds each channel's closed-loop time constant. Where it is None it starts at the
    dead time, or a fifth of the lag or ten periods if both are longer, and is stretched until the
    peak sensitivity of all the channels together is at most `MAX_SENSITIVITY`. `realise` gives
    the controllers of all the channels.
    """
    period = plant.period or 0.0
    curves = {
        index: reaction_curve(plant.select([plant.inputs[index]], [plant.outputs[index]]), period)
        for index in wanted
    }

    def attempt(stretch: float) -> tuple[dict[int, Tuned], float]:
        tuned = {}
        for index, curve in curves.items():
            usual = max(curve.dead_time, min(curve.lag / 5, 10 * period))
            time = wanted[index] or stretch * usual
            tuned[index] = Tuned(*curve.gains(time), time, curve)
        return tuned, peak_sensitivity(plant, realise(tuned))

    attempts = []
    for stretch in _STRETCH ** np.arange(_MOST_STRETCHES if None in wanted.values() else 1):
        attempts.append(attempt(float(stretch)))
        if attempts[-1][1] <= MAX_SENSITIVITY:
            break
    least = min(peak for _, peak in attempts)
    if least == inf:
        raise InputError(
            "no gains from the SIMC rule make the linear model stable.",
            fix="Raise closed_loop_time, check `pairing` with `zoh analyze`, or use lqr or mpc.",
        )
    return next(each for each in attempts if each[1] <= max(MAX_SENSITIVITY, 1.05 * least))
