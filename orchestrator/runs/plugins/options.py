"""Checks a controller's options against its constructor's annotations."""

import inspect
import json
import sys
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, get_type_hints

from pydantic import PydanticSchemaGenerationError, TypeAdapter, ValidationError

from orchestrator.errors import InputError, suggest
from orchestrator.study.problems import refusal

_NAMED = (inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def check_options(kind: type, options: Mapping[str, Any], place: str) -> dict[str, Any]:
    """Return the options as the constructor takes them, or refuse them."""
    known, takes_others = _signature(kind, place)
    for name in options if not takes_others else ():
        if name not in known:
            raise InputError(
                f'{kind.__name__} has no option "{name}".',
                place=f"{place}.{name}",
                fix=suggest(name, known) or "Remove it.",
            )
    for name, (parameter, _) in known.items():
        if parameter.default is parameter.empty and name not in options:
            raise InputError(
                f'{kind.__name__} needs the option "{name}".', place=place, fix="Add it."
            )
    return {
        name: _converted(_adapter(kind, name), value, f"{place}.{name}") if name in known else value
        for name, value in options.items()
    }


def default_of(kind: type, option: str) -> Any:
    """Return the value that an option has when it is left out; None if there is no such option."""
    found = (each for _, parameters in _constructors(kind) for each in parameters)
    return next((each.default for each in found if each.name == option), None)


def _constructors(kind: type) -> Iterator[tuple[type, list[inspect.Parameter]]]:
    for base in kind.__mro__[:-1]:
        if constructor := vars(base).get("__init__"):
            yield base, list(inspect.signature(constructor).parameters.values())[1:]


def _signature(kind: type, place: str) -> tuple[dict[str, tuple[inspect.Parameter, type]], bool]:
    """Return the options, each with the class that declares it, and whether any other goes.

    A constructor with `**options` is taken to hand them to its parent's, if that has options.
    """
    known: dict[str, tuple[inspect.Parameter, type]] = {}
    for depth, (base, parameters) in enumerate(_constructors(kind)):
        if not parameters or parameters[0].kind is inspect.Parameter.KEYWORD_ONLY:
            if depth:
                break
            raise InputError(
                f"the constructor of {kind.__name__} does not take the task.",
                place=place,
                fix="Write it as `def __init__(self, task, *, option=default)`.",
            )
        if depth and len(parameters) == 1:
            break
        for parameter in parameters[1:]:
            if parameter.kind in _NAMED:
                inherited = parameter.replace(default=None) if depth else parameter
                known.setdefault(parameter.name, (inherited, base))
        if parameters[-1].kind is not inspect.Parameter.VAR_KEYWORD:
            return known, False
    return known, True


@cache
def _adapter(kind: type, name: str) -> TypeAdapter[Any] | None:
    parameter, base = _signature(kind, "")[0][name]
    if parameter.annotation is parameter.empty:
        return None
    scope = getattr(inspect.unwrap(vars(base)["__init__"]), "__globals__", {})
    scope = {**vars(sys.modules.get(base.__module__, sys)), **scope}
    # One annotation at a time: another, such as the task's, may name a type that is not imported.
    holder = type("Option", (), {"__annotations__": {name: parameter.annotation}})
    try:
        return TypeAdapter(get_type_hints(holder, scope, scope, include_extras=True)[name])
    except (NameError, PydanticSchemaGenerationError):
        return None


def _converted(adapter: TypeAdapter[Any] | None, value: Any, place: str) -> Any:
    if adapter is None:
        return value
    try:
        try:
            # As JSON, a list may stand for a tuple and a table for a dataclass, but "3" is no 3.
            return adapter.validate_json(json.dumps(value), strict=True)
        except TypeError:  # an object from a study that was built in Python
            return adapter.validate_python(value)
    except ValidationError as error:
        raise refusal(error, place, value) from None
