"""The keys of a study file, and what each may hold."""

from math import inf
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    ConfigDict,
    Field,
    JsonValue,
    PlainValidator,
    model_validator,
)

from orchestrator.study.arrays import gathered, overlaid
from orchestrator.study.signal_schema import SignalSpec
from orchestrator.study.task_schema import KpiSpec, LoopSpec
from orchestrator.study.values import Finite, Positive, Table


def _parameter_value(value: Any) -> Any:
    if isinstance(value, list):
        return [_parameter_value(element) for element in value]
    if not isinstance(value, int | float | str) or value in (inf, -inf):
        raise ValueError("must be a finite number, true, false, a string or a list of these")
    return value


def _plug_in(value: Any) -> Any:
    if not (isinstance(value, str) or callable(value) or hasattr(value, "step")):
        raise ValueError('must be a name such as "pid", or "my_controller.py:Class"')
    return value


Parameter = Annotated[Any, PlainValidator(_parameter_value, json_schema_input_type=JsonValue)]
Parameters = Annotated[dict[str, Parameter], AfterValidator(gathered)]


class SimulationSpec(Table):
    """The time span, and how the plants are stepped through it."""

    start_time: Finite = 0.0
    stop_time: Finite
    step: Positive = Field(description="The communication step.")
    seed: int = Field(0, ge=0, description="Seeds all noise, and a sweep's draws.")
    coupling: Literal["gauss-seidel", "jacobi", "joined"] = "gauss-seidel"
    coupling_tolerance: Annotated[float, Field(ge=1e-8, lt=1)] | None = Field(
        None, description="Subdivides steps to this error, as a share of each signal's range."
    )
    timeout: Positive = Field(
        60.0, description="Seconds that one call of an FMU may take before it counts as hung."
    )


class NominalSpec(Table):
    """What the controllers are told that a plant is. It is never simulated as the plant."""

    model: str | None = Field(None, description="A class of the bundled library, or of `source`.")
    source: str | None = Field(None, description="A .mo file, a package folder or a model.json.")
    libraries: list[str] = Field([], description="More package folders.")
    parameters: Parameters = Field({})
    ports: dict[str, str] = Field({}, description="The plant's name = this model's.")

    @model_validator(mode="after")
    def _has_an_origin(self) -> Self:
        if self.model is None and self.source is None:
            raise ValueError("a nominal model needs `model`, `source` or both")
        if (self.source or "").lower().endswith(".fmu"):
            raise ValueError("an FMU shows no equations. Name Modelica source or a model.json")
        if self.is_identified and (self.model or self.libraries or self.parameters):
            raise ValueError("an identified model takes no `model`, `libraries` or `parameters`")
        return self

    @property
    def is_identified(self) -> bool:
        """Whether it is a linear model from `zoh identify`."""
        return (self.source or "").lower().endswith(".json")

    def as_plant(self) -> "PlantSpec":
        """Return the plant that has this model's source and parameters."""
        return PlantSpec(**self.model_dump(exclude={"ports"}))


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
    nominal: NominalSpec | None = None

    @model_validator(mode="after")
    def _has_an_origin(self) -> Self:
        if self.model is None and self.source is None:
            raise ValueError("a plant needs `model`, `source` or both")
        return self

    @property
    def true_values(self) -> dict[str, Any]:
        """What the plant itself gets: `parameters`, with `actual` over them."""
        return overlaid(self.parameters, self.actual)


class ConnectionSpec(Table):
    """input = factor * source + offset, in place of any conversion of units."""

    source: str
    factor: Finite = 1.0
    offset: Finite = 0.0


Term = str | ConnectionSpec
Sum = Annotated[list[Term], Field(min_length=1)]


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
    signals: dict[str, SignalSpec] = Field({}, description="Signals that belong to no plant.")
    inputs: dict[str, SignalSpec] = Field({})
    connections: dict[str, Term | Sum] = Field(
        {}, description="input = output, or a list of outputs to add up."
    )
    uncertain: dict[str, str] = Field({}, description='Such as "uniform(2.7, 3.3)".')
    correlations: dict[str, dict[str, Annotated[float, Field(ge=-1, le=1)]]] = Field(
        {}, description="Between normal distributions: first = { second = -0.8 }."
    )
    loops: dict[str, LoopSpec] = Field({})
    kpis: dict[str, KpiSpec] = Field({})
    controllers: dict[str, ControllerSpec] = Field({})

    @property
    def sources(self) -> list[tuple[str, str]]:
        """Each connected input with an output that drives it: one pair for each term of a sum."""
        return [
            (target, term if isinstance(term, str) else term.source)
            for target, entry in self.connections.items()
            for term in (entry if isinstance(entry, list) else [entry])
        ]

    def controllers_of(self, loop: str) -> list[str]:
        """Return the names of a loop's controllers, the default first."""
        return [name for name, each in self.controllers.items() if each.loop in (None, loop)]

    def driven_setpoint(self, actuator: str) -> tuple[str, str] | None:
        """Return the loop and the variable whose setpoint an actuator is; None for an input."""
        loop, found, variable = actuator.partition(".setpoint.")
        return (loop, variable) if found and loop in self.loops else None

    def actuated_inputs(self, loop: str) -> list[str]:
        """Return those of a loop's actuators that are plant inputs, and no setpoints."""
        return [name for name in self.loops[loop].actuate if not self.driven_setpoint(name)]

    def inner_loops(self, loop: str) -> list[str]:
        """Return the loops whose setpoints a loop drives."""
        driven = filter(None, map(self.driven_setpoint, self.loops[loop].actuate))
        return list(dict.fromkeys(name for name, _ in driven))

    def every_signal(self) -> list[SignalSpec]:
        """Return the signals of all the study's tables."""
        found: list[object] = [*self.signals.values(), *self.inputs.values()]
        for loop in self.loops.values():
            found += [*loop.setpoints.values(), *loop.forecast.values()]
            found += [side for each in loop.limits.values() for side in (each.min, each.max)]
        return [each for each in found if isinstance(each, SignalSpec)]
