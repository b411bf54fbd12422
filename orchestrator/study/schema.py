"""The keys of a study file, and what each may hold."""

from itertools import pairwise
from math import inf
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    PlainValidator,
    model_validator,
)
from pydantic_core import PydanticCustomError

from orchestrator.errors import suggest
from orchestrator.study.arrays import gathered, overlaid

Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Spread = Annotated[float, Field(ge=0, allow_inf_nan=False)]


def _in_order(points: list[list[float]]) -> list[list[float]]:
    for (earlier, _), (later, _) in pairwise(points):
        if later < earlier:
            raise ValueError(f"time runs backwards, from {earlier:g} to {later:g}")
    return points


def _parameter_value(value: Any) -> Any:
    if isinstance(value, list):
        return [_parameter_value(element) for element in value]
    if not isinstance(value, int | float | str) or value in (inf, -inf):
        raise ValueError("must be a finite number, true, false, a string or a list of these")
    return value


def _plug_in(value: Any) -> Any:
    if not isinstance(value, str | type):
        raise ValueError('must be a name such as "pid", or "my_controller.py:Class"')
    return value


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
Parameter = Annotated[Any, PlainValidator(_parameter_value, json_schema_input_type=JsonValue)]
Parameters = Annotated[dict[str, Parameter], AfterValidator(gathered)]


class Table(BaseModel):
    """A table of the study file, which refuses keys that it does not have."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, dict) and cls.model_config["extra"] == "forbid":
            known = cls.model_fields
            if key := next((key for key in table if key not in known), None):
                context = {"key": key, "fix": suggest(key, known)}
                raise PydanticCustomError("unknown_key", "there is no such key", context)
        return table


class SimulationSpec(Table):
    """The time span, and how the plants are stepped through it."""

    start_time: Finite = 0.0
    stop_time: Finite
    step: Positive = Field(description="The communication step.")
    seed: int = Field(0, ge=0, description="Seeds all noise, and a sweep's draws.")
    coupling: Literal["gauss-seidel", "jacobi"] = "gauss-seidel"
    timeout: Positive = Field(
        60.0, description="Seconds that one call of an FMU may take before it counts as hung."
    )


class PlantSpec(Table):
    """One plant: a Modelica class or an FMU."""

    model: str | None = Field(None, description="A class of the bundled library, or of `source`.")
    source: str | None = Field(None, description="A .mo file, a package folder or a .fmu.")
    libraries: list[str] = Field([], description="More package folders.")
    parameters: Parameters = Field({}, description="For the plant and the controllers.")
    actual: Parameters = Field({}, description="For the plant alone: model mismatch.")
    record: list[str] = Field([], description="More variables for the results; * and ? match.")
    tolerance: Annotated[float, Field(gt=0, lt=1)] | None = None
    step: Positive | None = Field(None, description="A multiple or fraction of the study's step.")
    interface: Literal["co-simulation", "model-exchange"] | None = None

    @model_validator(mode="after")
    def _has_an_origin(self) -> Self:
        if self.model is None and self.source is None:
            raise ValueError("a plant needs `model`, `source` or both")
        return self

    @property
    def true_values(self) -> dict[str, Any]:
        """What the plant itself gets: `parameters`, with `actual` over them."""
        return overlaid(self.parameters, self.actual)


class SineSpec(Table):
    """offset + amplitude * sin(2 pi t / period + phase)"""

    amplitude: Finite
    period: Positive
    offset: Finite = 0.0
    phase: Finite = 0.0


TABLE_OPTIONS = ("time", "sheet", "decimal", "date_order")


class SignalSpec(Table):
    """An input or a setpoint over time. A bare number stands for `{ value = number }`."""

    value: Finite | None = None
    steps: Points | None = None
    ramps: Points | None = None
    sine: SineSpec | None = None
    file: str | None = None
    column: str | None = None
    interpolation: Literal["hold", "linear"] | None = None
    time: str | None = Field(None, description="The file's time column.")
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    noise: Spread = 0.0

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
        return self


class LimitSpec(Table):
    """Hard on an actuator, soft on an output."""

    min: Annotated[float, Field(lt=inf)] = -inf
    max: Annotated[float, Field(gt=-inf)] = inf
    max_move: float = Field(default=inf, gt=0, description="The largest change in one sample.")

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g})")
        return self


class LoopSpec(Table):
    """A control task, the same for every controller."""

    measure: list[str] = Field(min_length=1)
    actuate: list[str] = Field(min_length=1)
    period: Positive | None = Field(None, description="A whole multiple of the study's step.")
    setpoints: dict[str, SignalSpec] = {}
    limits: dict[str, LimitSpec] = {}
    noise: dict[str, Spread] = Field({}, description="Each sensor's standard deviation.")


class ConnectionSpec(Table):
    """input = factor * source + offset, in place of any conversion of units."""

    source: str
    factor: Finite = 1.0
    offset: Finite = 0.0


class ControllerSpec(Table):
    """A plug-in. Every other key is one of its options."""

    model_config = ConfigDict(extra="allow")

    type: Annotated[Any, PlainValidator(_plug_in, json_schema_input_type=str)] = Field(
        description='A built-in or installed name, "file.py:Class", "module:Class" or "X.fmu".'
    )
    loop: str | None = Field(None, description="Needed only with several loops.")


class StudySpec(Table):
    """A zoh study."""

    simulation: SimulationSpec
    plants: dict[str, PlantSpec] = Field(min_length=1)
    inputs: dict[str, SignalSpec] = {}
    connections: dict[str, str | ConnectionSpec] = Field({}, description="input = output")
    uncertain: dict[str, str] = Field({}, description='Such as "uniform(2.7, 3.3)".')
    loops: dict[str, LoopSpec] = {}
    controllers: dict[str, ControllerSpec] = {}

    @property
    def sources(self) -> dict[str, str]:
        """The output that drives each connected input."""
        entries = self.connections.items()
        return {target: it if isinstance(it, str) else it.source for target, it in entries}

    def controllers_of(self, loop: str) -> list[str]:
        """Return the names of a loop's controllers, the default first."""
        return [name for name, each in self.controllers.items() if each.loop in (None, loop)]
