"""Checks a study's signals, connections and loops against its compiled plants."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from orchestrator.board import MAX_COLUMNS
from orchestrator.errors import InputError, located, suggest
from orchestrator.fmi import Port, conversion
from orchestrator.master import Grid, Link, System
from orchestrator.master.grid import whole_ratio
from orchestrator.master.row import columns_of
from orchestrator.master.system import local, owner
from orchestrator.runs.building.catalog import Catalog
from orchestrator.runs.building.plants import CompiledPlant
from orchestrator.study import Document, Signal, build_signal
from orchestrator.study.schema import ConnectionSpec, SignalSpec


def grid_of(document: Document) -> Grid:
    """Return a study's time grid."""
    simulation = document.spec.simulation
    with located("simulation"):
        return Grid(simulation.start_time, simulation.stop_time, simulation.step)


def stride_of(document: Document, loop: str) -> int:
    """Return the number of steps in a loop's period."""
    step = document.spec.simulation.step
    period = document.spec.loops[loop].period or step
    if stride := whole_ratio(period, step):
        return stride
    nearest = max(1, round(min(period / step, 1e15))) * step
    raise InputError(
        f"{period:g} is not a whole multiple of the step, {step:g}.",
        place=f"loops.{loop}.period",
        fix=f"The nearest multiple is {nearest:g}; or change simulation.step.",
    )


