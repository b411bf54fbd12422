"""Builds a loop's Task from the nominal study, which has no `actual` in it."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.distributions import parse_distribution
from orchestrator.errors import InputError, located
from orchestrator.master import Link
from orchestrator.master.system import local, owner
from orchestrator.plugin import Task, Vector
from orchestrator.runs.catalog import is_fmu
from orchestrator.runs.plants import CompiledPlant
from orchestrator.runs.wiring import Wiring, stride_of
from orchestrator.study import Signal
from orchestrator.study.schema import LimitSpec

if TYPE_CHECKING:
    from orchestrator.analysis import LinearModel
    from orchestrator.model import Dynamics, Model


def setpoints_of(wiring: Wiring, loop: str) -> dict[str, Signal]:
    """Return a loop's setpoints, in the order of its measurements."""
    spec, setpoints = wiring.document.spec.loops[loop], {}
    for name in filter(spec.setpoints.__contains__, spec.measure):
        with located(f"loops.{loop}.setpoints.{name}"):
            setpoints[name] = wiring.signal(spec.setpoints[name], None)
    return setpoints


def build_task(wiring: Wiring, loop: str) -> Task:
    """Return the Task of a loop."""
    document, grid = wiring.document, wiring.grid
    spec = document.spec.loops[loop]
    setpoints = setpoints_of(wiring, loop)
    nominal = Nominal(wiring, _plants_behind(wiring, [*spec.measure, *spec.actuate]))
    starts = nominal.starts()

    def limits(names: Iterable[str], key: str) -> Vector:
        return _fixed(getattr(spec.limits.get(name) or LimitSpec(), key) for name in names)

    return Task(
        name=loop,
        measure=tuple(spec.measure),
        actuate=tuple(spec.actuate),
        disturbances=tuple(
            name for name in spec.measure if name in starts and name not in spec.actuate
        ),
        controlled=tuple(setpoints),
        period=spec.period or stride_of(document, loop) * grid.step,
        start_time=grid.start,
        stop_time=grid.stop,
        u_start=_fixed(starts[name] for name in spec.actuate),
        u_min=limits(spec.actuate, "min"),
        u_max=limits(spec.actuate, "max"),
        max_move=limits(spec.actuate, "max_move"),
        y_min=limits(spec.measure, "min"),
        y_max=limits(spec.measure, "max"),
        noise=_fixed(spec.noise.get(name, 0.0) for name in spec.measure),
        units={name: wiring.port(name).unit for name in (*spec.measure, *spec.actuate)},
        uncertain={
            name: parse_distribution(text)
            for name, text in document.spec.uncertain.items()
            if owner(name) in nominal.names
        },
        folder=document.folder,
        _setpoints=partial(_trajectory, [setpoints.get(name) for name in spec.measure]),
        _plant=nominal,
    )


def loop_dynamics(task: Task) -> "Dynamics":
    """Return a task's Model from its actuators and measured disturbances to its measurements."""
    from orchestrator.model import dynamics

    inputs = (*task.actuate, *task.disturbances)
    return dynamics(task.model, inputs, task.measure, task.start_time)


def has_events(task: Task) -> bool:
    """Say whether a task's Model has events with memory, which only its FMU can follow."""
    from orchestrator.model import without_events

    model = task.model
    try:
        without_events(model)
    except InputError:
        return True
    return False


def _fixed(values: Iterable[float]) -> Vector:
    """The master clips by these arrays, so a controller must not be able to change them."""
    array = np.array(list(values), dtype=float)
    array.flags.writeable = False
    return array


def _trajectory(signals: list[Signal | None], times: Vector) -> Vector:
    values = np.full((len(times), len(signals)), np.nan)
    for column, signal in enumerate(signals):
        if signal is not None:
            values[:, column] = signal.at(times)
    return values


def _plants_behind(wiring: Wiring, variables: Iterable[str]) -> tuple[str, ...]:
    """Return the plants of these variables, and all that feed them."""
    found = set(map(owner, variables))
    connections = wiring.document.spec.sources.items()
    while more := {owner(out) for into, out in connections if owner(into) in found} - found:
        found |= more
    return tuple(name for name in wiring.plants if name in found)


@dataclass(frozen=True)
class Nominal:
    """Some plants as the controllers believe them to be."""

    wiring: Wiring
    names: tuple[str, ...]

    def starts(self) -> dict[str, float]:
        """Return the noise-free first value of each input that no connection drives."""
        spec, first = self.wiring.document.spec, np.array([self.wiring.grid.start])
        starts: dict[str, float] = {}
        for name in self.names:
            starts |= self._input_starts(self.wiring.plants[name])
        for name in spec.inputs.keys() & starts.keys():
            starts[name] = float(self.wiring.input_signal(name, starts).at(first)[0])
        return {name: value for name, value in starts.items() if name not in spec.connections}

    def model(self) -> "Model":
        """Return the plants' Models, joined by their connections."""
        from orchestrator.model import join

        document, models = self.wiring.document, {}
        for name in self.names:
            with located(f"plants.{name}"):
                models[name] = self.wiring.catalog.model(document, document.spec.plants[name])
        links = {link.target: (link.source, link.factor, link.offset) for link in self._links}
        return join(models, links).with_values(self.starts())

    def dynamics(self, task: Task) -> "Dynamics":
        """Return the Model from the task's inputs to its measurements."""
        return loop_dynamics(task)

    def linear(self, task: Task) -> "LinearModel":
        """Return the linear model: exact from the equations, else by finite differences."""
        from orchestrator.analysis import linearise

        is_alone = len(self.names) == 1 and not self._links
        has_source = not any(is_fmu(self.wiring.plants[name].spec) for name in self.names)
        if has_source and not (is_alone and has_events(task)):
            return linearise(task.dynamics, task.start_time)
        if not is_alone:
            raise InputError(
                f"the loop spans connected plants ({', '.join(self.names)}), and not all have "
                "Modelica source, so they cannot be linearised together.",
                fix="Run `zoh identify`, and give its model to mpc as the option `model`.",
            )
        return self._linear_fmu(task)

    def _input_starts(self, plant: CompiledPlant) -> dict[str, float]:
        starts, wiring = plant.input_starts(plant.spec.parameters), self.wiring
        # A value of `actual` that was compiled in may have set an input's start value.
        if any(map(plant.file.builds_in, plant.spec.actual)):
            with suppress(InputError):  # there may be no plant without it
                nominal = CompiledPlant.of(
                    wiring.document, plant.name, wiring.catalog, actual=False
                ).input_starts(plant.spec.parameters)
                return {name: nominal.get(name, start) for name, start in starts.items()}
        return starts

    @cached_property
    def _links(self) -> list[Link]:
        return [link for link in self.wiring.links() if owner(link.target) in self.names]

    def _linear_fmu(self, task: Task) -> "LinearModel":
        from orchestrator.analysis import linearise_fmu

        (name,), wiring = self.names, self.wiring
        plant = CompiledPlant.of(wiring.document, name, wiring.catalog, actual=False)
        starts: Mapping[str, float] = {local(key): value for key, value in self.starts().items()}
        model = linearise_fmu(
            plant.fmu,
            parameters=plant.parameters(plant.spec.parameters),
            start_inputs=starts,
            inputs=list(map(local, (*task.actuate, *task.disturbances))),
            outputs=list(map(local, task.measure)),
            start_time=task.start_time,
            period=task.period,
        )
        return replace(
            model,
            states=tuple(f"{name}.{state}" for state in model.states),
            inputs=(*task.actuate, *task.disturbances),
            outputs=task.measure,
        )
