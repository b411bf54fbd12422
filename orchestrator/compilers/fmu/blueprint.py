"""What an FMU is made from: its variables, and the C code of its body."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import Literal

Causality = Literal["independent", "parameter", "calculatedParameter", "input", "output", "local"]


@dataclass(frozen=True)
class Scalar:
    """One variable. Its place in `Blueprint.variables` is its value reference."""

    name: str
    slot: int
    """Where the body keeps it in the instance's `values`. Slot 0 is the time."""
    causality: Causality
    type: Literal["Real", "Integer", "Boolean"] = "Real"
    start: float = 0.0
    """Of a parameter or an input. The body calculates all other variables."""
    discrete: bool = False
    """Whether a Real changes at events only."""
    unit: str = ""
    description: str = ""
    minimum: float = -inf
    maximum: float = inf
    nominal: float = 1.0
    derivative_of: int | None = None
    """The slot of its state."""
    depends_on: tuple[int, ...] = ()
    """For an output or a derivative: the slots of the inputs and states that it follows at once."""
    starts_from: tuple[int, ...] = ()
    """The slots of the parameters and inputs that its initial value depends on."""
    difference: bool = False
    """Whether it is a difference, which a unit's offset does not apply to."""

    @property
    def settable(self) -> bool:
        """Whether it has a start value, which a host may change."""
        return self.causality in ("parameter", "input")


TIME = Scalar("time", 0, "independent", unit="s", description="Simulation time")


@dataclass(frozen=True)
class Exchange:
    """What a host integrates in model exchange."""

    states: range
    """Their slots."""
    indicators: range
    """The slots of the variables that FMI 3 lists as event indicators."""
    is_offered: bool = True
    """Whether the description tells of it."""


@dataclass(frozen=True)
class Foreign:
    """What it takes to build C that is not all in the FMU, which then carries no sources."""

    shared_options: tuple[str, ...] = ()
    """Of the compiler, for all files."""
    own_options: tuple[str, ...] = ()
    libraries: tuple[str, ...] = ()
    """The linker's last words."""
    bundled: tuple[Path, ...] = ()
    """Shared libraries to put beside the binary."""


@dataclass(frozen=True)
class Blueprint:
    """An FMU, whatever its FMI version and platforms."""

    name: str
    description: str
    variables: tuple[Scalar, ...]
    """They begin with `TIME`."""
    n_values: int
    own_code: Mapping[str, str]
    """C files and headers by name. With `shared_code` they define `zoh_body` of zoh_fmu.h."""
    shared_code: Mapping[str, str] = field(default_factory=dict)
    """Files that many FMUs have alike, and that are compiled once. They include no own file."""
    exchange: Exchange | None = None
    """None for co-simulation only."""
    differentiable: bool = False
    needs_tool: bool = False
    """Whether the body runs another program, whose state it cannot save."""
    step: float | None = None
    """The communication step to suggest."""
    notes: tuple[str, ...] = ()
    """Paragraphs of plain text for the documentation page."""
    notices: Mapping[str, str] = field(default_factory=dict)
    """The licence of each piece of third-party code, by the name of its project."""
    saves_state: bool = True
    foreign: Foreign | None = field(default=None, repr=False)
    resources: Mapping[str, Path] = field(default_factory=dict)
    """Files to carry, by their names under `resources`."""