@dataclass(frozen=True)
class Wiring:
    """A study's plants, with what drives them."""

    document: Document
    catalog: Catalog
    grid: Grid
    plants: Mapping[str, CompiledPlant]

    def open_system(self, scored: Iterable[str]) -> System:
        """Return the system with no loop closed, having checked every name in the study.

        `scored` are more variables to read.
        """
        spec = self.document.spec
        links = self.links()
        read = [link.source for link in links]
        for name, loop in spec.loops.items():
            with located(f"loops.{name}.measure"):
                read += [variable for variable in loop.measure if self.port(variable)]
            with located(f"loops.{name}.actuate"):
                for variable in spec.actuated_inputs(name):
                    self._input_port(variable)
        read += scored
        for name in spec.uncertain:
            with located("uncertain"):
                self._check_uncertain(name)
        plants = {name: plant.runnable(self.grid, read) for name, plant in self.plants.items()}
        signals = {
            name: self.input_signal(name, plants[owner(name)].inputs) for name in spec.inputs
        }
        system = System(
            self.grid,
            spec.simulation.seed,
            spec.simulation.coupling,
            plants,
            signals,
            links,
            coupling_tolerance=spec.simulation.coupling_tolerance,
        )
        self._check_sizes(system)
        return system

    def port(self, name: str) -> Port:
        """Return the port of `plant.variable`, or refuse the name."""
        return self.plants[owner(name)].port(name)

    def origins(self) -> dict[str, str]:
        """Return, for each plant, a phrase that says where its FMU came from."""
        return {name: plant.file.origin for name, plant in self.plants.items()}

    def links(self) -> tuple[Link, ...]:
        """Return the connections, with their unit conversions."""
        links: list[Link] = []
        for target, entry in self.document.spec.connections.items():
            terms = entry if isinstance(entry, list) else [entry]
            with located(f"connections.{target}"):
                links += [self._link(target, term) for term in terms]
                self._check_sum(terms, links[-len(terms) :])
        return tuple(links)

    def input_signal(self, name: str, starts: Mapping[str, float]) -> Signal:
        """Return the signal on an input, which keeps its start value until the signal begins."""
        self._check_signal_keys(name)
        with located("inputs"):
            port = self.port(name)
            if not port.tunable:
                self._input_port(name)
        with located(f"inputs.{name}"):
            signal = self.signal(self.document.spec.inputs[name], starts[name])
            if port.type != "Real" and (
                signal.noise or signal.levels is None or (signal.levels % 1).any()
            ):
                raise InputError(
                    f"the input is of type {port.type}, and takes whole numbers only.",
                    fix="Use steps of whole numbers, with no noise.",
                )
        return signal

    def signal(self, spec: SignalSpec, before: float | None) -> Signal:
        """Return a signal, reading its file once."""
        slack = self.grid.slack
        return self.catalog.once(
            "signal",
            (spec.model_dump_json(), slack, before),
            lambda: build_signal(spec, self.document.locate, slack, before),
        )

    def _check_signal_keys(self, name: str) -> None:
        """A misspelt key of a signal has been read as one more part of the input's name."""
        ports, parts = self.plants[owner(name)].fmu.ports, name.split(".")
        for end in range(2, len(parts)) if local(name) not in ports else ():
            if ".".join(parts[1:end]) in ports:
                raise InputError(
                    "there is no such key.",
                    place=f"inputs.{'.'.join(parts[: end + 1])}",
                    fix=suggest(parts[end], SignalSpec.model_fields),
                )

    def _input_port(self, name: str) -> Port:
        port, plant = self.port(name), self.plants[owner(name)]
        if port.causality != "input":
            kind = {"output": "an output", "local": "an inner variable"}.get(port.causality)
            inputs = (each for each in plant.input_starts({}) if each != name)
            fix = suggest(name, inputs) or "Declare it `input` in the model."
            raise InputError(
                f'"{name}" is {kind or "a parameter"}, not an input.',
                fix="Only [inputs] can drive a tunable parameter." if port.tunable else fix,
            )
        return port

    def _link(self, target: str, term: str | ConnectionSpec) -> Link:
        source = term if isinstance(term, str) else term.source
        if self.port(source).causality == "input" and self.port(target).causality == "output":
            raise InputError(
                "the connection is the wrong way round.", fix=f'Write "{source}" = "{target}".'
            )
        into, out_of = self._input_port(target), self.port(source)
        if into.type != "Real" and out_of.type == "Real":
            raise InputError(
                f'"{source}" is Real, and "{target}" is {into.type}.',
                fix="Convert the value inside one of the models.",
            )
        if not isinstance(term, str):
            return Link(source, target, term.factor, term.offset)
        fmus = (self.plants[owner(name)].fmu for name in (source, target))
        difference = out_of.difference or into.difference
        with located(f'from "{source}"'):
            scale = conversion(out_of.unit, into.unit, *fmus, difference=difference)
        return Link(source, target, *scale)

    def _check_sum(self, terms: Sequence[str | ConnectionSpec], links: Sequence[Link]) -> None:
        """A sum of absolute temperatures depends on the unit that it is taken in."""
        plain = [link for term, link in zip(terms, links, strict=True) if isinstance(term, str)]
        absolute = [link for link in plain if not self.port(link.source).difference]
        if len(absolute) > 1 and any(link.offset for link in absolute):
            raise InputError(
                f"the units of {' and '.join(link.source for link in absolute)} are converted with "
                "an offset, so their sum has no clear meaning.",
                fix="Mark the differences in the models, or give each term a factor and an offset.",
            )

    def _check_uncertain(self, name: str) -> None:
        plant = self.plants[owner(name)]
        if plant.spec.nominal or plant.file.builds_in(local(name)):
            return
        port = self.port(name)
        if port.causality not in ("parameter", "calculated") or port.type != "Real":
            raise InputError(
                f'"{name}" is not a Real parameter.',
                fix="Only those can be uncertain. For a start value, give it a parameter.",
            )

    def _check_sizes(self, system: System) -> None:
        if (count := len(columns_of(system))) > MAX_COLUMNS // 2:
            raise InputError(
                f"there are {count:,} variables to record; the limit is {MAX_COLUMNS // 2:,}.",
                place="plants",
                fix="Record fewer.",
            )
        for name in self.document.spec.loops:
            for plant in map(system.plant_of, self.document.spec.actuated_inputs(name)):
                if stride_of(self.document, name) % plant.stride:
                    raise InputError(
                        f'the period is not a whole multiple of the step of plant "{plant.name}".',
                        place=f"loops.{name}.period",
                        fix=f"Make it a multiple of {plant.stride * self.grid.step:g}.",
                    )
