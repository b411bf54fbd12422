"""Describes a run before its first row: its columns, and what is needed to repeat it."""

import platform
import re
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from orchestrator.master import Loop, System
from orchestrator.master.columns import limit_columns, move_column
from orchestrator.master.row import columns_of, measured_column, setpoint_column
from orchestrator.results.events import changes, onsets
from orchestrator.results.record import Limit, LoopRecord, Record
from orchestrator.results.rows import Rows
from orchestrator.runs.building.cautions import cautions
from orchestrator.runs.building.wiring import Wiring
from orchestrator.runs.plugins.adapters import is_controller_like
from orchestrator.runs.plugins.loading import file_of
from orchestrator.study import Document, Signal
from orchestrator.version import __version__

_LIBRARIES = ("casadi", "fmpy", "numpy", "rumoca", "scipy")


def empty_record(wiring: Wiring, system: System) -> Record:
    """Return the record of a run that has no rows yet."""
    document, plants = wiring.document, system.plants.values()
    inputs = tuple(name for plant in plants for name in plant.inputs)
    outputs = tuple(name for plant in plants for name in plant.outputs)
    units = {"time": "s"} | {name: wiring.port(name).unit for name in (*inputs, *outputs)}
    for task in (loop.task.extended for loop in system.loops):
        units |= {setpoint_column(task.name, name): units[name] for name in task.controlled}
        units |= {measured_column(task.name, name): units[name] for name in task.measure}
        units |= {move_column(task, name): task.units[name] for name in task.actuate}
        units |= {it: task.units[it.split(".", 2)[2]] for it in limit_columns(task)}
    units |= {name: signal.unit for name, signal in system.named_signals.items()}
    columns = columns_of(system)
    units = {name: units[name] for name in columns if name in units}
    provenance = {
        "study": resolved(document),
        "folder": str(document.folder),
        "seed": system.seed,
        "plants": {
            name: {
                "compiler": plant.file.compiler,
                "compiler_version": plant.file.compiler_version,
                "source_hash": plant.file.source_hash,
            }
            for name, plant in wiring.plants.items()
        },
        "versions": versions(),
    }
    return Record(
        document.title,
        Rows(columns),
        inputs,
        outputs,
        units,
        tuple(_loop_record(document, system, loop) for loop in system.loops),
        warnings=tuple(cautions(wiring, system)),
        provenance=provenance,
        signals=tuple(system.named_signals),
        scores={score.key: score.column for score in system.scores},
        sources=input_files(wiring),
        events={
            name: _changes_of(signal, system)
            for name, signal in system.signals.items()
            if signal.noise and system.loops
        },
    )


def _changes_of(signal: Signal, system: System) -> tuple[float, ...]:
    """Return when a signal begins to change, noise aside."""
    grid, size = system.grid, 1 << 16
    spans = (np.arange(at, min(at + size, grid.steps) + 1) for at in range(0, grid.steps, size))
    pieces = ((times, signal.at(times)) for times in map(grid.times, spans))
    found = changes(pieces, min(loop.task.period for loop in system.loops))
    return onsets(found, grid.start)


def resolved(document: Document) -> dict[str, Any]:
    """Return the study as JSON can hold it, with every change made and the time keys filled in."""
    return as_json({**document.data, "simulation": document.spec.simulation.model_dump()})


@cache
def versions() -> dict[str, str]:
    """Return the versions of all that can change a result."""
    found = {name: version(name) for name in _LIBRARIES}
    return {"zoh": __version__, "python": platform.python_version(), **found}


def table_names(document: Document) -> list[str]:
    """Return the data files of the study's signals and identified models, as it writes them."""
    spec = document.spec
    nominals = (plant.nominal for plant in spec.plants.values() if plant.nominal)
    models = [each.source for each in nominals if each.source and each.is_identified]
    return [signal.file for signal in spec.every_signal() if signal.file] + models


def input_files(wiring: Wiring) -> tuple[Path, ...]:
    """Return the user's files that a study reads."""
    document = wiring.document
    nominals = (plant.nominal for plant in document.spec.plants.values())
    paths = [
        document.path,
        *(path for plant in wiring.plants.values() for path in plant.file.sources),
        *(document.locate(each.source) for each in nominals if each and each.source),
        *map(document.locate, table_names(document)),
        *(file_of(each.type, document) for each in document.spec.controllers.values()),
    ]
    return tuple(dict.fromkeys(path for path in paths if path is not None))


def as_json(value: Any) -> Any:
    """Return a value of a study as JSON can hold it. An object is named, and no more."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {key: as_json(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [as_json(inner) for inner in value]
    if isinstance(value, type | FunctionType):
        return f"{value.__module__}:{value.__qualname__}"
    if is_controller_like(value):
        return f"<{type(value).__module__}:{type(value).__qualname__}>"
    return re.sub(" at 0x[0-9a-fA-F]+", "", repr(value))


def _loop_record(document: Document, system: System, loop: Loop) -> LoopRecord:
    task = loop.task.extended
    outputs = zip(task.measure, task.y_min.tolist(), task.y_max.tolist(), strict=True)
    limits = {name: Limit(low, high) for name, low, high in outputs}
    actuators = (each.tolist() for each in (task.u_min, task.u_max, task.max_move))
    limits |= dict(zip(task.actuate, map(Limit, *actuators), strict=True))
    stated = list(document.spec.loops[task.name].limits)
    starts = dict(zip(task.actuate, task.u_start.tolist(), strict=True))
    for plant in system.plants.values():
        starts |= plant.inputs
    return LoopRecord(
        task.name,
        loop.controller_name,
        loop.task.measure,
        task.actuate,
        task.controlled,
        {
            name: limits[name]
            for name in (*stated, *limits)
            if name in stated or limits[name] != Limit()
        },
        tuple(starts[name] for name in task.actuate),
        task.period,
        setup_seconds=loop.setup_seconds,
    )
