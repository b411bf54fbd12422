"""Checks that the parts of a study agree with each other. They need no compiled plant."""

import re
from collections import Counter
from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter
from math import inf

from orchestrator.correlations import correlation_matrix
from orchestrator.distributions import parse_distribution
from orchestrator.errors import InputError, located, suggest
from orchestrator.study.schema import LoopSpec, SignalSpec, StudySpec

MAX_ENTRIES = 1000

# Controllers name folders, and plants and loops start the names of columns.
_NAME = re.compile(r"\w[\w -]{0,99}(?<! )")
_CONTROLLER_NAME = re.compile(r"\w[\w .+-]{0,99}(?<![ .])")

_IDENTIFIER = re.compile(r"[A-Za-z_][A-Za-z0-9_]{0,99}")  # as an expression can name it


def check_references(study: StudySpec) -> None:
    """Refuse names that refer to nothing, and inputs with two sources."""
    _check_names("plants", list(study.plants), _NAME)
    _check_names("loops", list(study.loops), _NAME)
    _check_names("controllers", list(study.controllers), _CONTROLLER_NAME)
    _check_names("kpis", list(study.kpis), _NAME)
    _check_names("signals", list(study.signals), _IDENTIFIER, "letters, digits and _")
    if "time" in study.signals:
        raise InputError('"time" is taken.', place="signals", fix="Choose another name.")
    _check_plants_exist(study, "inputs", study.inputs)
    _check_plants_exist(study, "connections", [name for ends in study.sources for name in ends])
    _check_plants_exist(study, "uncertain", study.uncertain)
    distributions = {}
    for name, text in study.uncertain.items():
        with located(f"uncertain.{name}"):
            distributions[name] = parse_distribution(text)
    with located("correlations"):
        correlation_matrix(distributions, study.correlations)
    for name, loop in study.loops.items():
        _check_loop(study, f"loops.{name}", loop)
        _check_known_ahead(study, f"loops.{name}", loop)
    _check_cascades(study)
    _check_single_sources(study)
    for name, controller in study.controllers.items():
        _check_loop_of(study, f"controllers.{name}", controller.loop)


def _check_names(
    section: str,
    names: list[str],
    pattern: re.Pattern[str],
    allowed: str = "letters, digits, _ and -",
) -> None:
    if len(names) > MAX_ENTRIES:
        raise InputError(f"has {len(names)} entries; the limit is {MAX_ENTRIES}.", place=section)
    for name in names:
        if not pattern.fullmatch(name):
            raise InputError(
                f"{name!r} cannot be a name here.",
                place=section,
                fix=f"Use up to 100 {allowed}.",
            )


def _check_plants_exist(study: StudySpec, place: str, names: Iterable[str]) -> None:
    for name in names:
        plant, _, variable = name.partition(".")
        if not variable:
            raise InputError(
                f'"{name}" does not name a plant and a variable.',
                place=place,
                fix=f'Write it like "{next(iter(study.plants))}.{plant}".',
            )
        if plant not in study.plants:
            raise InputError(
                f'"{name}": there is no plant "{plant}".',
                place=place,
                fix=suggest(plant, study.plants),
            )


def _check_loop(study: StudySpec, place: str, loop: LoopSpec) -> None:
    for key, names in (("measure", loop.measure), ("actuate", loop.actuate)):
        name, count = Counter(names).most_common(1)[0]
        if count > 1:
            raise InputError(
                f'"{name}" is listed twice.', place=f"{place}.{key}", fix="Remove one."
            )
    for name in loop.actuate:
        head, found, _ = name.partition(".setpoint.")
        if found and head not in study.loops and head not in study.plants:
            raise InputError(
                f'"{name}": there is no loop "{head}".',
                place=f"{place}.actuate",
                fix=suggest(head, study.loops),
            )
    setpoints = set(filter(study.driven_setpoint, loop.actuate))
    _check_plants_exist(study, f"{place}.measure", loop.measure)
    _check_plants_exist(study, f"{place}.setpoints", loop.setpoints)
    _check_plants_exist(study, f"{place}.forecast", loop.forecast)
    for key, table in (("actuate", loop.actuate), ("limits", loop.limits)):
        _check_plants_exist(study, f"{place}.{key}", (it for it in table if it not in setpoints))
    for name, limit in loop.limits.items():
        if limit.max_move < inf and name not in loop.actuate:
            raise InputError(
                "only an actuator can have a max_move.",
                place=f"{place}.limits.{name}",
                fix=f"Remove it. {suggest(name, loop.actuate)}".strip(),
            )
    for key, given, known in (
        ("noise", loop.noise, loop.measure),
        ("delay", loop.delay, [*loop.measure, *loop.actuate]),
    ):
        if stray := [name for name in given if name not in known]:
            verb = "measure or actuate" if key == "delay" else "measure"
            raise InputError(
                f'the loop does not {verb} "{stray[0]}".',
                place=f"{place}.{key}",
                fix=f"{suggest(stray[0], known)} Or add it to `measure`.".strip(),
            )
    for name in (name for name in loop.setpoints if name in loop.actuate):
        if name not in loop.measure:
            raise InputError(
                f'the loop does not measure its actuator "{name}".',
                place=f"{place}.setpoints",
                fix="Add it to `measure`.",
            )


