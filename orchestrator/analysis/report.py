"""The report of an analysis: step responses, Bode plots, poles and zeros, and the loops."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.analysis.linear_model import Array, LinearModel
from orchestrator.analysis.margins import Complex, frequency_response, telling_frequencies
from orchestrator.analysis.wording import with_unit
from orchestrator.results import page
from orchestrator.results.explorer import Curves, Strip, explorer
from orchestrator.results.figures import png
from orchestrator.results.plots import plot_curves

if TYPE_CHECKING:
    from orchestrator.analysis.findings import Analysis

_MOST_SIGNALS, _MOST_SHOWN, _STEP_POINTS = 24, 4, 600
_FREQUENCY = "frequency [rad/s]"
_PARTS = (("gain", "dB"), ("phase", "°"))


def sections(analysis: "Analysis", roots: bytes, *, interactive: bool) -> Iterator[page.Html]:
    """Yield the report's parts. `roots` is the PNG of the poles, zeros and operating window."""

    def chart(strips: Sequence[Strip], runs: Sequence[Curves], kind: str, axis: str) -> page.Html:
        still = png(plot_curves(strips, runs, axis, logarithmic=axis == _FREQUENCY))
        if not interactive:
            return page.image(still, f"Curves against {axis}")
        return explorer(strips, runs, still, kind=kind, axis=axis, logarithmic=axis == _FREQUENCY)

    yield from (page.paragraph(warning, "warning") for warning in analysis.warnings)
    if analysis.loops:
        head, *lines = analysis.margin_lines()
        yield page.heading("The sampled loop")
        yield page.table(head, lines, range(3, len(head)))
        yield page.paragraph(
            "The loop is broken at the plant's input, with its dead times and no saturation. "
            "S is the sensitivity, T the complementary sensitivity, and L the loop gain."
        )
        yield chart(*_loops(analysis), "controllers", _FREQUENCY)
    whole = analysis.model
    model = whole.select(whole.inputs[:_MOST_SIGNALS], whole.outputs[:_MOST_SIGNALS])
    if model.d.size:
        yield page.heading("Step responses of the plant")
        yield page.paragraph("The change of each output after an input rises by one of its units.")
        yield chart(*_steps(model, analysis), "inputs", "time [s]")
        yield page.heading("Bode plots of the plant")
        yield chart(*_bode(model, analysis), "inputs", _FREQUENCY)
    yield page.heading("Poles and zeros")
    yield page.image(roots, "The operating window, and the poles and zeros")
    yield page.listing("The operating point, matrices, gains and transfer functions", str(analysis))


def step_response(model: LinearModel, poles: Complex) -> tuple[Array, Array]:
    """Return times in seconds, and the unit step responses, (times, outputs, inputs)."""
    rates = poles if model.period is None else np.log(poles[poles != 0] + 0j) / model.period
    slight = 1e-9 * abs(rates).max(initial=0)
    rates = rates[abs(rates) > slight]
    if (growing := rates.real[rates.real > slight]).size:
        duration = 3 / growing.max()
    else:  # until the slowest mode has settled, or has swung some tens of times
        duration = (6 / np.maximum(-rates.real, abs(rates) / 30)).max(initial=0) or 1.0
    step = duration / _STEP_POINTS
    step = step if model.period is None else model.period * np.ceil(step / model.period)
    sampled, count = model.discretise(step), max(round(duration / step), 20)
    state, outputs = np.zeros_like(model.b), []
    for _ in range(count + 1):
        outputs.append(model.c @ state + model.d)
        state = sampled.a @ state + sampled.b
    return step * np.arange(count + 1), np.array(outputs)


def _steps(model: LinearModel, analysis: "Analysis") -> tuple[list[Strip], list[Curves]]:
    times, outputs = step_response(model, analysis.poles)
    strips = [
        Strip(name, analysis.units.get(name, ""), shown=row < _MOST_SHOWN)
        for row, name in enumerate(model.outputs)
    ]
    return strips, [
        Curves(
            with_unit(name, analysis.units),
            {
                it.name: {"time": times, "value": outputs[:, row, column]}
                for row, it in enumerate(strips)
            },
        )
        for column, name in enumerate(model.inputs)
    ]


def _bode(model: LinearModel, analysis: "Analysis") -> tuple[list[Strip], list[Curves]]:
    zeros = (analysis.controlled or analysis.measured).zeros
    frequencies = telling_frequencies(np.concatenate([analysis.poles, zeros]), model.period)
    frequencies = frequencies[:: 1 + len(frequencies) * model.d.size // 200_000]
    response, strips = frequency_response(model)(frequencies), []
    runs: list[dict[str, dict[str, Array]]] = [{} for _ in model.inputs]
    for row, name in enumerate(model.outputs):
        pair = [
            Strip(f"{name}: {what}", unit, shown=2 * row < _MOST_SHOWN) for what, unit in _PARTS
        ]
        strips += pair
        for column, curves in enumerate(runs):
            for strip, values in zip(pair, _gain_and_phase(response[:, row, column]), strict=True):
                curves[strip.name] = {"time": frequencies, "value": values}
    return strips, [Curves(name, curves) for name, curves in zip(model.inputs, runs, strict=True)]


def _loops(analysis: "Analysis") -> tuple[list[Strip], list[Curves]]:
    strips, runs = {name: Strip(name, "dB") for name in ("S", "T")}, []
    for loop in analysis.loops:
        values = {"S": _decibels(loop.sensitivity), "T": _decibels(loop.complementary)}
        for column, margin in enumerate(loop.margins[:_MOST_SIGNALS]):
            stem = "L" if len(loop.margins) == 1 else f"L of {margin.actuator}"
            curves = _gain_and_phase(loop.open_loop[:, column])
            for (what, unit), curve, level in zip(_PARTS, curves, (0.0, -180.0), strict=True):
                name = f"{stem}: {what}"
                strips[name], values[name] = Strip(name, unit, False, [level], column < 2), curve
        traces = {name: {"time": loop.frequencies, "value": it} for name, it in values.items()}
        runs.append(Curves(loop.controller, traces))
    return list(strips.values()), runs


def _decibels(gains: Array) -> Array:
    return 20 * np.log10(np.where(gains > 0, gains, np.nan))


def _gain_and_phase(response: Complex) -> tuple[Array, Array]:
    """The phase is unwrapped, and starts between -315 and 45 degrees."""
    phase = np.degrees(np.unwrap(np.angle(np.nan_to_num(response))))
    phase -= 360 * (phase[0] > 45)
    return _decibels(abs(response)), np.where(abs(response) > 0, phase, np.nan)
