"""The external functions that have a symbolic form: built-in ones, tables, strings and messages."""

from collections.abc import Callable, Mapping

from orchestrator.model.flat import Function, unsupported
from orchestrator.model.scalars.builtins import BUILTINS
from orchestrator.model.scalars.scope import Scope
from orchestrator.model.scalars.tables import TABLE_FUNCTIONS
from orchestrator.model.scalars.values import Value


def external(scope: Scope, function: Function, names: Mapping[str, Value]) -> Value:
    """Return the result of an external function, or refuse it by name."""
    arguments = [names[formal.name] for formal in function.inputs]
    if table := TABLE_FUNCTIONS.get(function.external):
        return table(scope, names)
    if function.external in ("ModelicaError", "ModelicaInternal_error"):
        return scope.require(False, str(arguments[0]))
    if plain := _OF_STRINGS.get(function.external):
        return plain(*map(scope.known, arguments))
    name = function.external.removeprefix("builtin ").title()
    if function.external.startswith("builtin ") and name in BUILTINS:
        return BUILTINS[name](*arguments)
    raise unsupported(f"the external function {function.name}")


def _compare(first: str, second: str, case_matters: bool) -> int:
    """Return 1, 2 or 3 for less, equal or greater."""
    if not case_matters:
        first, second = first.lower(), second.lower()
    return 2 + (first > second) - (first < second)


def _skip_spaces(text: str, first: float) -> int:
    return len(text) - len(text[round(first) - 1 :].lstrip()) + 1


_OF_STRINGS: dict[str, Callable[..., Value]] = {
    "ModelicaStrings_length": len,
    "ModelicaStrings_compare": _compare,
    "ModelicaStrings_substring": lambda text, i, j: text[round(i) - 1 : round(j)],
    "ModelicaStrings_skipWhiteSpace": _skip_spaces,
    "ModelicaInternal_print": lambda *_: None,
}