def _check_known_ahead(study: StudySpec, place: str, loop: LoopSpec) -> None:
    entries = {f"forecast.{name}": each for name, each in loop.forecast.items()}
    for name, limit in loop.limits.items():
        entries |= {f"limits.{name}.min": limit.min, f"limits.{name}.max": limit.max}
    for key, entry in entries.items():
        if isinstance(entry, str) and entry not in study.signals:
            raise InputError(
                f'there is no signal "{entry}".',
                place=f"{place}.{key}",
                fix=suggest(entry, study.signals) or "Give a number, or add it to [signals].",
            )
        if key.startswith("limits") and isinstance(entry, SignalSpec) and entry.noise:
            raise InputError("a limit takes no noise.", place=f"{place}.{key}", fix="Remove it.")
    for name, entry in loop.forecast.items():
        actuators = (each.actuate for each in study.loops.values())
        if name in loop.actuate or (entry is True and any(name in each for each in actuators)):
            raise InputError(
                f'the future of "{name}" is not known: a loop moves it.',
                place=f"{place}.forecast",
                fix="Remove the entry.",
            )
        if name in study.connections:
            raise InputError(
                f'"{name}" is driven by a connection, so the controllers predict it.',
                place=f"{place}.forecast",
                fix="Remove the entry, or forecast an input of the plant that drives it.",
            )


def _check_cascades(study: StudySpec) -> None:
    for name, loop in study.loops.items():
        for inner, variable in filter(None, map(study.driven_setpoint, loop.actuate)):
            setpoint = study.loops[inner].setpoints.get(variable)
            if setpoint is None and variable not in study.loops[inner].measure:
                raise InputError(
                    f'the loop "{inner}" does not measure "{variable}".',
                    place=f"loops.{name}.actuate",
                    fix=suggest(variable, study.loops[inner].measure),
                )
            if setpoint is not None and (setpoint.value is None or setpoint.noise):
                raise InputError(
                    f'this setpoint has two sources: the loop "{name}" drives it too.',
                    place=f"loops.{inner}.setpoints.{variable}",
                    fix="Give one number here, which is its start value.",
                )
    try:
        TopologicalSorter({name: study.inner_loops(name) for name in study.loops}).prepare()
    except CycleError as error:
        raise InputError(
            f"loops drive each other's setpoints in a circle: {', '.join(error.args[1])}.",
            place="loops",
            fix="Give the outermost a setpoint of its own.",
        ) from None


def _check_single_sources(study: StudySpec) -> None:
    sources: dict[str, str] = {}
    for place, names in (
        ("inputs", list(study.inputs)),
        ("connections", list(study.connections)),
        *((f"loops.{name}.actuate", loop.actuate) for name, loop in study.loops.items()),
    ):
        for name in names:
            if sources.setdefault(name, place) != place:
                raise InputError(
                    f'"{name}" has two sources: it is driven by {sources[name]} too.',
                    place=place,
                    fix="Remove one of them.",
                )


def _check_loop_of(study: StudySpec, place: str, loop: str | None) -> None:
    if not study.loops:
        raise InputError(
            "the study has no loop to control.",
            place=place,
            fix="Add a table [loops.NAME] with `measure` and `actuate`.",
        )
    if loop is None and len(study.loops) > 1:
        raise InputError(
            "with several loops, a controller must name its own.",
            place=place,
            fix=f'Add loop = "NAME", one of: {", ".join(study.loops)}.',
        )
    if loop is not None and loop not in study.loops:
        raise InputError(
            f'there is no loop "{loop}".', place=f"{place}.loop", fix=suggest(loop, study.loops)
        )
