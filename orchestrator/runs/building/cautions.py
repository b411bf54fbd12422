"""Warnings about a study that can run, but may not mean what its author thinks."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf

from orchestrator.errors import InputError
from orchestrator.fmi import Port, conversion
from orchestrator.master import Grid, System
from orchestrator.runs.building.wiring import Wiring
from orchestrator.study import Signal
from orchestrator.study.schema import SignalSpec


def cautions(wiring: Wiring, system: System) -> Iterator[str]:
    """Yield a sentence for each."""
    grid = system.grid
    for plant in wiring.plants.values():
        yield from (f"{plant.name}: {each}" for each in plant.file.warnings)
    for name, signal in system.signals.items():
        yield from _about(f"the input {name}", signal, wiring.port(name), grid)
    for name, signal in system.named_signals.items():
        if signal.begins > grid.stop:
            yield f"the signal {name} begins at t = {signal.begins:.10g}, after the run has ended."
    for loop in system.loops:
        for what, name, signal in _known_ahead(wiring, loop.task.name):
            unbounded = replace(wiring.port(name), minimum=-inf, maximum=inf)
            yield from _about(f"{loop.task.name}: {what} of {name}", signal, unbounded, grid)
        for name in loop.task.measure:
            if loop.stride % (stride := system.plant_of(name).stride):
                yield (
                    f"{loop.task.name}: {name} changes only every {stride * grid.step:g} s, "
                    "its plant's step, so some samples see an older value."
                )
        for name, signal in loop.setpoints.items():
            what = f"{loop.task.name}: the setpoint of {name}"
            yield from _about(what, signal, wiring.port(name), grid)
            if grid.start + grid.slack < signal.begins <= grid.stop and signal.levels is not None:
                yield f"{what} begins at t = {signal.begins:g}; its first value holds until then."


def _known_ahead(wiring: Wiring, loop: str) -> Iterator[tuple[str, str, Signal]]:
    """Yield what each forecast and limit that is a signal is, its variable, and the signal."""
    study = wiring.document.spec
    entries: list[tuple[str, str, object]] = [
        ("the forecast", name, given) for name, given in study.loops[loop].forecast.items()
    ]
    for name, limit in study.loops[loop].limits.items():
        variable = (study.driven_setpoint(name) or (loop, name))[1]
        entries += [("the min", variable, limit.min), ("the max", variable, limit.max)]
    for what, name, given in entries:
        spec = study.signals[given] if isinstance(given, str) else given
        if isinstance(spec, SignalSpec):
            yield what, name, wiring.signal(spec, None)


def _about(what: str, signal: Signal, port: Port, grid: Grid) -> Iterator[str]:
    if signal.begins > grid.stop:
        yield f"{what} begins at t = {signal.begins:.10g}, after the run has ended."
    if not _same_unit(signal.unit, port.unit):
        yield (
            f'{what} is in "{port.unit}", and its file says "{signal.unit}". '
            "The numbers are used as they stand."
        )
    levels = signal.levels
    if levels is not None and not port.minimum <= levels.min() <= levels.max() <= port.maximum:
        yield f"{what} leaves its declared range, {port.minimum:g} to {port.maximum:g}."


def _same_unit(one: str, other: str) -> bool:
    try:
        factor, offset = conversion(one, other)
    except InputError:
        return False
    return abs(factor - 1) < 1e-12 and offset == 0
