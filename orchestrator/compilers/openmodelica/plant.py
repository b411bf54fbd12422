"""A plant that OpenModelica has built, as it lies in the cache."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from orchestrator.compilers.rebuilds import Values

FMU, FLAT, FACTS = "plant.fmu", "flat.mo", "facts.json"


@dataclass(frozen=True)
class Facts:
    """What a build has found."""

    version: str = ""
    settable: Mapping[str, tuple[str, float, float]] = field(default_factory=dict)
    """The type and the bounds of each parameter and input that the FMU follows everywhere."""
    structural: Sequence[str] = ()
    files: Mapping[str, str] = field(default_factory=dict)
    """The path of each data file, by the name that the model uses."""
    starts: Mapping[str, float] = field(default_factory=dict)
    """The start values of inputs that were built in."""
    differences: Sequence[str] = ()
    refusal: Sequence[str] = ()
    """The cause, the place and the fix, if there is no FMU."""


@dataclass(frozen=True)
class Plant:
    """A build in the cache."""

    name: str
    folder: Path
    facts: Facts
    cached: bool
    settable: Values = field(default_factory=dict)
    """The values that are not built in."""

    @property
    def fmu(self) -> Path:
        return self.folder / FMU

    def flat_text(self) -> str:
        """Return its Base Modelica, or nothing."""
        return "" if self.facts.refusal else (self.folder / FLAT).read_text(encoding="utf-8")
