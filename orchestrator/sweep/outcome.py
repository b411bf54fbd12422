"""What is kept of one case."""

from collections.abc import Mapping
from dataclasses import dataclass, field

TRACE_POINTS = 201


@dataclass(frozen=True)
class Outcome:
    """A case that has ended. One that failed has a cause and no figures."""

    number: int
    cause: str = ""
    figures: Mapping[str, float] = field(default_factory=dict)
    """Each KPI, and each output's `.min`, `.max` and `.final`."""
    warnings: tuple[str, ...] = ()
    trace: bytes = b""
    """Doubles, (1 + traced columns, TRACE_POINTS): times, and then each column at those times."""
    read: Mapping[str, str] = field(default_factory=dict)
    """The checksums of the user's files that its process has opened for the first time."""
