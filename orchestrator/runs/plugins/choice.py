"""Which controller runs in which loop."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, cast

from orchestrator.errors import InputError, located, suggest
from orchestrator.plugin import Controller
from orchestrator.runs.building.catalog import Catalog
from orchestrator.runs.plugins.adapters import is_controller_like, name_of
from orchestrator.runs.plugins.loading import find_class
from orchestrator.runs.plugins.options import check_options
from orchestrator.study import Document, StudySpec

Pick = str | type[Controller] | Controller | Callable[..., Any]
"""A name in the study, a class, an instance, a function, or a python-control system."""
Wanted = Pick | Sequence[str] | Mapping[str, Pick] | None
"""A Pick, names that may be written LOOP=NAME, or Picks by loop."""
Picks = Pick | Iterable[Pick] | Mapping[str, Pick]
"""One Pick, several, or several by the names that they are to have."""


@dataclass(frozen=True)
class Chosen:
    """A controller's class, with options that have been checked against it."""

    name: str
    kind: type[Controller]
    options: Mapping[str, Any]


def only_loop(spec: StudySpec, loop: str | None) -> str:
    """Return the loop that is named or, if none is, the study's only one."""
    if not spec.loops:
        raise InputError(
            "the study has no loop.", fix="Add a table [loops.NAME] with `measure` and `actuate`."
        )
    if loop is None and len(spec.loops) > 1:
        raise InputError(
            "the study has several loops.", fix=f"Name one of: {', '.join(spec.loops)}."
        )
    if loop is not None and loop not in spec.loops:
        raise InputError(f'there is no loop "{loop}".', fix=suggest(loop, spec.loops))
    return next(iter(spec.loops)) if loop is None else loop


def loop_of(spec: StudySpec, controller: str) -> str:
    """Return the loop of one of the study's controllers."""
    if controller not in spec.controllers:
        raise InputError(
            f'there is no controller "{controller}".',
            place="controllers",
            fix=suggest(controller, spec.controllers) or "Add a table [controllers.NAME].",
        )
    return only_loop(spec, spec.controllers[controller].loop)


def choose(
    document: Document, catalog: Catalog, wanted: Wanted, by_hand: str | None = None
) -> dict[str, Chosen]:
    """Return the controller of each loop but `by_hand`: the one wanted, or else its first."""
    spec, picks = document.spec, picks_by_loop(document.spec, wanted)
    chosen = {}
    for loop in (name for name in spec.loops if name != by_hand):
        pick = picks.get(loop) or next(iter(spec.controllers_of(loop)), None)
        if pick is None:
            raise InputError(
                "the loop has no controller.",
                place=f"loops.{loop}",
                fix='Add a table [controllers.NAME] with a type, such as type = "pid".',
            )
        chosen[loop] = resolve(document, catalog, pick)
    return chosen


def resolve(document: Document, catalog: Catalog, pick: Pick) -> Chosen:
    """Return a controller's class and checked options."""
    if not isinstance(pick, str):
        kind = find_class(pick, document)
        return Chosen(kind.__name__, kind, check_options(kind, {}, kind.__name__))
    spec, place = document.spec.controllers[pick], f"controllers.{pick}"
    with located(f"{place}.type"):
        kind = catalog.once("class", _key(spec.type), lambda: find_class(spec.type, document))
    return Chosen(pick, kind, check_options(kind, spec.model_extra or {}, place))


def enlisted(document: Document, picks: Picks) -> tuple[Document, list[str]]:
    """Return the study with a table for each pick that has none, and the picks' names."""
    if isinstance(picks, Mapping):
        pairs = list(picks.items())
    else:
        alone = isinstance(picks, str) or callable(picks) or not isinstance(picks, Iterable)
        pairs = [(None, pick) for pick in ([picks] if alone else cast("Iterable[Pick]", picks))]
    tables, names = dict(document.data.get("controllers", {})), []
    for given, pick in pairs:
        with located(document.label):
            picks_by_loop(document.spec, cast("Wanted", [pick]))
        if isinstance(pick, str) and given is None:
            names.append(pick)
            continue
        stem = name_of(pick)
        free = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
        names.append(given or next(name for name in free if name not in tables))
        own = (
            document.data["controllers"][pick.rpartition("=")[2]] if isinstance(pick, str) else None
        )
        tables[names[-1]] = own or {"type": pick}
    return document.with_values({"controllers": tables}) if tables else document, names


def _key(kind: object) -> Hashable:
    """An object need not be hashable. Its class keeps it alive, so its id stays its own."""
    return kind if isinstance(kind, str | type) else id(kind)


def picks_by_loop(spec: StudySpec, wanted: Wanted) -> dict[str, Pick]:
    """Return the controllers that were asked for, each under its loop."""
    pairs: list[tuple[str | None, Pick]]
    if wanted is None or isinstance(wanted, Mapping):
        pairs = list((wanted or {}).items())
    else:
        several = isinstance(wanted, Sequence) and not isinstance(wanted, str)
        pairs = list(map(_with_loop, cast("Sequence[Pick]", wanted if several else [wanted])))
    picks: dict[str, Pick] = {}
    for named, pick in pairs:
        if not (isinstance(pick, str | type) or is_controller_like(pick)):
            raise InputError(
                f"{pick!r} is neither a controller's name nor a class.",
                fix="Give one of those, a Controller instance, a function of the sample, or a "
                "python-control system.",
            )
        loop = loop_of(spec, pick) if isinstance(pick, str) else only_loop(spec, named)
        if named is not None and only_loop(spec, named) != loop:
            raise InputError(
                f'controller "{pick}" belongs to loop "{loop}", not to "{named}".',
                fix=suggest("", spec.controllers_of(named)),
            )
        if picks.setdefault(loop, pick) != pick:
            raise InputError(
                f'two controllers are chosen for loop "{loop}".',
                fix="Choose one, or use `zoh compare` to run them all.",
            )
    return picks


def _with_loop(pick: Pick) -> tuple[str | None, Pick]:
    if not isinstance(pick, str):
        return None, pick
    loop, _, name = pick.rpartition("=")
    return loop or None, name
