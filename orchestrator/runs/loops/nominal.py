"""The plants behind a loop, as its controllers believe them to be: with no `actual` in them."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.errors import InputError, located, suggest
from orchestrator.master import Link
from orchestrator.master.system import local, owner, ties
from orchestrator.plugin import Task
from orchestrator.runs.building.catalog import is_fmu
from orchestrator.runs.building.plants import CompiledPlant
from orchestrator.runs.building.wiring import Wiring
from orchestrator.runs.loops.cascades import inner_links, inner_model
from orchestrator.runs.loops.stand_ins import identified_model, stand_in_model

if TYPE_CHECKING:
    from orchestrator.analysis import LinearModel
    from orchestrator.model import Dynamics, Model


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


@dataclass(frozen=True)
class Nominal:
    """The plants that a loop's variables belong to, and all that feed those."""

    wiring: Wiring
    variables: tuple[str, ...]
    """The plant variables that the loop's task names, and those of the inner loops."""
    inner: tuple[Task, ...]
    """The loops whose setpoints it drives, directly or through others."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The plants' names."""
        found = set(map(owner, self.variables)) or set(self.wiring.plants)
        connections = self.wiring.document.spec.sources
        while more := {owner(out) for into, out in connections if owner(into) in found} - found:
            found |= more
        return tuple(name for name in self.wiring.plants if name in found)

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
        return self._joined

    @cached_property
    def _joined(self) -> "Model":
        from orchestrator.model import join

        models = {name: self._model_of(name) for name in self.names}
        inputs = {f"{name}.{each.name}" for name in models for each in models[name].inputs}
        # A simple model may leave out an input of the plant that it stands for.
        links = (
            link
            for link in self._links
            if link.target in inputs or not self._has_stand_in(owner(link.target))
        )
        models |= {task.name: inner_model(self.wiring, task) for task in self.inner}
        joined = join(models, ties([*links, *chain(*map(inner_links, self.inner))]))
        moved = {name for task in self.inner for name in task.actuate}
        self._require(self.variables, joined.variables)
        return joined.with_values(
            {
                name: start
                for name, start in self.starts().items()
                if name not in moved and (name in inputs or not self._has_stand_in(owner(name)))
            }
        )

    def dynamics(self, task: Task) -> "Dynamics":
        """Return the Model from the task's inputs to its measurements."""
        return loop_dynamics(task)

    def linear(self, task: Task) -> "LinearModel":
        """Return the linear model: exact from the equations, else by finite differences."""
        from orchestrator.analysis import linearise

        specs = [self.wiring.plants[name].spec for name in self.names]
        is_alone = len(specs) == 1 and not self._links and not self.inner
        if is_alone and (stand_in := specs[0].nominal) and stand_in.is_identified:
            return self._in_study_names(
                task, identified_model(self.wiring, self.names[0], stand_in)
            )
        has_source = all(spec.nominal or not is_fmu(spec) for spec in specs)
        if has_source and not (is_alone and not specs[0].nominal and has_events(task)):
            return linearise(task.dynamics, task.start_time)
        if not is_alone:
            raise InputError(
                f"the loop spans several plants or loops, and not all of {', '.join(self.names)} "
                "have Modelica source, so they cannot be linearised together.",
                fix="Give each FMU a model in [plants.NAME.nominal], such as from `zoh identify`.",
            )
        return self._in_study_names(task, self._linear_fmu(task))

    def _has_stand_in(self, plant: str) -> bool:
        return self.wiring.plants[plant].spec.nominal is not None

    def _model_of(self, name: str) -> "Model":
        spec = self.wiring.document.spec.plants[name]
        if spec.nominal is not None:
            return stand_in_model(self.wiring, name, spec.nominal)
        with located(f"plants.{name}"):
            return self.wiring.catalog.model(self.wiring.document, spec)

    def _require(self, wanted: Iterable[str], known: Iterable[str]) -> None:
        """Refuse a stand-in that lacks a variable of the task."""
        for name in wanted:
            if self._has_stand_in(plant := owner(name)) and name not in known:
                others = [local(each) for each in known if owner(each) == plant]
                raise InputError(
                    f'the loop needs "{name}", and this model has no "{local(name)}".',
                    place=f"plants.{plant}.nominal",
                    fix=f'Add ports = {{ "{local(name)}" = "ITS NAME" }}. '
                    + suggest(local(name), others),
                )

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
        return linearise_fmu(
            plant.fmu,
            parameters=plant.parameters(plant.spec.parameters),
            start_inputs=starts,
            inputs=list(map(local, (*task.actuate, *task.disturbances))),
            outputs=list(map(local, task.measure)),
            start_time=task.start_time,
            period=task.period,
        )

    def _in_study_names(self, task: Task, model: "LinearModel") -> "LinearModel":
        """Return a lone plant's linear model, from the task's inputs to its measurements."""
        from orchestrator.analysis.idle_states import without_idle_modes

        states, inputs, outputs = (
            tuple(f"{self.names[0]}.{name}" for name in group)
            for group in (model.states, model.inputs, model.outputs)
        )
        echoed = [index for index, name in enumerate(inputs) if name not in outputs]
        model = replace(
            model,
            states=states,
            inputs=inputs,
            outputs=(*outputs, *(inputs[index] for index in echoed)),
            c=np.vstack([model.c, np.zeros((len(echoed), len(states)))]),
            d=np.vstack([model.d, np.eye(len(inputs))[echoed]]),
            y0=np.append(model.y0, model.u0[echoed]),
        )
        self._require(self.variables, model.outputs)
        model = model.select((*task.actuate, *task.disturbances), task.measure)
        return without_idle_modes(model) if task.is_extended else model
