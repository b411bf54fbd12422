"""What the master is given to run. Every name here is the study's: `tanks.h1`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from orchestrator.master.grid import Grid
from orchestrator.master.scores import Score
from orchestrator.plugin import Controller, Task

if TYPE_CHECKING:
    from orchestrator.fmi.interface import Fmu, Interface, Port, Value
    from orchestrator.study import Signal


@dataclass(frozen=True)
class Plant:
    """An FMU, and how to start and step it."""

    name: str
    fmu: "Fmu"
    parameters: Mapping[str, "Value"]
    """By the FMU's own names."""
    inputs: Mapping[str, float]
    """Every input, with its start value."""
    outputs: tuple[str, ...]
    """The outputs, and the other variables that are measured, connected or recorded."""
    watched: frozenset[str]
    """The outputs that fail the run when they are not finite."""
    tolerance: float | None = None
    interface: "Interface | None" = None
    stride: int = 1
    """The number of the grid's steps in one of its own."""
    substeps: int = 1
    """The number of its own steps in one of the grid's."""
    members: tuple[str, ...] = ()
    """The study's plants that were compiled into this one, if it is joined."""

    def own(self, name: str) -> str:
        """Return what the FMU calls a variable."""
        if not self.members:
            return local(name)
        is_rate = local(name).startswith("der(")
        return f"der({owner(name)}.{local(name)[4:]}" if is_rate else name

    def port(self, name: str) -> "Port":
        """Return the port of a variable."""
        return self.fmu.ports[self.own(name)]


@dataclass(frozen=True)
class Link:
    """target = factor * source + offset. Links that have one target add up."""

    source: str
    target: str
    factor: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Loop:
    """A control task and its controller."""

    task: Task
    stride: int
    setpoints: Mapping[str, "Signal"]
    controller: Controller | None = None
    """None where the user's own code makes the moves."""
    controller_name: str = ""
    setup_seconds: float = 0.0


@dataclass(frozen=True)
class System:
    """Plants, what drives them, and the time to run them for."""

    grid: Grid
    seed: int
    coupling: Literal["gauss-seidel", "jacobi", "joined"]
    plants: Mapping[str, Plant]
    signals: Mapping[str, "Signal"]
    links: tuple[Link, ...]
    loops: tuple[Loop, ...] = ()
    named_signals: Mapping[str, "Signal"] = field(default_factory=dict)
    """Those that belong to no plant."""
    scores: tuple[Score, ...] = ()
    coupling_tolerance: float | None = None
    native_loop: Callable[[], Path | None] = field(default=lambda: None)
    """Returns `native_loop.c` as a shared library, if that can be had."""

    def plant_of(self, name: str) -> Plant:
        """Return the plant that a variable belongs to."""
        return self._holders[owner(name)]

    @cached_property
    def _holders(self) -> dict[str, Plant]:
        plants = self.plants.values()
        return {name: plant for plant in plants for name in plant.members or [plant.name]}


def ties(links: Iterable[Link]) -> dict[str, list[tuple[str, float, float]]]:
    """Return, for each target, the source, factor and offset of each term of its sum."""
    terms: dict[str, list[tuple[str, float, float]]] = {}
    for link in links:
        terms.setdefault(link.target, []).append((link.source, link.factor, link.offset))
    return terms


def owner(name: str) -> str:
    """Return the plant's part of `plant.variable`."""
    return name.partition(".")[0]


def local(name: str) -> str:
    """Return the variable's part of `plant.variable`."""
    return name.partition(".")[2]
