"""Analyses and identifies the plant of a study's loop."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from orchestrator.analysis import Analysis, Identification
from orchestrator.analysis.black_box import BlackBox
from orchestrator.analysis.field import Field, extrapolated, field_of
from orchestrator.analysis.identification.campaign import signals_of, step_tests
from orchestrator.analysis.identification.experiment import Rig
from orchestrator.analysis.identification.identify import check_order, identification
from orchestrator.analysis.identification.logs import logged_tests
from orchestrator.analysis.survey import Subject, survey
from orchestrator.errors import InputError, located
from orchestrator.master import Board, Grid, Message, Recording
from orchestrator.master.stepping import Stepper
from orchestrator.master.system import local, owner
from orchestrator.plugin import Task, Vector
from orchestrator.runs.building.assembly import Assembly
from orchestrator.runs.building.catalog import is_fmu
from orchestrator.runs.building.plants import CompiledPlant
from orchestrator.runs.building.provenance import empty_record, input_files
from orchestrator.runs.jobs.linear_loops import with_loops
from orchestrator.runs.loops.nominal import has_events
from orchestrator.study import LoopSpec, PlantSpec, Signal

SIZES = (10.0, 25.0, 50.0)

File = str | PathLike[str]


def analyze(assembly: Assembly, loop: str | None = None) -> Analysis:
    """Return the analysis of a loop's nominal plant."""
    assembly = with_a_loop(assembly, loop)
    task, signals = assembly.task(loop), assembly.open_system.signals

    def inputs_at(time: float) -> dict[str, float]:
        return {name: float(signal.at(np.array([time]))[0]) for name, signal in signals.items()}

    with located(assembly.document.label), _equations(assembly, task) as field:
        found = survey(Subject(assembly.document.title, task, field, inputs_at))
    return with_loops(found, assembly, task)


def identify(
    assembly: Assembly,
    loop: str | None = None,
    *,
    data: File | Sequence[File] = (),
    sizes: Sequence[float] = SIZES,
    duration: float | None = None,
    order: int | None = None,
    board: Board | None = None,
    send: Callable[[Message], None] = lambda message: None,
) -> Identification:
    """Identify a loop's real plant, from step tests on it or from those in the tables `data`."""
    check_order(order)
    paths = [Path(data)] if isinstance(data, str | PathLike) else list(map(Path, data))
    if paths and (duration is not None or tuple(sizes) != SIZES):
        raise InputError("sizes and a duration are for tests that zoh runs, not for data.")
    assembly = with_a_loop(assembly, loop)
    task, starts, document = assembly.task(loop), _starts(assembly), assembly.document
    if paths:
        starts = dict(zip(task.actuate, task.u_start.tolist(), strict=True)) | starts
        campaign = logged_tests(task, paths, starts)
        if task.delays:
            campaign.warnings.append(
                "the model holds whatever dead time the logs show, and controllers add the loop's "
                "`delay` to it. Remove that key where the logs hold it already."
            )
    else:
        with located(document.label):
            rig = rig_of(assembly, task, board or Board(), send)
            campaign = step_tests(task, rig, sizes, duration, document.spec.simulation.seed)
    sources = input_files(assembly.wiring)
    return identification(document.title, task, campaign, order, starts, sources)


def with_a_loop(assembly: Assembly, loop: str | None) -> Assembly:
    """Give a study with no loop one from all its free Real inputs to all its outputs."""
    spec = assembly.document.spec
    if spec.loops or loop is not None:
        return assembly
    wiring, plants = assembly.wiring, assembly.open_system.plants.values()
    free = (name for plant in plants for name in plant.inputs if name not in spec.connections)
    whole = LoopSpec.model_construct(
        measure=[name for plant in plants for name in plant.outputs],
        actuate=[name for name in free if wiring.port(name).type == "Real"],
    )
    spec = spec.model_copy(update={"loops": {"all": whole}})
    return Assembly(replace(assembly.document, spec=spec), assembly.catalog)


