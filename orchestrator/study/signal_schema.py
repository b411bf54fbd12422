"""The keys of a signal."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    model_validator,
)

from orchestrator.study.values import Finite, Positive, Spread, Table


def _in_order(points: list[list[float]]) -> list[list[float]]:
    for (earlier, _), (later, _) in pairwise(points):
        if later < earlier:
            raise ValueError(f"time runs backwards, from {earlier:g} to {later:g}")
    return points


def _with_number(point: Any) -> Any:
    """A Boolean input steps between true and false."""
    if isinstance(point, list) and len(point) == 2 and isinstance(point[1], bool):
        return [point[0], float(point[1])]
    return point


Point = Annotated[
    list[Finite],
    Field(min_length=2, max_length=2),
    BeforeValidator(
        _with_number,
        json_schema_input_type=Annotated[list[float | bool], Field(min_length=2, max_length=2)],
    ),
]
Points = Annotated[list[Point], Field(min_length=1), AfterValidator(_in_order)]


class SineSpec(Table):
    """offset + amplitude * sin(2 pi t / period + phase)"""

    amplitude: Finite
    period: Positive
    offset: Finite = 0.0
    phase: Finite = 0.0


TABLE_OPTIONS = ("time", "sheet", "decimal", "date_order")


class SignalSpec(Table):
    """A value over time. A bare number stands for `{ value = number }`."""

    value: Finite | None = None
    steps: Points | None = None
    ramps: Points | None = None
    sine: SineSpec | None = None
    file: str | None = None
    column: str | None = None
    interpolation: Literal["hold", "linear"] | None = None
    time: str | None = Field(default=None, description="The file's time column.")
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    noise: Spread = 0.0
    repeat: Positive | None = Field(
        default=None, description="The period after which it starts again."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: Any) -> Any:
        if isinstance(given, int | float):
            return {"value": float(given)}
        if not isinstance(given, dict):
            arrays = '. Each element of an array has its own entry, such as "plant.u[1]"'
            raise ValueError(
                "must be a number, or a table such as { steps = [[0, 1], [5, 2]] }"
                + arrays * isinstance(given, list)
            )
        return given

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        given = self.model_dump(exclude_none=True).keys()
        if len(given & {"value", "steps", "ramps", "sine", "file"}) != 1:
            raise ValueError("a signal needs exactly one of value, steps, ramps, sine and file")
        if self.file is None and (stray := given & {"column", "interpolation", *TABLE_OPTIONS}):
            raise ValueError(f"`{min(stray)}` goes with `file` only")
        if self.file is not None and self.column is None:
            raise ValueError("`file` needs the name of a `column`")
        points = self.steps or self.ramps
        if points and self.repeat and points[-1][0] - points[0][0] > self.repeat:
            span = points[-1][0] - points[0][0]
            raise ValueError(f"the points span {span:g} s, more than `repeat`, {self.repeat:g}")
        return self
