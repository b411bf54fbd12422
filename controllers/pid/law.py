"""One sample of a PID with anti-windup, a filtered derivative and feedforward.

    u = u_start + kp (b r - y + integral of (r - y) / ti - td y') + sum of G_d(s) (d - d_start)

for the setpoint r, its weight b, and a lead-lag G_d for each measured disturbance d.
"""

from collections.abc import Callable, Sequence
from math import inf
from typing import Any, NamedTuple

Memory = tuple[Any, Any, Any, Any, Any]
"""The integral term, the derivative term, the last measurement, 1 until the first sample, and
what rounding has withheld from the moves."""


class Arithmetic(NamedTuple):
    """The operations that differ between floats and symbols."""

    clip: Callable[..., Any]
    choose: Callable[..., Any]
    floor: Callable[..., Any]


class Channel(NamedTuple):
    """One actuator's coefficients, per sample."""

    kp: float
    integral_gain: float
    unwinding: float
    """The share of the difference between wanted and applied move that leaves the integral term."""
    derivative_gain: float
    derivative_decay: float
    unweighted: float
    """The gain of the part of the setpoint that the proportional term does not see."""
    bumpless: bool
    is_whole: bool
    hysteresis: float | None
    max_move: float


class Path(NamedTuple):
    """One feedforward path's coefficients, per sample."""

    actuator: int
    measurement: int
    gain: float
    kick: float
    """The gain of what the lag has yet to follow, for the mean over the coming sample."""
    decay: float


def advance(
    channel: Channel,
    memory: Memory,
    y: Any,
    setpoint: Any,
    last: Any,
    ahead: Any,
    limits: Sequence[Any],
    arithmetic: Arithmetic,
) -> tuple[Memory, Any]:
    """Return the next memory and the move. It takes floats, or symbols to generate C from."""
    kp, integral_gain, unwinding, gain, decay, unweighted, bumpless, is_whole, band, most = channel
    integral, derivative, previous, first, withheld = memory
    low, high = limits
    clip, error = arithmetic.clip, setpoint - y
    proportional = kp * error
    if unweighted:  # it acts on changes of the setpoint, which is taken to have been at y
        proportional -= unweighted * setpoint
        integral += first * unweighted * y
    if bumpless:  # the integral term takes up the first proportional one
        integral -= first * (kp - unweighted) * error
    if gain:
        derivative = decay * derivative - (1 - first) * gain * (y - previous)
    wanted = proportional + integral + derivative + ahead
    if band is not None:
        short, choose = error if kp > 0 else -error, arithmetic.choose
        rests = choose(2 * last > low + high, high, low)
        wanted = choose(short > band / 2, high, choose(short < -band / 2, low, rests))
    move = clip(wanted if most == inf else clip(wanted, last - most, last + most), low, high)
    integral += integral_gain * error + unwinding * (move - wanted)
    if is_whole:  # sigma-delta modulation: the moves' running sum follows the unrounded one
        due = move + withheld
        move = clip(arithmetic.floor(due + 0.5), low, high)
        withheld = due - move
    return (integral, derivative, y, 0.0, withheld), move


def feed(path: Path, memory: Sequence[Any], d: Any) -> tuple[Any, Any, Any, Any]:
    """Return a path's next memory: its output, the lag's state, the first reading, and 0."""
    _, lagged, origin, first = memory
    origin += first * d
    behind = d - origin - lagged
    return (
        path.gain * (d - origin) + path.kick * behind,
        d - origin - path.decay * behind,
        origin,
        0.0,
    )


FLOATS = Arithmetic(
    lambda value, low, high: low if value < low else high if value > high else value,
    lambda condition, then, otherwise: then if condition else otherwise,
    lambda value: value // 1,
)
