"""Dead times in a sampled model, as shift registers.

A dead time w(t) = z(t - tau) keeps the last samples of z as states. With tau = (n + f) periods:

- Where z is held, as a move is, w is z[k-n-1] for the share f of a sample and then z[k-n].
- Where z is continuous, w is interpolated between its samples.

The outputs read w at the sample's instant, and the states are driven by its mean over the sample.
That is exact for a held z and a whole n, and otherwise of second order in the period.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil, floor

import casadi as ca
import numpy as np
from casadi import SX

from orchestrator.analysis.linear_model import LinearModel
from orchestrator.errors import InputError
from orchestrator.model.expressions import column, entries, symbols_in

MAX_REGISTERS = 2000


@dataclass(frozen=True, eq=False)
class Line:
    """`symbol` is what `source` was a number of `samples` ago."""

    name: str
    symbol: SX
    source: SX
    samples: float


@dataclass(frozen=True, eq=False)
class Registers:
    """The states that remember the sources of some lines, newest first, line after line."""

    names: tuple[str, ...]
    states: SX
    following: SX
    """Their values a sample later."""
    at_rest: SX
    """Their values when every source has long been what it is now."""
    symbols: SX
    means: SX
    instants: SX

    def over_a_sample(self, expressions: SX) -> SX:
        """Return expressions with each delayed signal at its mean over the coming sample."""
        return ca.substitute(expressions, self.symbols, self.means)

    def now(self, expressions: SX) -> SX:
        """Return expressions with each delayed signal as it is at the sample's instant."""
        return ca.substitute(expressions, self.symbols, self.instants)


def registers(lines: Sequence[Line], continuous: SX) -> Registers:
    """Return the registers of some lines. A source is held unless it depends on `continuous`."""
    depths = [ceil(line.samples) for line in lines]
    if sum(depths) > MAX_REGISTERS:
        raise InputError(
            f"the dead times last {sum(depths):,} samples in all; the limit is {MAX_REGISTERS:,}.",
            fix="Lengthen the loop's period.",
        )
    symbols, sources = column(it.symbol for it in lines), column(it.source for it in lines)
    past = [SX.sym(line.name, depth) for line, depth in zip(lines, depths, strict=True)]
    held = _held(lines, continuous)
    present = SX.sym("present", len(lines))
    means, instants = [], []
    for index, line in enumerate(lines):
        taps = [present[index], *entries(past[index])]
        means.append(_between(taps, line.samples if held[index] else max(line.samples - 0.5, 0)))
        instants.append(taps[-1] if held[index] else _between(taps, line.samples))

    # A source may be made of other delayed signals, and those, if short, of present sources.
    seen = column(means[i] if held[i] else instants[i] for i in range(len(lines)))
    sampled = column(
        ca.substitute(line.source, symbols, seen if is_held else column(instants))
        for line, is_held in zip(lines, held, strict=True)
    )
    value = _resolved(sampled, present, column(each[0] for each in past))
    resting = _resolved(sources, symbols, SX.zeros(len(lines)))
    return Registers(
        tuple(f"{it.name}.past[{k + 1}]" for it in lines for k in range(ceil(it.samples))),
        column(past),
        column(column([value[i], *entries(each)[:-1]]) for i, each in enumerate(past)),
        column(ca.repmat(resting[i], depth) for i, depth in enumerate(depths)),
        symbols,
        ca.substitute(column(means), present, value),
        ca.substitute(column(instants), present, value),
    )


def in_samples(delay: float, period: float) -> float:
    """Return a dead time in periods, as a whole number where only rounding says otherwise."""
    samples = delay / period
    return float(round(samples)) if abs(samples - round(samples)) < 1e-6 else samples


def _held(lines: Sequence[Line], continuous: SX) -> list[bool]:
    moving = symbols_in(continuous)
    uses = [symbols_in(line.source) for line in lines]
    for _ in lines:
        moving |= {
            it.symbol.element_hash() for it, used in zip(lines, uses, strict=True) if used & moving
        }
    return [line.symbol.element_hash() not in moving for line in lines]


def _between(taps: Sequence[SX], age: float) -> SX:
    newer, share = floor(age), age % 1
    return (1 - share) * taps[newer] + share * taps[newer + 1] if share else taps[newer]


def _resolved(values: SX, symbols: SX, guesses: SX) -> SX:
    """Return values = f(symbols) with the symbols replaced by the values, and last by guesses."""
    result = values
    for _ in range(symbols.numel()):
        if not ca.depends_on(result, symbols):
            break
        result = ca.substitute(result, symbols, values)
    return ca.substitute(result, symbols, guesses)


