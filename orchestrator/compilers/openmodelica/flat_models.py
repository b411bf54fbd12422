"""A Model from OpenModelica's flat form, for classes that zoh's front end cannot read itself."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from orchestrator.compilers.openmodelica.job import scratch_folder
from orchestrator.compilers.openmodelica.translation import flatten, unquoted
from orchestrator.errors import InputError
from orchestrator.sources import Source
from orchestrator.sources.outline import tokens

if TYPE_CHECKING:
    from orchestrator.model import Model, Variable

_ELEMENT = re.compile(r"'(.*)\[(\d+(?:,\d+)*)\]'")
_PLAIN = re.compile(r"\bv\d+_\w*")


def read_flattened(source: Source, values: Mapping[str, Any]) -> "Model":
    """Return the class as a Model, with the values built in and the source's own names."""
    from orchestrator.model import read_model

    text, names = _with_plain_names(_with_arrays_spelt_out(flatten(source, values)))
    model_name = source.class_name()

    def restored(words: str) -> str:
        return _PLAIN.sub(lambda plain: names.get(plain[0], plain[0]), words)

    flat_name = ".".join(re.findall(r"^(?:package|  model) (\w+)", text, re.MULTILINE))
    with scratch_folder() as folder:
        file = folder / "flat.mo"
        file.write_text(text, encoding="utf-8")
        try:
            model = read_model(Source(file, flat_name))
        except InputError as error:
            raise InputError(
                f"zoh cannot read OpenModelica's flat form of it: {restored(error.cause)}",
                place=model_name,
                fix="The plant can still be run, with controllers that need no symbolic model.",
            ) from error

    def renamed(*variables: "Variable") -> tuple["Variable", ...]:
        return tuple(replace(each, name=restored(each.name)) for each in variables)

    groups = ("parameters", "inputs", "states", "algebraics", "defined")
    changes: dict[str, Any] = {group: renamed(*getattr(model, group)) for group in groups}
    events = replace(
        model.events,
        discretes=tuple(
            replace(each, variable=renamed(each.variable)[0]) for each in model.events.discretes
        ),
        relations=tuple(replace(each, text=restored(each.text)) for each in model.events.relations),
    )
    assertions = tuple(
        replace(each, message=restored(each.message), place=model_name) for each in model.assertions
    )
    return replace(model, name=model_name, events=events, assertions=assertions, **changes)


def _with_arrays_spelt_out(flat: str) -> str:
    """Return the text with `{'a[1]', 'a[2]'}` for each `'a'` that omc has left undeclared."""
    functions, keyword, model = flat.partition("\n  model ")
    shapes: dict[str, list[int]] = {}
    for token in tokens(model):
        if element := _ELEMENT.fullmatch(token.text):
            index = [int(number) for number in element[2].split(",")]
            shapes[element[1]] = list(map(max, shapes.get(element[1], index), index))

    def literal(name: str, index: tuple[int, ...] = ()) -> str:
        if len(index) == len(shapes[name]):
            return f"'{name}[{','.join(map(str, index))}]'"
        rows = (literal(name, (*index, row + 1)) for row in range(shapes[name][len(index)]))
        return f"{{{', '.join(rows)}}}"

    head, _, body = model.partition("\n")
    body = _replaced(body, lambda name: literal(name[1:-1]) if name[1:-1] in shapes else name)
    return f"{functions}{keyword}{head}\n{body}"


def _with_plain_names(flat: str) -> tuple[str, dict[str, str]]:
    """Return the text with a plain identifier for each quoted one, and what each stands for.

    The dots and brackets inside `'tank[1].h'` would otherwise be taken for structure.
    """
    plain: dict[str, str] = {}

    def plain_name(name: str) -> str:
        hint = re.sub(r"\W", "_", name[1:-1], flags=re.ASCII)
        return plain.setdefault(name, f"v{len(plain)}_{hint}")

    return _replaced(flat, plain_name), {new: unquoted(old) for old, new in plain.items()}


def _replaced(text: str, replacement: Callable[[str], str]) -> str:
    """Return the text with something else for each quoted name."""
    pieces, done = [], 0
    for token in tokens(text):
        if token.text.startswith("'"):
            pieces += [text[done : token.start], replacement(token.text)]
            done = token.end
    return "".join(pieces) + text[done:]
