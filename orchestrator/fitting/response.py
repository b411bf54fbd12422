"""What the search for parameters needs of a plant, be it a Model or an FMU."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from orchestrator.fitting.logs import Array, Log


@dataclass(frozen=True, eq=False)
class Evaluation:
    """How well some parameters fit."""

    outputs: Array
    """The model's, (the rows of all the logs, outputs). They are exact where there is a reading."""
    residuals: Array
    """Those of `outputs`, row by row and in units of the noise, and then any other terms."""
    jacobian: Array
    """Of `residuals` in the parameters."""


class Response(Protocol):
    """A plant's outputs over some logs, as a function of its parameters."""

    @property
    def logs(self) -> Sequence[Log]: ...

    @property
    def unknowns(self) -> int:
        """The number of start states that it finds by itself."""

    @property
    def starts_anywhere(self) -> bool:
        """Whether it finds all its start states by itself."""

    @property
    def precision(self) -> float:
        """The relative error of its Jacobian."""

    def evaluate(self, parameters: Array, noise: Array, slack: float) -> Evaluation | None:
        """Return None where the plant fails. A `slack` of up to 1 makes the problem easier."""

    def accept(self) -> None:
        """Take note that the last evaluation is the best so far."""

    def restart(self) -> None:
        """Forget all evaluations."""

    def refine(self) -> bool:
        """Integrate more finely from now on, if that can be done."""

    def on(self, logs: Sequence[Log], parameters: Array) -> "Response":
        """Return the same plant's response to other logs."""