def _starts(assembly: Assembly) -> dict[str, float]:
    """Return the noise-free first value of every input of the real plants."""
    system = assembly.open_system
    starts = {name: u for plant in system.plants.values() for name, u in plant.inputs.items()}
    first = np.array([system.grid.start])
    return starts | {name: float(signal.at(first)[0]) for name, signal in system.signals.items()}


@contextmanager
def _equations(assembly: Assembly, task: Task) -> Iterator[Field]:
    """Yield the nominal plant, with the study's signals as inputs after the loop's own."""
    document, wiring, linear = assembly.document, assembly.wiring, task.linear
    signals = (name for name in document.spec.inputs if wiring.port(name).type == "Real")
    inputs = list(dict.fromkeys((*linear.inputs, *signals)))
    name = owner((*task.measure, *task.actuate, *wiring.plants)[0])
    if linear.period is not None:
        yield extrapolated(linear)
    elif not _is_black_box(document.spec.plants[name], task):
        from orchestrator.model import dynamics

        free = {each.name for each in (*task.model.inputs, *task.model.parameters)}
        inputs = [each for each in inputs if each in free]
        yield field_of(dynamics(task.model, inputs, task.measure, task.start_time), task.start_time)
    else:
        inputs = [each for each in inputs if owner(each) == name]
        plant = CompiledPlant.of(document, name, assembly.catalog, actual=False)
        starts = plant.input_starts(plant.spec.parameters)
        starts |= {k: u for k, u in _starts(assembly).items() if k in document.spec.inputs}
        box = BlackBox(
            plant.fmu,
            plant.parameters(plant.spec.parameters),
            {local(key): u for key, u in starts.items() if owner(key) == name},
            tuple(map(local, inputs)),
            tuple(map(local, task.measure)),
            task.start_time,
        )
        with box.field() as field:
            assert field is not None, "the linear model is continuous only if there are equations"
            yield replace(field, states=linear.states, inputs=tuple(inputs), outputs=task.measure)


def _is_black_box(plant: PlantSpec, task: Task) -> bool:
    return plant.nominal is None and (is_fmu(plant) or has_events(task))


def rig_of(assembly: Assembly, task: Task, board: Board, send: Callable[[Message], None]) -> Rig:
    """Return the real plants with every loop open, and the other inputs at their first values."""
    (inputs, outputs), system, starts = signals_of(task), assembly.open_system, _starts(assembly)
    for name in inputs:
        if assembly.document.spec.driven_setpoint(name):
            raise InputError(
                f'"{name}" is a setpoint, and the tests are made with every loop open.',
                fix="Name the inner loop with --loop, or give logs as --data.",
            )
        if (kind := assembly.wiring.port(name).type) != "Real":
            raise InputError(f'"{name}" is of type {kind}, and only Real inputs can be stepped.')
    start, step = system.grid.start, system.grid.step
    stride = round(task.period / step)

    def held(values: Vector) -> Signal:
        def at(times: Vector) -> Vector:
            rows = ((times - start) / step).round().astype(int) // stride
            return values[np.minimum(rows, len(values) - 1)]

        return Signal(at, 0.0)

    def simulate(u: Vector) -> Vector:
        values: Mapping[str, Vector] = {name: np.array([starts[name]]) for name in system.signals}
        values = {**values, **dict(zip(inputs, u.T, strict=True))}
        test = replace(
            system,
            grid=Grid(start, start + len(u) * stride * step, step),
            signals={name: held(each) for name, each in values.items()},
        )
        recording = Recording(board)

        def receive(message: Message) -> None:
            recording.receive(message)
            send(message)

        timeout = assembly.document.spec.simulation.timeout
        list(Stepper(test, empty_record(assembly.wiring, test), board, receive, timeout).samples())
        rows = recording.finish().rows
        return np.column_stack([rows.column(name)[::stride][: len(u)] for name in outputs])

    guess = round((task.stop_time - task.start_time) / task.period)
    return Rig(simulate, np.array([starts[name] for name in inputs]), guess)
