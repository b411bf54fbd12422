"""What an FMU says of itself, as plain data that is the same for FMI 1, 2 and 3."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import prod

from orchestrator.errors import InputError, suggest
from orchestrator.fmi.interface import Interface, Port, Unit

MAX_SCALARS = 2_000_000


@dataclass(frozen=True)
class Variable:
    """A variable as the FMU addresses it: a scalar or a whole array."""

    port: Port
    """The scalar or, for an array, what its elements share."""
    reference: int
    kind: str
    """The end of the names of its get and set functions, such as "Real" or "UInt8"."""
    variability: str
    initial: str
    structural: bool = False
    negated: bool = False
    """Whether it is minus the value at its reference, as an alias in FMI 1 may be."""
    nominal: float = 1.0
    shape: tuple[int, ...] = ()
    sized_by: tuple[str | None, ...] = ()
    """For each dimension, the variable that gives its length, if one does."""
    starts: tuple[float | str, ...] = ()
    """An array's start values: one for each element, one for all, or none."""

    @property
    def size(self) -> int:
        """The number of scalars."""
        return prod(self.shape)

    def ports(self) -> Iterator[Port]:
        """Yield its scalars in the FMU's order, in which the last index runs fastest."""
        if not self.shape:
            yield self.port
            return
        if not self.size:  # another of its dimensions may still be vast
            return
        starts = self.starts * self.size if len(self.starts) == 1 else self.starts
        indices = product(*(range(1, length + 1) for length in self.shape))
        for offset, index in enumerate(indices):
            place = f"[{','.join(map(str, index))}]"
            first_name = self.port.alias_of and self.port.alias_of + place
            start = starts[offset] if len(starts) == self.size else None
            yield replace(self.port, name=self.port.name + place, start=start, alias_of=first_name)


@dataclass(frozen=True)
class Element:
    """Where one scalar is found."""

    port: Port
    variable: Variable
    offset: int


@dataclass(frozen=True)
class Clock:
    """An input clock of FMI 3. A triggered one is also a Boolean input, of the kind "Clock"."""

    name: str
    reference: int
    triggered: bool
    interval: float | None
    """Its period, if the model description gives one."""
    shift: float


@dataclass(frozen=True)
class Build:
    """How to compile the FMU's sources. Paths are relative to its `sources` folder."""

    files: tuple[str, ...]
    include_folders: tuple[str, ...]
    definitions: tuple[str, ...]


@dataclass(frozen=True)
class Description:
    """An FMU's model description, and the platforms that it has binaries for."""

    name: str
    summary: str
    version: int
    token: str
    tool: str
    identifiers: Mapping[Interface, str]
    """The name of the binary of each interface that it offers."""
    variables: tuple[Variable, ...]
    units: Mapping[str, Unit]
    states: tuple[str, ...] | int
    """The variables that make up the state vector, in its order; their number in FMI 1."""
    band: tuple[int, int] | None
    """The upper and lower bandwidth of the state Jacobian, if it declares its dependencies."""
    indicators: tuple[str, ...] | int
    """The variables that are event indicators in FMI 3; their number before it."""
    tolerance: float | None
    output_interval: float
    """That of its default experiment: a time in which its author expects little to happen."""
    log_categories: tuple[str, ...]
    builds: Mapping[str, Build]
    input_clocks: tuple[Clock, ...]
    needs_tool: bool
    once_per_process: bool
    needs_completed_step: bool
    has_event_mode: bool
    variable_step: bool
    internal_step: float | None
    saving: frozenset[Interface]
    """The interfaces in which it can save and restore its state."""
    time_unit: str
    platforms: tuple[str, ...] = ()
    brings_code: bool = False
    """Whether it has libraries or scripts besides its binary, which a process loads by name."""

    @property
    def by_openmodelica(self) -> bool:
        """Whether OpenModelica made it. Its FMUs need care that others do not."""
        return self.tool.startswith("OpenModelica")

    @property
    def by_zoh(self) -> bool:
        """Whether zoh made it."""
        return self.tool.partition(" ")[0] == "zoh"

    @property
    def release(self) -> tuple[int, ...]:
        """The major and minor version of the tool that made it, if it tells them."""
        found = re.search(r"(\d{1,9})\.(\d{1,9})", self.tool)
        return tuple(map(int, found.groups())) if found else ()

    @cached_property
    def has_events(self) -> bool:
        """Whether it declares event indicators, or discrete variables that it calculates."""
        return bool(self.indicators) or any(
            each.variability == "discrete" and each.port.causality != "input"
            for each in self.variables
        )

    @cached_property
    def named(self) -> Mapping[str, Variable]:
        """Every variable, by name."""
        return {variable.port.name: variable for variable in self.variables}

    @cached_property
    def elements(self) -> Mapping[str, Element]:
        """Every scalar, by name."""
        count = sum(max(each.size, *each.shape, 0) for each in self.variables)
        if count > MAX_SCALARS:
            raise InputError(
                f"{self.name} has {count:,} scalar variables, and the limit is {MAX_SCALARS:,}.",
                fix="Make its arrays smaller.",
            )
        return {
            port.name: Element(port, variable, offset)
            for variable in self._with_array_inputs_spelt_out()
            for offset, port in enumerate(variable.ports())
        }

    @cached_property
    def ports(self) -> Mapping[str, Port]:
        """Every scalar as the rest of zoh sees it, by name."""
        return {name: element.port for name, element in self.elements.items()}

    def element(self, name: str) -> Element:
        """Return a scalar, or refuse the name and offer the nearest."""
        if name not in self.elements:
            raise InputError(
                f'"{name}" is not a variable of {self.name}.', fix=suggest(name, self.elements)
            )
        return self.elements[name]

    def resized(self, lengths: Mapping[str, int]) -> "Description":
        """Return the description with other values of structural parameters."""

        def resize(variable: Variable) -> Variable:
            pairs = zip(variable.sized_by, variable.shape, strict=True)
            shape = tuple(lengths.get(name or "", length) for name, length in pairs)
            if shape == variable.shape:
                return variable
            starts = variable.starts if len(variable.starts) == 1 else ()
            return replace(variable, shape=shape, starts=starts)

        variables = tuple(map(resize, self.variables))
        return self if variables == self.variables else replace(self, variables=variables)

    def _with_array_inputs_spelt_out(self) -> Iterator[Variable]:
        """Yield the variables, with each array in a feedthrough replaced by its elements."""
        inputs = {
            name: [port.name for port in variable.ports()]
            for name, variable in self.named.items()
            if variable.port.causality == "input"
        }
        spelt = {
            names: frozenset(element for name in names for element in inputs[name])
            for names in {variable.port.feedthrough for variable in self.variables}
        }
        for variable in self.variables:
            names = spelt[variable.port.feedthrough]
            if names == variable.port.feedthrough:
                yield variable
            else:
                yield replace(variable, port=replace(variable.port, feedthrough=names))
