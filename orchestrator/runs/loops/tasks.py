"""Builds a loop's Task from the nominal study, which has no `actual` in it."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from orchestrator.correlations import correlation_matrix
from orchestrator.distributions import parse_distribution
from orchestrator.errors import InputError, located
from orchestrator.master.system import owner
from orchestrator.plugin import NominalPlant, Task, Vector
from orchestrator.plugin.outlook import Outlook, tabulate
from orchestrator.runs.building.wiring import Wiring, stride_of
from orchestrator.runs.loops.checks import concerns
from orchestrator.runs.loops.forecasts import forecasts_of, named_signals
from orchestrator.runs.loops.limits import Range, range_of
from orchestrator.runs.loops.nominal import Nominal
from orchestrator.study import Signal, StudySpec
from orchestrator.study.schema import SignalSpec

if TYPE_CHECKING:
    from casadi import Function

    from orchestrator.model import Model


def setpoints_of(wiring: Wiring, loop: str) -> dict[str, Signal]:
    """Return a loop's setpoints, in the order of its measurements and then of the study.

    One that another loop drives is a constant: its start value.
    """
    study = wiring.document.spec
    spec, setpoints = study.loops[loop], {}
    actuators = {name for each in study.loops.values() for name in each.actuate}
    for name in dict.fromkeys([*spec.measure, *spec.setpoints]):
        with located(f"loops.{loop}.setpoints.{name}"):
            if name in spec.setpoints:
                setpoints[name] = wiring.signal(spec.setpoints[name], None)
            elif f"{loop}.setpoint.{name}" in actuators:
                if not isinstance(start := wiring.port(name).start, int | float):
                    raise InputError(
                        "another loop drives this setpoint, and it has no start value.",
                        fix="Give it one number.",
                    )
                setpoints[name] = wiring.signal(SignalSpec(value=float(start)), None)
    return setpoints


def build_task(wiring: Wiring, loop: str) -> Task:
    """Return the Task of a loop."""
    document, grid, study = wiring.document, wiring.grid, wiring.document.spec
    spec, inputs = study.loops[loop], study.actuated_inputs(loop)
    unmeasured = [it for it in concerns(wiring, loop) if it not in (*spec.measure, *spec.actuate)]
    everything = [*spec.measure, *unmeasured]
    inner = tuple(build_task(wiring, name) for name in _loops_within(study, loop))
    theirs = (name for it in inner for name in (*it.measure, *study.actuated_inputs(it.name)))
    nominal = Nominal(wiring, (*everything, *inputs, *theirs), inner)
    starts, setpoints = nominal.starts(), setpoints_of(wiring, loop)
    forecasts = forecasts_of(wiring, loop, _declared_starts(wiring, nominal.names))
    ranges = {name: range_of(wiring, loop, name) for name in (*everything, *spec.actuate)}
    ports = {name: (study.driven_setpoint(name) or ("", name))[1] for name in ranges}
    known = {*spec.measure, *forecasts}
    disturbances = {name for name in known if name in starts and name not in spec.actuate}
    uncertain = {
        name: parse_distribution(text)
        for name, text in study.uncertain.items()
        if owner(name) in nominal.names
    }
    pairs = {
        first: {second: value for second, value in row.items() if second in uncertain}
        for first, row in study.correlations.items()
        if first in uncertain
    }
    groups = {"time": ["time"], "y": everything, "u": spec.actuate, "signals": list(study.signals)}

    def outputs(names: Sequence[str]) -> dict[str, Any]:
        return _output_fields(names, disturbances, setpoints, ranges, spec.noise)

    return Task(
        name=loop,
        actuate=tuple(spec.actuate),
        period=spec.period or stride_of(document, loop) * grid.step,
        start_time=grid.start,
        stop_time=grid.stop,
        u_start=_fixed(_start(wiring, name, starts) for name in spec.actuate),
        u_min=_fixed(ranges[name].low for name in spec.actuate),
        u_max=_fixed(ranges[name].high for name in spec.actuate),
        max_move=_fixed(ranges[name].max_move for name in spec.actuate),
        units={name: wiring.port(port).unit for name, port in ports.items()},
        uncertain=uncertain,
        correlation=correlation_matrix(uncertain, pairs),
        folder=document.folder,
        unmeasured=tuple(unmeasured),
        whole=tuple(name for name in inputs if wiring.port(name).type != "Real"),
        delays={name: delay for name, delay in spec.delay.items() if delay > grid.slack},
        cost_text=spec.cost or "",
        final_cost_text=spec.final_cost or "",
        _outlook=Outlook(
            {name: signal.at for name, signal in named_signals(wiring).items()},
            forecasts,
            {name: each.minimum for name, each in ranges.items() if each.minimum},
            {name: each.maximum for name, each in ranges.items() if each.maximum},
        ),
        _plant=nominal,
        _plant_delays=_delay_times,
        _cost=partial(_function, "cost", spec.cost, groups) if spec.cost else None,
        _final_cost=partial(_function, "final_cost", spec.final_cost, groups)
        if spec.final_cost
        else None,
        _extension=outputs(everything)
        | {"_reduce": partial(_reduced, everything, {*spec.actuate, *disturbances})},
        **outputs(spec.measure),
    )


def _loops_within(study: StudySpec, loop: str) -> list[str]:
    """Return the loops whose setpoints a loop drives, directly or through others."""
    inner = study.inner_loops(loop)
    return list(dict.fromkeys(inner + [it for name in inner for it in _loops_within(study, name)]))


def _output_fields(
    names: Sequence[str],
    disturbances: set[str],
    setpoints: Mapping[str, Signal],
    ranges: Mapping[str, Range],
    noise: Mapping[str, float],
) -> dict[str, Any]:
    """Return the fields of a Task that are ordered as its measurements."""
    courses = {name: signal.at for name, signal in setpoints.items()}
    return {
        "measure": tuple(names),
        "disturbances": tuple(name for name in names if name in disturbances),
        "controlled": tuple(name for name in names if name in setpoints),
        "y_min": _fixed(ranges[name].low for name in names),
        "y_max": _fixed(ranges[name].high for name in names),
        "noise": _fixed(noise.get(name, 0.0) for name in names),
        "_setpoints": partial(tabulate, courses, tuple(names), np.nan),
    }


def _function(name: str, text: str, groups: Mapping[str, Sequence[str]]) -> "Function":
    from orchestrator.runs.loops.formulas import formula_function

    return formula_function(name, text, groups)


def _reduced(outputs: Sequence[str], inputs: set[str], model: "Model") -> "Model":
    from orchestrator.analysis.idle_states import without_idle_states
    from orchestrator.analysis.lags import with_lags

    return without_idle_states(with_lags(model, inputs), outputs)


def _delay_times(plant: NominalPlant) -> dict[str, float]:
    from orchestrator.analysis.lags import delay_times

    try:
        return delay_times(plant.model())
    except InputError:  # an FMU with no source
        return {}


def _declared_starts(wiring: Wiring, names: Iterable[str]) -> dict[str, float]:
    """Return the value of each input before any signal acts on it."""
    plants = map(wiring.plants.__getitem__, names)
    return {key: u for it in plants for key, u in it.input_starts(it.spec.parameters).items()}


def _start(wiring: Wiring, actuator: str, starts: Mapping[str, float]) -> float:
    if driven := wiring.document.spec.driven_setpoint(actuator):
        loop, variable = driven
        return float(setpoints_of(wiring, loop)[variable].at(np.array([wiring.grid.start]))[0])
    return starts[actuator]


def _fixed(values: Iterable[float]) -> Vector:
    """The master clips by these arrays, so a controller must not be able to change them."""
    array = np.array(list(values), dtype=float)
    array.flags.writeable = False
    return array
