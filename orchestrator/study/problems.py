"""Pydantic's findings, reworded as place, cause and fix."""

import reprlib
from collections.abc import Mapping
from itertools import islice
from typing import Any

from pydantic import ValidationError

from orchestrator.errors import InputError, suggest

_MOST_SHOWN = 10
_TABLE_TYPES = ("model_type", "dict_type", "dataclass_type")


def refusal(error: ValidationError, place: str, given: Any) -> InputError:
    """Return one InputError that lists what was found in `given`, each under its key."""
    problems: dict[str, InputError] = {}
    for found in error.errors():
        problem = _problem(found, place, _keys(found, given))
        problems.setdefault(problem.place, problem)
    # Each member of a union finds a fault of its own: the deepest is the one that was meant.
    first, *others = [
        problem
        for where, problem in islice(problems.items(), _MOST_SHOWN)
        if not any(other.startswith((f"{where}.", f"{where}[")) for other in problems)
    ] or problems.values()
    first.fix = "\n".join(filter(None, [first.fix, *map(str, others)]))
    return first


def _keys(found: Mapping[str, Any], given: Any) -> list[str | int]:
    """Return the path to a finding, without the names of types that pydantic puts in it."""
    keys = []
    for key in found["loc"]:
        if (isinstance(given, dict) and key in given) or (
            isinstance(given, list) and isinstance(key, int) and key < len(given)
        ):
            keys.append(key)
            given = given[key]
    return [*keys, found["loc"][-1]] if found["type"].startswith("missing") else keys


def _problem(found: Mapping[str, Any], place: str, keys: list[str | int]) -> InputError:
    context, kind = found.get("ctx", {}), found["type"]
    fix = ""
    if kind == "unknown_key":
        keys.append(context["key"])
        cause, fix = "there is no such key", context["fix"]
    elif kind in ("extra_forbidden", "unexpected_keyword_argument"):
        cause, fix = "there is no such key", "Check its spelling, or remove it."
    elif kind == "missing":
        cause, fix = "this key is missing", "Add it."
        given = found["input"] if isinstance(found["input"], dict) else {}
        if (hint := suggest(str(keys[-1]), given)).startswith("Did you mean"):
            fix = f"Is {hint.removeprefix('Did you mean ').removesuffix('?')} a misspelling of it?"
    elif kind == "value_error":
        cause = str(context["error"])
    else:
        wanted = "must be a table" if kind in _TABLE_TYPES else found["msg"]
        wanted = wanted.replace("Input should", "must").replace(" after validation", "")
        cause = (
            wanted if kind.startswith("too_") else f"{wanted}, not {reprlib.repr(found['input'])}"
        )
    path = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys)
    return InputError(f"{cause}.", place=(place + path).lstrip("."), fix=fix)
