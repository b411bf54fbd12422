"""Declarations of scalars and arrays, with their attributes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import inf

from orchestrator.model.model import Variable
from orchestrator.model.writer.identifiers import Given
from orchestrator.model.writer.names import SPACE, Names, number, string


def scalar(
    prefix: str, name: str, variable: Variable, modifiers: Sequence[str] = (), value: str = ""
) -> str:
    """Return the declaration of one Real. `modifiers` follow its own attributes."""
    variable = replace(variable, type="Real")
    attributes = [f"{key} = {text}" for key, text in _attributes(variable).items()]
    return _declaration(prefix, name, variable, [*attributes, *modifiers], value)


def given(prefix: str, declared: Given) -> str:
    """Return the declaration of a parameter or an input."""
    name, elements = declared.name, declared.elements
    first, shape = next(iter(elements.values())), max(elements)

    def array(text: Callable[[Variable], str], head: tuple[int, ...] = ()) -> str:
        if len(head) == len(shape):
            return text(elements[head])
        rows = (array(text, (*head, i + 1)) for i in range(shape[len(head)]))
        return f"{{{', '.join(rows)}}}"

    attributes = [
        f"{'each ' if shape else ''}{key} = {text}"
        for key, text in _attributes(first).items()
        if all(_attributes(each).get(key) == text for each in elements.values())
    ]
    name += f"[{', '.join(map(str, shape))}]" if shape else ""
    if prefix == "input":
        return _declaration(prefix, name, first, [*attributes, f"start = {array(_literal)}"], "")
    return _declaration(prefix, name, first, attributes, array(_literal))


def inputs(declared: Sequence[Given], names: Names) -> Iterator[str]:
    """Declare the inputs. One with a dotted name stands in a connector, and so keeps that name."""
    members: dict[str, list[Given]] = {}
    for each in declared:
        head, dot, rest = each.name.partition(".")
        if dot and not head.startswith("'"):
            members.setdefault(head, []).append(replace(each, name=rest))
        else:
            yield given("input", each)
    for head, inside in members.items():
        connector = names.numbered("Inputs")
        yield f"connector {connector}"
        yield from (2 * SPACE + line for line in inputs(inside, names))
        yield f"end {connector};"
        yield f"{connector} {head};"


def _literal(variable: Variable) -> str:
    if variable.type == "Boolean":
        return "true" if variable.start else "false"
    return str(round(variable.start)) if variable.type == "Integer" else number(variable.start)


def _attributes(variable: Variable) -> dict[str, str]:
    if variable.type != "Real":
        return {}
    return {
        key: text
        for key, text, wanted in (
            ("unit", string(variable.unit), bool(variable.unit)),
            ("min", number(variable.minimum), variable.minimum > -inf),
            ("max", number(variable.maximum), variable.maximum < inf),
            ("nominal", number(variable.nominal), variable.nominal != 1),
        )
        if wanted
    }


def _declaration(
    prefix: str, name: str, variable: Variable, modifiers: Sequence[str], value: str
) -> str:
    words = (
        prefix,
        variable.type,
        f"{name}({', '.join(modifiers)})" if modifiers else name,
        value and f"= {value}",
        variable.description and string(variable.description),
    )
    return " ".join(filter(None, words)) + ";"
