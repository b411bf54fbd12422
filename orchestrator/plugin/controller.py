"""The Controller that a plug-in derives from, and what passes between it and the master."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

from orchestrator.plugin.task import Task, Vector

if TYPE_CHECKING:
    from casadi import Function


@dataclass(slots=True)
class Sample:
    """What a controller is given at one instant. It may keep the arrays."""

    time: float
    y: Vector
    """The measurements, ordered as `Task.measure`; NaN where one is missing."""
    setpoint: Vector
    """In the same order; NaN where there is none."""
    u: Vector
    """The moves last applied, after clipping, ordered as `Task.actuate`."""


@dataclass(frozen=True, eq=False)
class Law:
    """A controller's sample as one CasADi function, from which plain C is generated.

    `step(memory, time, y, setpoint, u) -> (memory, move, status)`, with the arguments of a
    Sample. `status` is 0, or 1 where a solver failed. The host clips the move.
    """

    step: "Function"
    memory: Vector
    """The memory before the first sample."""
    sources: Mapping[str, str] = field(default_factory=dict)
    """C files by name, for a law that is written in C: `law.c` defines the `zoh_law_` functions of
    the export's controller.h, and the rest are compiled beside it. With none, C is generated from
    `step`."""


@dataclass
class Journal:
    """What a controller has told the master."""

    values: dict[str, float] = field(default_factory=dict)
    """Logged during the present sample."""
    failure: str = ""
    """Why the present sample's solve failed."""
    warnings: dict[str, None] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    pending: bool = False
    """Whether there is anything that the master has not yet taken."""


class Controller(ABC):
    """A control law. Its constructor takes the Task, then its options as keyword arguments."""

    infers: ClassVar[bool] = False
    """Whether it estimates what has no sensor. Then it is given `Task.extended`, and its samples
    are ordered as that."""

    def __init__(self, task: Task) -> None:  # noqa: B027 - a law with no set-up needs none
        pass

    @abstractmethod
    def step(self, sample: Sample) -> Sequence[float] | Vector:
        """Return the moves, ordered as `Task.actuate`."""

    def close(self) -> None:  # noqa: B027 - most controllers hold nothing
        """Release what the controller holds. It is called when the run ends, however it does."""

    def law(self) -> Law | None:
        """Return the law for export as plain C; with None, the export hosts Python."""
        return None

    def log(self, values: Mapping[str, float]) -> None:
        """Record values as the result columns `LOOP.NAME`, each held until it is logged again."""
        self._journal.values.update(values)
        self._journal.pending = True

    def flag_failure(self, reason: str) -> None:
        """Flag and count this sample as a failed solve. The run goes on."""
        self._journal.failure = reason or "the solver failed"
        self._journal.pending = True

    def warn(self, message: str) -> None:
        """Tell the user something, once for each distinct message."""
        self._journal.warnings[str(message)] = None
        self._journal.pending = True

    def attach(self, name: str, text: str) -> None:
        """Have a text file saved beside the results."""
        if not (name and isinstance(name, str) and isinstance(text, str)):
            raise TypeError("attach takes a file's name and its text, both as strings")
        self._journal.files[name] = text
        self._journal.pending = True

    @cached_property
    def _journal(self) -> Journal:
        return Journal()


def task_for(controller: Controller | type[Controller] | None, task: Task) -> Task:
    """Return the form of a loop's task that a controller is given."""
    return task.extended if controller is not None and controller.infers else task
