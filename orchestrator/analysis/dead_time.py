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

from orchestrator.analysis.linear_model import Array, LinearModel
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


@dataclass(frozen=True, eq=False)
class Closed:
    """A plant's expressions with its dead times in them. `inputs` are its own symbols."""

    registers: Registers
    inputs: SX
    update: SX
    """The derivatives or the next values of its own states."""
    outputs: SX
    readings: SX
    """The outputs as late as their sensors give them."""


def closed(
    plant: Callable[[SX], tuple[SX, SX]],
    continuous: SX,
    input_samples: Mapping[str, float],
    output_samples: Mapping[str, float],
    inner_samples: Sequence[float] = (),
) -> Closed:
    """Close the dead times of a plant, which maps inputs to its update and its outputs.

    Every input and output has an entry, in samples. Each inner dead time is one more input of
    the plant, after the others, and its source one more output.
    """
    inputs = SX.sym("u", len(input_samples))
    lines, felt = [], entries(inputs)
    for index, (name, samples) in enumerate(input_samples.items()):
        if samples:
            lines.append(Line(name, SX.sym(name), felt[index], samples))
            felt[index] = lines[-1].symbol
    inner = entries(SX.sym("delayed", len(inner_samples)))
    update, shown = plant(column([*felt, *inner]))
    readings, sources = entries(shown)[: len(output_samples)], entries(shown)[len(output_samples) :]
    outputs = column(readings)
    for number, ends in enumerate(zip(inner, sources, inner_samples, strict=True), 1):
        lines.append(Line(f"delay{number}", *ends))
    for index, (name, samples) in enumerate(output_samples.items()):
        if samples:
            lines.append(Line(name, SX.sym(name), readings[index], samples))
            readings[index] = lines[-1].symbol
    kept = registers(lines, continuous)
    return Closed(
        kept, inputs, kept.over_a_sample(update), kept.now(outputs), kept.now(column(readings))
    )


def delayed_linear(
    model: LinearModel,
    input_delays: Sequence[float] | Array,
    output_delays: Sequence[float] | Array,
    inner_delays: Sequence[float] = (),
) -> tuple[LinearModel, LinearModel]:
    """Return a discrete model with dead times: to its true outputs, and to their late readings.

    Delays are in seconds, one for each input and output. The model's last inputs and outputs are
    the two ends of the `inner_delays`, and are not in the results.
    """
    period, x = model.period, SX.sym("x", len(model.states))
    assert period is not None, "only a discrete model has registers"
    inputs, outputs = model.inputs[: len(input_delays)], model.outputs[: len(output_delays)]
    a, b, c, d = (ca.sparsify(ca.DM(each)) for each in (model.a, model.b, model.c, model.d))

    def samples(names: Sequence[str], delays: Sequence[float] | Array) -> dict[str, float]:
        return {name: in_samples(it, period) for name, it in zip(names, delays, strict=True)}

    def plant(u: SX) -> tuple[SX, SX]:
        moved = u - model.u0
        return ca.densify(a @ x + b @ moved + model.drift), ca.densify(c @ x + d @ moved + model.y0)

    inner = [in_samples(delay, period) for delay in inner_delays]
    whole = closed(plant, x, samples(inputs, input_delays), samples(outputs, output_delays), inner)
    kept, u0, zero = whole.registers, model.u0[: len(inputs)], np.zeros(len(model.x0))
    rest = ca.Function("rest", [x, whole.inputs], [kept.at_rest])(zero, u0).full().ravel()
    unknowns = ca.vertcat(x, kept.states, whole.inputs)
    rows = ca.vertcat(whole.update, kept.following, whole.outputs, whole.readings)
    evaluate = ca.Function("linear", [unknowns], [rows, ca.jacobian(rows, unknowns)])
    values, jacobian = (each.full() for each in evaluate(np.concatenate([zero, rest, u0])))
    n, p = len(zero) + len(rest), len(outputs)
    true = LinearModel(
        jacobian[:n, :n],
        jacobian[:n, n:],
        jacobian[n : n + p, :n],
        jacobian[n : n + p, n:],
        (*model.states, *kept.names),
        inputs,
        outputs,
        np.append(model.x0, rest),
        u0,
        values[n : n + p, 0],
        values[:n, 0] - np.append(zero, rest),
        period,
    )
    return true, replace(true, c=jacobian[n + p :, :n], d=jacobian[n + p :, n:])
