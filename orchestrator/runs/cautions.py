"""Warnings about a study that can run, but may not mean what its author thinks."""

from collections.abc import Iterator

from orchestrator.errors import InputError
from orchestrator.fmi import Port, conversion
from orchestrator.master import Grid, System
from orchestrator.runs.wiring import Wiring
from orchestrator.study import Signal


def cautions(wiring: Wiring, system: System) -> Iterator[str]:
    """Yield a sentence for each."""
    grid = system.grid
    for name, signal in system.signals.items():
        yield from _about(f"the input {name}", signal, wiring.port(name), grid)
    for loop in system.loops:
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
