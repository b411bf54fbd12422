"""Where a Modelica class is found."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Source:
    """A Modelica class and the places to read it from."""

    path: Path | None = None
    """A .mo file or a package folder; None for a class of the bundled or another library."""
    model: str | None = None
    """The class; None where `path` leaves only one choice."""
    libraries: tuple[Path, ...] = ()
    """More package folders. MODELICAPATH is read too."""
