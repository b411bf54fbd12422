"""What the rest of zoh knows of an FMU, whatever its version and interface."""

from collections.abc import Callable, Mapping, Sequence
from ctypes import Array, c_double
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import Literal, Protocol

from orchestrator.errors import RunError

Value = float | int | bool | str | Sequence["Value"]
Interface = Literal["co-simulation", "model-exchange"]


@dataclass(frozen=True)
class Port:
    """One scalar variable of an FMU. The elements of an array are `a[1]`, `a[2]`, `b[1,2]`."""

    name: str
    causality: Literal["input", "output", "parameter", "calculated", "local"]
    type: Literal["Real", "Integer", "Boolean", "Enumeration", "String"]
    start: float | str | None
    unit: str
    description: str
    feedthrough: frozenset[str]
    """The inputs that it depends on at the same instant; all of them if the FMU does not say."""
    minimum: float = -inf
    maximum: float = inf
    state: bool = False
    """Whether it is a continuous state."""
    choices: tuple[tuple[str, int], ...] = ()
    """An enumeration's names and numbers."""
    difference: bool = False
    """Whether it is a difference, to which the offset of its unit does not apply."""
    alias_of: str = ""
    """For another name of an input or a parameter: its first name."""
    tunable: bool = False
    """Whether it is a parameter that may change during a run."""


@dataclass(frozen=True)
class Unit:
    """A unit as an FMU defines it: the value in SI is `factor * value + offset`."""

    exponents: tuple[int, ...]
    """Those of kg, m, s, A, K, mol and cd."""
    factor: float = 1.0
    offset: float = 0.0
    angular: bool = field(default=False, compare=False)
    """Whether its definition has radians in it."""


@dataclass(frozen=True)
class Sources:
    """The C code of an FMU that has no binary for this platform."""

    files: tuple[Path, ...]
    include_folders: tuple[Path, ...]
    definitions: tuple[str, ...]
    """Each is `NAME` or `NAME=VALUE`."""


CompileSources = Callable[[Sources, Path], object]
"""Compiles the sources to a shared library at the given path."""


class Stopped(RunError):
    """The FMU asked to end the simulation. Its readers still work, and show the values then."""

    time: float = 0.0


@dataclass(frozen=True)
class BareCalls:
    """What native code needs to drive an FMI 2 co-simulation: addresses and value references."""

    instance: int
    get: int | None
    set: int | None
    do_step: int | None
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    final: int
    """The last argument of `fmi2DoStep`."""
    sets_first: bool
    """Whether the inputs are set before the get, and not between it and the step."""


class Instance(Protocol):
    """One running FMU. Every numeric type travels as a double.

    The calls of the sample loop return a status, so that they can be bare foreign functions:
    on anything but 0 the caller calls `check`. They may come in any order: the instance passes
    them on in the order that FMUs need. Times are in seconds, whatever the FMU counts in.
    """

    warnings: list[str]
    """What the FMU has warned of, without repeats."""
    interface: Interface
    divisible: bool
    """Whether it can take steps of any length."""
    can_save: bool
    """Whether the FMU declares that `save` and `restore` work. `restores` tries it."""

    def reader(self, names: Sequence[str], into: "Array[c_double]") -> Callable[[], int]:
        """Return a call that copies the variables' values into the buffer."""

    def writer(self, names: Sequence[str], out_of: "Array[c_double]") -> Callable[[], int]:
        """Return a call that sets inputs, or tunable parameters, from the buffer."""

    def finish_initialisation(self) -> None:
        """Leave initialisation mode. Readers and writers work before and after it."""

    def stepper(self, time: c_double, step: c_double) -> Callable[[], int]:
        """Return a call that advances the FMU from `time.value` by `step.value`."""

    def bare_calls(
        self, inputs: Sequence[str], outputs: Sequence[str], varying: Sequence[str]
    ) -> BareCalls | None:
        """Return the FMU's own functions, if one set, get and step a sample will do for it."""

    def save(self) -> object:
        """Return the present state, which is valid until the instance is closed."""

    def restore(self, state: object) -> None:
        """Go back, or forward, to a state that this instance has saved."""

    def check(self, status: int) -> None:
        """Raise a RunError with the FMU's log, unless the status is only a warning."""

    def close(self) -> None:
        """Release the instance. It is safe to call twice, and after a failure."""


class Equations(Protocol):
    """An FMU's derivatives and outputs as a function of its states and inputs, at one time."""

    states: tuple[str, ...]
    x_start: tuple[float, ...]
    nominals: tuple[float, ...]

    def evaluate(self, x: Sequence[float], u: Sequence[float]) -> tuple[list[float], list[float]]:
        """Return the derivatives and outputs. After a RunError it can be called again."""

    def close(self) -> None:
        """Release the instance."""


class Fmu(Protocol):
    """An FMU file, checked and ready to start any number of times."""

    @property
    def name(self) -> str:
        """The model's name."""

    @property
    def ports(self) -> Mapping[str, Port]:
        """Every scalar variable, by name."""

    @property
    def units(self) -> Mapping[str, Unit]:
        """The units that it defines, by name."""

    @property
    def has_events(self) -> bool:
        """Whether it declares discrete variables or event indicators, and so may hold a latch."""

    def resized(self, parameters: Mapping[str, Value]) -> "Fmu":
        """Return the FMU with the ports that it has under these structural parameters."""

    def check_values(self, parameters: Mapping[str, Value]) -> None:
        """Refuse a name or a value that the FMU does not have, would reject or would ignore."""

    def start(
        self,
        *,
        start_time: float,
        parameters: Mapping[str, Value],
        inputs: Mapping[str, float],
        tolerance: float | None = None,
        interface: Interface | None = None,
        step: float | None = None,
        stop_time: float | None = None,
    ) -> Instance:
        """Return an instance in initialisation mode, with the parameters and inputs set.

        `step` is the usual communication step, which helps to choose the interface. Some FMUs
        do not run without a `stop_time`, and none may be stepped past it.
        """

    def equations(
        self,
        *,
        start_time: float,
        parameters: Mapping[str, Value],
        inputs: Mapping[str, float],
        outputs: Sequence[str],
    ) -> Equations | None:
        """Return the equations, with u ordered as `inputs`; None without model exchange."""
