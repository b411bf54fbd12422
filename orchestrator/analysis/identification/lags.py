"""First- and second-order lags, fitted to one step response."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orchestrator.analysis.identification.significance import is_better
from orchestrator.analysis.linear_model import Array
from orchestrator.analysis.transfer import TransferFunction

_CLOSE_ENOUGH = 0.003
"""No richer form is tried once the misfit is below this."""
_FITTED_ROWS = 2000


@dataclass(frozen=True)
class Lag:
    """gain exp(-delay s) over (T s + 1) for each time constant T, and over s if `integrating`."""

    gain: float
    time_constants: tuple[float, ...] | tuple[complex, ...] = ()
    """Longest first; a complex pair if the response oscillates."""
    delay: float = 0.0
    integrating: bool = False

    def response(self, times: Array) -> Array:
        """Return the response to a unit step at time 0."""
        t = np.maximum(times - self.delay, 0.0)
        lags = np.array(self.time_constants)
        if len(lags) == 2:
            lags[0] *= 1 + 1e-7  # equal ones would divide by zero
            left = (lags[0] * np.exp(-t / lags[0]) - lags[1] * np.exp(-t / lags[1])) / (
                lags[0] - lags[1]
            )
            return self.gain * (1 - left.real)
        risen = -np.expm1(-t / lags[0]) if len(lags) else 1.0 * (times >= self.delay)
        return self.gain * (t - lags.sum() * risen if self.integrating else risen)

    def __str__(self) -> str:
        poles = -1 / np.array(self.time_constants, dtype=complex)
        factor = self.gain * np.prod(-poles).real
        poles = np.append(poles, [0] * self.integrating)
        text = str(TransferFunction(factor, np.zeros(0, dtype=complex), poles))
        gain, bar, below = text.partition(" / ")
        return f"{gain} exp(-{self.delay:.4g} s){bar}{below}" if self.delay else text


class _Form(NamedTuple):
    lags: int
    delayed: bool = False
    integrating: bool = False

    def lag(self, parameters: Array, gain: float, rise: float) -> Lag:
        """The parameters are the logarithms of the lags' sum and of the damping, and the delay."""
        lags: tuple[complex, ...] = tuple(rise * np.exp(parameters[: min(self.lags, 1)]))
        if self.lags == 2:
            spread = np.emath.sqrt(1 - np.exp(-2 * parameters[1]))
            lags = (lags[0] * (1 + spread) / 2, lags[0] * (1 - spread) / 2)
        delay = float(rise * parameters[-1]) if self.delayed else 0.0
        return Lag(gain, tuple(np.array(lags).tolist()), delay, self.integrating)


# In order of preference. A delay counts as two parameters: a second lag is the likelier cause.
_FORMS = {
    _Form(0): 1,
    _Form(0, integrating=True): 1,
    _Form(1): 2,
    _Form(1, integrating=True): 2,
    _Form(2): 3,
    _Form(1, delayed=True): 4,
    _Form(1, delayed=True, integrating=True): 4,
    _Form(2, delayed=True): 5,
}


def fit_lag(times: Array, response: Array, negligible: float = 0.0) -> tuple[Lag, Array]:
    """Return the simplest lag that fits the response to a unit step at time 0, and its errors.

    The level before the step is fitted too. A response below `negligible` has the gain 0.
    """
    best, errors, count = Lag(0.0), response - response.mean(), 0
    size = float(np.ptp(response))
    if size <= negligible:
        return best, errors
    for form, parameters in _FORMS.items():
        if np.sqrt(np.mean(errors**2)) <= _CLOSE_ENOUGH * size:
            break
        if form.delayed and np.mean(errors[1:] * errors[:-1]) < np.var(errors) / np.sqrt(
            len(errors)
        ):
            break  # only noise is left
        lag, left = _fitted(form, times, response / size)
        if is_better(left[:, None], errors[:, None] / size, parameters - count, 1e-4):
            best = Lag(lag.gain * size, lag.time_constants, lag.delay, lag.integrating)
            errors, count = left * size, parameters
    return best, errors


def _fitted(form: _Form, times: Array, response: Array) -> tuple[Lag, Array]:
    from scipy.optimize import least_squares

    span, period = times[-1], times[1] - times[0]
    rows = slice(None, None, -(-len(times) // _FITTED_ROWS))
    rise = _rise_time(times, response)

    def projected(parameters: Array, rows: slice = rows) -> tuple[float, Array]:
        """The gain and the level enter linearly."""
        shape = form.lag(parameters, 1.0, rise).response(times[rows])
        shape, target = shape - shape.mean(), response[rows] - response[rows].mean()
        gain = shape @ target / (shape @ shape + 1e-300)
        return float(gain), target - gain * shape

    kept = [form.lags > 0, form.lags == 2, form.delayed]
    low = np.array([np.log(period / rise / 50), -6.0, 0.0])[kept]
    high = np.array([np.log(20 * span / rise), 4.0, 0.9 * span / rise])[kept]
    grid = np.meshgrid(np.linspace(-4, 1, 11), np.linspace(-3, 1, 11), [0.05, 0.3, 0.6, 0.85])
    starts = np.clip(np.stack(grid, axis=-1).reshape(-1, 3)[:, kept], low, high)
    parameters = np.zeros(0)
    if form.lags:
        start = min(np.unique(starts, axis=0), key=lambda each: np.sum(projected(each)[1] ** 2))
        found = least_squares(lambda p: projected(p)[1], start, bounds=(low, high), ftol=1e-6)
        parameters = found.x
    gain, errors = projected(parameters, slice(None))
    return form.lag(parameters, gain, rise), errors


def _rise_time(times: Array, response: Array) -> float:
    """Return about when the response first passes half its largest change."""
    change = np.abs(response - response[times < 0].mean())
    late = times > 0
    return float(times[late][np.argmax(change[late] >= 0.6 * np.quantile(change[late], 0.95))])