@dataclass(frozen=True)
class DeadTimes:
    """Seconds, by the name of an input, of an output, and of a state that stands for a delay."""

    inputs: Mapping[str, float]
    outputs: Mapping[str, float]
    lags: Mapping[str, float]

    def __bool__(self) -> bool:
        return any(any(each.values()) for each in (self.inputs, self.outputs, self.lags))


@dataclass(frozen=True, eq=False)
class Closed:
    """A plant's expressions with its dead times in them."""

    registers: Registers
    kept: list[int]
    """The plant's states that are no lags."""
    inputs: SX
    felt: SX
    """What drives those states over a sample: each input, and then each lag's delayed signal."""
    rates: SX
    outputs: SX
    readings: SX
    """The outputs as late as their sensors give them."""


def closed(
    plant: Callable[[SX, SX], tuple[SX, SX]],
    t: SX,
    x: SX,
    names: LinearModel,
    period: float,
    times: DeadTimes,
) -> Closed:
    """Put dead times in a plant, which maps states and inputs to derivatives and outputs.

    The results are in `t`, the kept elements of `x`, the registers and `inputs`.
    """
    inputs, lines = SX.sym("u", len(names.inputs)), []

    def delayed(name: str, source: SX, delay: float) -> SX:
        if not (samples := in_samples(delay, period)):
            return source
        lines.append(Line(name, SX.sym(name), source, samples))
        return lines[-1].symbol

    felt = [
        delayed(name, inputs[i], times.inputs.get(name, 0)) for i, name in enumerate(names.inputs)
    ]
    rates, outputs = (ca.densify(SX(each)) for each in plant(x, column(felt)))
    lags = [index for index, name in enumerate(names.states) if name in times.lags]
    for index in lags:
        name, lag = names.states[index], x[index]
        source = lag + times.lags[name] * rates[index]
        if abs(names.a[index, index] * times.lags[name] + 1) < 1e-9:  # it is not made of itself
            source = ca.substitute(source, lag, 0)
        lines.append(Line(name, lag, source, in_samples(times.lags[name], period) or 1e-6))
    readings = [
        delayed(name, outputs[i], times.outputs.get(name, 0))
        for i, name in enumerate(names.outputs)
    ]
    kept = [index for index in range(x.numel()) if index not in lags]
    made = registers(lines, column([t, x[kept, 0]]))
    driving, rates = (
        made.over_a_sample(it) for it in (column([*felt, x[lags, 0]]), rates[kept, 0])
    )
    return Closed(made, kept, inputs, driving, rates, made.now(outputs), made.now(column(readings)))


def delayed_linear(
    model: LinearModel, period: float, times: DeadTimes
) -> tuple[LinearModel, LinearModel]:
    """Return a model sampled with its dead times: to its true outputs, and to their readings."""
    x = SX.sym("x", len(model.states))
    a, b, c, d = (ca.sparsify(ca.DM(each)) for each in (model.a, model.b, model.c, model.d))

    def plant(state: SX, u: SX) -> tuple[SX, SX]:
        state, u = state - model.x0, u - model.u0
        return a @ state + b @ u + model.drift, c @ state + d @ u + model.y0

    whole = closed(plant, SX.sym("t"), x, model, period, times)
    made, kept = whole.registers, whole.kept
    lags = [index for index in range(len(model.x0)) if index not in kept]
    driven = np.hstack([model.b[kept], model.a[kept][:, lags]])
    own = replace(model, a=model.a[kept][:, kept], b=driven, drift=model.drift[kept])
    own, x0 = own.discretise(period), model.x0[kept]
    felt = whole.felt - np.append(model.u0, model.x0[lags])
    following = x0 + own.a @ (x[kept, 0] - x0) + own.b @ felt + own.drift if kept else SX(0, 1)

    at_rest = ca.Function("rest", [x[kept, 0], whole.inputs], [made.at_rest])
    point = np.append(x0, at_rest(x0, model.u0).full())
    unknowns = column([x[kept, 0], made.states, whole.inputs])
    rows = column([following, made.following, whole.outputs, whole.readings])
    evaluate = ca.Function("linear", [unknowns], [rows, ca.jacobian(rows, unknowns)])
    values, jacobian = (each.full() for each in evaluate(np.append(point, model.u0)))
    n, p = len(point), len(model.outputs)
    true = replace(
        model,
        a=jacobian[:n, :n],
        b=jacobian[:n, n:],
        c=jacobian[n : n + p, :n],
        d=jacobian[n : n + p, n:],
        states=(*(model.states[index] for index in kept), *made.names),
        x0=point,
        y0=values[n : n + p, 0],
        drift=values[:n, 0] - point,
        period=period,
    )
    late = {"c": jacobian[n + p :, :n], "d": jacobian[n + p :, n:], "y0": values[n + p :, 0]}
    return true, replace(true, **late)
