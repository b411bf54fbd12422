"""Controller, Task and Sample: all that a plug-in author must know."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from casadi import Function

    from orchestrator.analysis import LinearModel
    from orchestrator.distributions import Distribution
    from orchestrator.model import Dynamics, Model

Vector = NDArray[np.float64]
T = TypeVar("T")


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


class NominalPlant(Protocol):
    """Builds the nominal models that a Task offers, when a controller first asks."""

    def model(self) -> "Model": ...

    def dynamics(self, task: "Task") -> "Dynamics": ...

    def linear(self, task: "Task") -> "LinearModel": ...


@dataclass(frozen=True, eq=False)
class Task:
    """One control loop, the same for every controller. Names are the study's: `tanks.h1`."""

    name: str
    measure: tuple[str, ...]
    actuate: tuple[str, ...]
    disturbances: tuple[str, ...]
    """Those of `measure` that are plant inputs and no actuators of this loop."""
    controlled: tuple[str, ...]
    """Those of `measure` that have a setpoint."""
    period: float
    start_time: float
    stop_time: float
    u_start: Vector
    u_min: Vector
    u_max: Vector
    max_move: Vector
    y_min: Vector
    y_max: Vector
    """Limits are infinite where the study sets none."""
    noise: Vector
    """The standard deviation of each sensor."""
    units: Mapping[str, str]
    uncertain: Mapping[str, "Distribution"]
    folder: Path
    """The study's folder, against which options that name files are resolved."""
    _setpoints: Callable[[Vector], Vector] = field(repr=False)
    _plant: NominalPlant = field(repr=False)
    _shared: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def shared(self, key: Hashable, build: Callable[[], T]) -> T:
        """Return `build()`, made once for all the runs of a sweep that share this task.

        It is for costly set-up that no run changes. `key` must cover the options it depends on.
        """
        if key not in self._shared:
            self._shared[key] = build()
        return self._shared[key]

    def setpoints(self, times: ArrayLike) -> Vector:
        """Return the noise-free setpoints, (times, measurements); NaN where there is none."""
        return self._setpoints(np.atleast_1d(np.asarray(times, dtype=float)))

    @cached_property
    def model(self) -> "Model":
        """The nominal model of the loop's plants, joined by their connections.

        Its parameters are the study's `parameters`, and each input starts at its noise-free
        first value.
        """
        return self._plant.model()

    @cached_property
    def linear(self) -> "LinearModel":
        """The nominal plant, linearised at the steady state of its initial inputs.

        Its inputs are `actuate` and then `disturbances`; its outputs are `measure`.
        """
        return self._plant.linear(self)

    @cached_property
    def dynamics(self) -> "Dynamics":
        """`model` as an ordinary differential equation, with the inputs and outputs of `linear`."""
        return self._plant.dynamics(self)


@dataclass(frozen=True, eq=False)
class Law:
    """A controller's sample as one CasADi function, from which plain C is generated.

    `step(memory, time, y, setpoint, u) -> (memory, move, status)`, with the arguments of a
    Sample. `status` is 0, or 1 where a solver failed. The host clips the move.
    """

    step: "Function"
    memory: Vector
    """The memory before the first sample."""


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
