"""The expressions of a study: the loops' costs and the user's KPIs."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from orchestrator.errors import InputError, located, suggest
from orchestrator.master.scores import Score
from orchestrator.master.system import local, owner
from orchestrator.runs.building.wiring import Wiring
from orchestrator.study import StudySpec
from orchestrator.study.schema import SignalSpec

if TYPE_CHECKING:
    from orchestrator.runs.loops.formulas import Formula


def scores_of(wiring: Wiring) -> tuple[Score, ...]:
    """Return the study's costs and KPIs."""
    spec, scores = wiring.document.spec, []
    for name, loop in spec.loops.items():
        if loop.cost or loop.final_cost:
            rate = _formula(wiring, loop.cost or "0")
            final = _formula(wiring, loop.final_cost) if loop.final_cost else None
            scores.append(Score(f"{name}.cost", f"{name}.cost", "integral", rate, final))
    for name, kpi in spec.kpis.items():
        kind, text = kpi.definition
        scores.append(Score(name, f"kpi.{name}", kind, _formula(wiring, text)))
    return tuple(scores)


def costed_variables(wiring: Wiring, loop: str) -> list[str]:
    """Return the plant variables in a loop's costs, having checked every name in them."""
    spec = wiring.document.spec.loops[loop]
    texts = {"cost": spec.cost, "final_cost": spec.final_cost}
    return [
        name
        for key, text in texts.items()
        if text
        for name in _variables(wiring, text, f"loops.{loop}.{key}", [])
    ]


def kpi_variables(wiring: Wiring) -> list[str]:
    """Return the plant variables in the user's KPIs, having checked every name in them."""
    spec = wiring.document.spec
    return [
        variable
        for name, kpi in spec.kpis.items()
        for kind, text in [kpi.definition]
        for variable in _variables(wiring, text, f"kpis.{name}.{kind}", list(_loop_columns(spec)))
    ]


def _formula(wiring: Wiring, text: str) -> "Formula":
    from orchestrator.runs.loops.formulas import Formula

    return wiring.catalog.once("formula", text, lambda: Formula.parse(text))


def _variables(wiring: Wiring, text: str, place: str, columns: list[str]) -> Iterator[str]:
    others = ["time", *wiring.document.spec.signals, *columns]
    with located(place):
        for name in (name for name in _formula(wiring, text).names if name not in others):
            if owner(name) in wiring.plants and local(name):
                wiring.port(name)
                yield name
                continue
            variables = [
                f"{it.name}.{port}" for it in wiring.plants.values() for port in it.fmu.ports
            ]
            meant = [each for each in variables if local(each) == name]
            raise InputError(
                f'"{name}" is neither a variable of a plant nor one of [signals].',
                fix=f'Did you mean "{meant[0]}"?' if meant else suggest(name, others + variables),
            )


def _loop_columns(spec: StudySpec) -> Iterator[str]:
    """Yield the setpoints and the limits that vary, which a KPI may name."""
    for name, loop in spec.loops.items():
        yield from (f"{name}.setpoint.{variable}" for variable in loop.setpoints)
        yield from filter(spec.driven_setpoint, loop.actuate)
        for variable, limit in loop.limits.items():
            for side, given in (("min", limit.min), ("max", limit.max)):
                signal = spec.signals[given] if isinstance(given, str) else given
                if isinstance(signal, SignalSpec) and signal.value is None:
                    yield f"{name}.{side}.{variable}"
