"""Turns a study's plant into one that the master can start, and checks names against its FMU."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from orchestrator.compilers.rebuilds import scalars
from orchestrator.errors import InputError, located, suggest
from orchestrator.fmi import Fmu, Port, Value
from orchestrator.master import Grid, Plant
from orchestrator.master.grid import MAX_STEPS, whole_ratio
from orchestrator.master.system import local, owner
from orchestrator.runs.building.catalog import Catalog, PlantFile, is_fmu
from orchestrator.study import Document, PlantSpec
from orchestrator.study.arrays import whole_name


@dataclass(frozen=True)
class CompiledPlant:
    """A study's plant with its FMU."""

    name: str
    spec: PlantSpec
    file: PlantFile
    fmu: Fmu
    driven: frozenset[str] = frozenset()
    """Its variables that a signal, connection or loop drives, by the FMU's names."""

    @classmethod
    def of(
        cls, document: Document, name: str, catalog: Catalog, *, actual: bool
    ) -> "CompiledPlant":
        """Compile a plant as it really is, or as the controllers believe it to be."""
        spec = document.spec.plants[name]
        spec = spec if actual else spec.model_copy(update={"actual": {}})
        with located(f"plants.{name}"):
            file = catalog.plant_file(document, spec, spec.true_values)
            plant = cls(name, spec, file, catalog.fmu(file), _driven(document, name))
            values = plant.parameters(spec.true_values)
            plant = replace(plant, fmu=plant.fmu.resized(values))
        for key, table in (("parameters", spec.parameters), ("actual", spec.actual)):
            with located(f"plants.{name}.{key}"):
                plant.fmu.check_values(plant.parameters(table))
                plant.input_starts(table)
        return plant

    def parameters(self, values: Mapping[str, Value]) -> dict[str, Value]:
        """Return those of the values that are set on the FMU as parameters."""
        return {
            name: value
            for name, value in values.items()
            if name not in self.file.built_in and not self._is_input(name)
        }

    def input_starts(self, values: Mapping[str, Value]) -> dict[str, float]:
        """Return every numeric input's start value: the FMU's, unless `values` has one.

        An input with several names has one entry. A tunable parameter that is driven is an input.
        """
        starts = {}
        given = dict(each for name, value in values.items() for each in scalars(name, value))
        ports = self.fmu.ports
        given = {ports[it].alias_of or it: value for it, value in given.items() if it in ports}
        for first_name, name in self._inputs.items():
            port = ports[name]
            start = given.get(first_name, ports[first_name].start or port.start or 0.0)
            if isinstance(start, str):  # an enumeration's literal
                known = port.start if self.file.builds_in(name) else start
                start = dict(port.choices).get(start, known)
            if not isinstance(start, int | float):
                raise InputError(f'the input "{name}" needs a number, not {start!r}.')
            starts[f"{self.name}.{name}"] = float(start)
        return starts

    def port(self, name: str) -> Port:
        """Return the port of `plant.variable`, or refuse the name."""
        port = self.fmu.ports.get(local(name))
        if port is None:
            raise self._unknown(name)
        if port.type == "String":
            raise InputError(f'"{name}" is a string.', fix="Only numbers can be signals.")
        return port

    def runnable(self, grid: Grid, read: Iterable[str]) -> Plant:
        """Return the master's plant. `read` are the study's measured and connected variables."""
        spec, values = self.spec, self.spec.true_values
        inputs = self.input_starts(values)
        watched = [
            f"{self.name}.{name}"
            for name, port in self.fmu.ports.items()
            if port.causality == "output" and port.type != "String"
        ]
        watched += [name for name in read if owner(name) == self.name]
        with located(f"plants.{self.name}.record"):
            recorded = [name for pattern in spec.record for name in self._matches(pattern)]
        with located(f"plants.{self.name}.step"):
            stride, substeps = _rates(spec.step or grid.step, grid)
        return Plant(
            self.name,
            self.fmu,
            self.parameters(values),
            inputs,
            tuple(name for name in dict.fromkeys(watched + recorded) if name not in inputs),
            frozenset(watched),
            spec.tolerance,
            spec.interface,
            stride,
            substeps,
        )

    def _unknown(self, name: str) -> InputError:
        spec, ports = self.spec, self.fmu.ports
        if elements := [each for each in ports if whole_name(each) == local(name)]:
            return InputError(
                f'"{name}" is an array.',
                fix=f'Name each element, such as "{self.name}.{elements[0]}".',
            )
        nearest = suggest(local(name), ports).replace(' "', f' "{self.name}.', 1)
        listing = f'"{spec.source}"' if " " in (spec.source or "") else spec.source or spec.model
        if spec.source and spec.model and not is_fmu(spec):
            listing = f"{listing} --model {spec.model}"
        return InputError(
            f'"{name}" is not a variable of {spec.model or self.fmu.name}.',
            fix=f"{nearest} `zoh info {listing}` lists them all.".strip(),
        )

    @cached_property
    def _inputs(self) -> dict[str, str]:
        """For the first name of each input, the name that the study drives it by."""
        ports = self.fmu.ports
        chosen = {it: it for it in filter(self._is_input, ports) if not ports[it].alias_of}
        taken: dict[str, str] = {}
        for name in sorted(self.driven & ports.keys()):
            port = ports[name]
            if port.type == "String" or not (port.causality == "input" or port.tunable):
                continue
            if (other := taken.setdefault(port.alias_of or name, name)) != name:
                raise InputError(
                    f'"{self.name}.{name}" has two sources: it is an alias of '
                    f'"{self.name}.{other}", which is driven too.',
                    fix="Remove one of them.",
                )
        return chosen | taken

    def _is_input(self, name: str) -> bool:
        port = self.fmu.ports.get(name)
        return port is not None and port.causality == "input" and port.type != "String"

    def _matches(self, pattern: str) -> list[str]:
        # Not fnmatch: brackets are part of names such as T[2]. A bare T takes the whole array.
        wild = re.sub(r"(\\\*)+", ".*", re.escape(pattern)).replace(r"\?", ".")
        matcher = re.compile(rf"{wild}(\[[\d,]+\])?")
        names = [name for name, port in self.fmu.ports.items() if port.type != "String"]
        found = [name for name in names if matcher.fullmatch(name)] or [
            name for name in names if matcher.fullmatch(f"{self.name}.{name}")
        ]
        if not found:
            raise InputError(
                f'"{pattern}" matches no variable of {self.spec.model or self.fmu.name}.',
                fix=suggest(pattern, names),
            )
        return [f"{self.name}.{name}" for name in found]


def _driven(document: Document, plant: str) -> frozenset[str]:
    spec = document.spec
    actuators = (name for loop in spec.loops.values() for name in loop.actuate)
    names = (*spec.inputs, *spec.connections, *actuators)
    return frozenset(local(name) for name in names if owner(name) == plant)


def _rates(step: float, grid: Grid) -> tuple[int, int]:
    if stride := whole_ratio(step, grid.step):
        return stride, 1
    substeps = whole_ratio(grid.step, step)
    if substeps is None:
        raise InputError(
            f"{step:g} is neither a whole multiple nor a whole fraction of the study's step, "
            f"{grid.step:g}.",
            fix="Change one of the two.",
        )
    if substeps * grid.steps > MAX_STEPS:
        raise InputError(f"this makes more than {MAX_STEPS:,} steps.", fix="Raise it.")
    return 1, substeps
