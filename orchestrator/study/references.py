"""Checks that the parts of a study agree with each other. They need no compiled plant."""

import re
from collections import Counter
from collections.abc import Iterable
from math import inf

from orchestrator.distributions import parse_distribution
from orchestrator.errors import InputError, located, suggest
from orchestrator.study.schema import LoopSpec, StudySpec

MAX_ENTRIES = 1000

# Controllers name folders, and plants and loops start the names of columns.
_NAME = re.compile(r"\w[\w -]{0,99}(?<! )")
_CONTROLLER_NAME = re.compile(r"\w[\w .+-]{0,99}(?<![ .])")


def check_references(study: StudySpec) -> None:
    """Refuse names that refer to nothing, and inputs with two sources."""
    _check_names("plants", list(study.plants), _NAME)
    _check_names("loops", list(study.loops), _NAME)
    _check_names("controllers", list(study.controllers), _CONTROLLER_NAME)
    _check_plants_exist(study, "inputs", study.inputs)
    _check_plants_exist(study, "connections", [*study.connections, *study.sources.values()])
    _check_plants_exist(study, "uncertain", study.uncertain)
    for name, text in study.uncertain.items():
        with located(f"uncertain.{name}"):
            parse_distribution(text)
    for name, loop in study.loops.items():
        _check_loop(study, f"loops.{name}", loop)
    _check_single_sources(study)
    for name, controller in study.controllers.items():
        _check_loop_of(study, f"controllers.{name}", controller.loop)


def _check_names(section: str, names: list[str], pattern: re.Pattern[str]) -> None:
    if len(names) > MAX_ENTRIES:
        raise InputError(f"has {len(names)} entries; the limit is {MAX_ENTRIES}.", place=section)
    for name in names:
        if not pattern.fullmatch(name):
            raise InputError(
                f"{name!r} cannot be a name here.",
                place=section,
                fix="Use up to 100 letters, digits, _ and -.",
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
        _check_plants_exist(study, f"{place}.{key}", names)
        name, count = Counter(names).most_common(1)[0]
        if count > 1:
            raise InputError(
                f'"{name}" is listed twice.', place=f"{place}.{key}", fix="Remove one."
            )
    for name, limit in loop.limits.items():
        if limit.max_move < inf and name in loop.measure and name not in loop.actuate:
            raise InputError(
                "only an actuator can have a max_move.",
                place=f"{place}.limits.{name}",
                fix="Remove it.",
            )
    for key, table, known in (
        ("setpoints", loop.setpoints.keys(), loop.measure),
        ("noise", loop.noise.keys(), loop.measure),
        ("limits", loop.limits.keys(), [*loop.measure, *loop.actuate]),
    ):
        if stray := [name for name in table if name not in known]:
            verb = "measure or actuate" if key == "limits" else "measure"
            raise InputError(
                f'the loop does not {verb} "{stray[0]}".',
                place=f"{place}.{key}",
                fix=f"{suggest(stray[0], known)} Or add it to `measure`.".strip(),
            )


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
