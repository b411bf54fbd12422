"""The keys that state a control task, and what it is scored on."""

from math import inf
from typing import Annotated, Any, Self

from pydantic import (
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from orchestrator.study.signal_schema import SignalSpec
from orchestrator.study.values import Finite, Positive, Spread, Table


def _form(given: Any) -> str:
    if isinstance(given, dict | SignalSpec):
        return "table"
    return "name" if isinstance(given, str) else "plain"


# Where a signal may stand, so may the name of one in [signals].
_Signal = Annotated[SignalSpec, Tag("table")]
_Name = Annotated[str, Tag("name")]
Minimum = Annotated[
    Annotated[float, Field(lt=inf), Tag("plain")] | _Name | _Signal, Discriminator(_form)
]
Maximum = Annotated[
    Annotated[float, Field(gt=-inf), Tag("plain")] | _Name | _Signal, Discriminator(_form)
]
Forecast = Annotated[Annotated[bool | Finite, Tag("plain")] | _Name | _Signal, Discriminator(_form)]
Formula = Annotated[str, Field(min_length=1, max_length=10_000)]


class LimitSpec(Table):
    """Hard on an actuator, soft on an output. `min` and `max` may be signals."""

    min: Minimum = -inf
    max: Maximum = inf
    max_move: float = Field(default=inf, gt=0, description="The largest change in one sample.")

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if isinstance(self.min, float) and isinstance(self.max, float) and self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g})")
        return self


class LoopSpec(Table):
    """A control task, the same for every controller."""

    measure: list[str] = Field(min_length=1)
    actuate: list[str] = Field(min_length=1, description='Inputs, or "LOOP.setpoint.VARIABLE".')
    period: Positive | None = Field(None, description="A whole multiple of the study's step.")
    setpoints: dict[str, SignalSpec] = Field({})
    limits: dict[str, LimitSpec] = Field({})
    noise: dict[str, Spread] = Field({}, description="Each sensor's standard deviation.")
    forecast: dict[str, Forecast] = Field(
        {}, description="For an input: true for its noise-free future, or a signal."
    )
    delay: dict[str, Spread] = Field({}, description="An actuator's or a sensor's dead time.")
    cost: Formula | None = Field(None, description="A rate, as a Modelica expression.")
    final_cost: Formula | None = Field(None, description="Charged at the end of a plan or run.")


class KpiSpec(Table):
    """The integral, mean, min, max or final value of a Modelica expression over the run."""

    integral: Formula | None = None
    mean: Formula | None = None
    min: Formula | None = None
    max: Formula | None = None
    final: Formula | None = None

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        if len(self.model_dump(exclude_none=True)) != 1:
            raise ValueError("a KPI needs exactly one of integral, mean, min, max and final")
        return self

    @property
    def definition(self) -> tuple[str, str]:
        """Its kind and its expression."""
        return self.model_dump(exclude_none=True).popitem()
