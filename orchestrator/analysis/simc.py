"""PI gains by the SIMC rule (Skogestad, "Simple analytic rules for model reduction and PID
controller tuning", 2003).

A step response is read as a dead time theta, a lag tau and an initial slope k = gain / tau. Then

    kp = 1 / (k (tau_c + theta)),    ti = min(tau, 4 (tau_c + theta)),

where tau_c is the time constant wanted of the closed loop. An integrator has an infinite tau.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from orchestrator.analysis.linear_model import Array, LinearModel
from orchestrator.errors import InputError

_POINTS = 400
_MOST_DOUBLINGS = 24


@dataclass(frozen=True)
class ReactionCurve:
    """A step response, in seconds and in output units a second for each input unit."""

    slope: float
    lag: float
    dead_time: float

    def gains(self, closed_loop_time: float) -> tuple[float, float]:
        """Return kp and ti."""
        span = closed_loop_time + self.dead_time
        return 1 / (self.slope * span), min(self.lag, 4 * span)


def reaction_curve(model: LinearModel, period: float) -> ReactionCurve:
    """Read the step response of a model with one input and one output, sampled at `period`.

    The dead time is where the steepest tangent meets the axis, plus half a period for the hold.
    The lag lasts from there until 63 % of the change.
    """
    times, response, settles = _step_response(model.discretise(period), period)
    where = f"{model.outputs[0]} to {model.inputs[0]}"
    size, final = np.abs(response).max(), response[-1]
    if not size or abs(final) < 1e-6 * size:
        raise InputError(
            f"in the linear model there is no lasting answer of {where}, so no gain to tune for.",
            fix="Check `pairing`, or give kp a number, as a Boolean actuator needs.",
        )
    rising = response / final
    slopes = np.diff(rising) / np.diff(times)
    steepest = int(np.argmax(slopes >= (1 if settles else 0.999) * slopes.max()))
    delay = max(times[steepest] - rising[steepest] / slopes[steepest], 0.0)
    if not settles:
        if slopes[-1] > 1.01 * slopes[-_POINTS // 4]:
            raise InputError(
                f"the answer of {where} is unstable or integrates twice: SIMC has no PI for it.",
                fix="Give kp, ti and td as numbers, or use lqr or mpc.",
            )
        return ReactionCurve(final * slopes[steepest], inf, delay + period / 2)
    crossing = int(np.argmax(rising >= 1 - np.exp(-1)))
    ends = slice(crossing - 1, crossing + 1)
    lag = np.interp(1 - np.exp(-1), rising[ends], times[ends]) - delay
    return ReactionCurve(final / lag, lag, delay + period / 2)


def _step_response(model: LinearModel, period: float) -> tuple[Array, Array, bool]:
    """Return times, ever further apart, the response, and whether it has settled by the last."""
    a, b, state = model.a, model.b[:, 0], np.zeros(len(model.a))
    times, response, spacing = [0.0], [0.0], period
    poles = np.abs(np.linalg.eigvals(a))
    slowest = poles[poles < 1 - 1e-7].max(initial=0.5)
    enough = period * (len(a) + 20 / -np.log(max(slowest, 0.5)))
    for _ in range(_MOST_DOUBLINGS):
        for _ in range(_POINTS):
            state = a @ state + b
            times.append(times[-1] + spacing)
            response.append(model.c[0] @ state + model.d[0, 0])
            if not abs(response[-1]) < 1e100:
                return np.array(times), np.array(response), False
        if times[-1] > 2 * enough:
            break
        a, b, spacing = a @ a, a @ b + b, 2 * spacing
    last = np.array(response[-_POINTS // 4 :])
    return np.array(times), np.array(response), bool(np.ptp(last) <= 1e-4 * np.abs(response).max())


def peak_sensitivity(plant: LinearModel, controllers: Sequence[tuple[Array, ...]]) -> float:
    """Return the largest |S_ii| over frequency of a discrete square plant; inf if it is unstable.

    Each channel has a controller (a, b, c, d) from its error to its move.
    """
    from scipy.linalg import block_diag

    a, b, c, d = (block_diag(*matrices) for matrices in zip(*controllers, strict=True))
    # A sample reads the outputs before its move, so feedthrough acts a sample late.
    m = len(plant.inputs)
    held_a, held_b = block_diag(plant.a, np.zeros((m, m))), np.vstack([plant.b, np.eye(m)])
    held_c = np.hstack([plant.c, plant.d])
    loop = np.block([[held_a - held_b @ d @ held_c, held_b @ c], [-b @ held_c, a]])
    poles = np.linalg.eigvals(loop)
    if np.abs(poles).max() > 1 + 1e-9:
        return inf
    into, out_of = np.vstack([held_b @ d, b]), np.hstack([-held_c, np.zeros((m, len(a)))])
    angles = np.geomspace(max(np.abs(1 - poles).min(), 1e-7) / 3, np.pi, 150)
    peaks = (
        np.abs(1 + np.diag(out_of @ np.linalg.solve(z * np.eye(len(loop)) - loop, into))).max()
        for z in np.exp(1j * angles)
    )
    return float(max(peaks))
