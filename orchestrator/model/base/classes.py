"""Parses a whole text of Base Modelica, as OpenModelica writes it, into the flat form."""

import re
from dataclasses import dataclass, field, replace
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

from orchestrator.errors import InputError
from orchestrator.model.base.expressions import PREDEFINED, Enumerations
from orchestrator.model.base.sections import SectionParser
from orchestrator.model.base.tokens import Cursor
from orchestrator.model.flat import (
    Declaration,
    Flat,
    Formal,
    Function,
    Tree,
    names_in,
    reference,
    unsupported,
)
from orchestrator.sources.outline import unescaped

_PREFIXES = ("constant", "parameter", "discrete", "input", "output", "final", "flow", "stream")
_CLASSES = ("function", "record", "class", "model", "type", "impure", "pure", "partial")
_SIMPLE = ("Real", "Integer", "Boolean", "String")
_LONGEST_EXCERPT = 100
_QUOTED = r"'(?:[^'\\\n]|\\.)*+'"
_NESTED_NAME = re.compile(
    r"'([A-Za-z_][\w.]*+(?:\[[\d,]+\][\w.]*+)*+)"
    rf"\[([^]'\n]*+(?:{_QUOTED}[^]'\n]*+)++)\]([\w.\[\],]*+)'"
)


@dataclass(frozen=True)
class _Component:
    name: str
    type: str
    prefixes: set[str]
    sizes: list[Tree]
    attributes: dict[str, Tree]
    binding: Tree | None
    description: str
    span: tuple[int, int]


@dataclass
class _Class:
    name: str
    description: str
    components: list[_Component] = field(default_factory=list)
    members: list["_Class"] = field(default_factory=list)
    sections: dict[str, list[Tree]] = field(default_factory=lambda: {"": [], "initial": []})
    external: str = ""


def parse(text: str, name: str) -> Flat:
    """Return the flat form of the one model in the text. `name` is that of its class."""
    enumerations = {**PREDEFINED, **_enumerations(text)}
    text = _NESTED_NAME.sub(partial(_subscripted, enumerations), text)
    text = text.replace("#UNKNOWN STATEMENT#", "break")  # the one that omc has no word for
    parser = _ClassParser(cursor := Cursor(text), enumerations)
    cursor.expect("package")
    classes = parser.classes()
    if len(models := classes.pop("model", [])) != 1 or cursor.word:
        raise cursor.expected("one package with one model")
    return _flat(models[0], classes, enumerations, name, text)


def _subscripted(enumerations: Enumerations, found: re.Match[str]) -> str:
    """Return 'a'['i'].'b' for 'a['i'].b', as omc writes an element that is chosen in the run.

    An enumeration's literal in such a place becomes its number.
    """

    def numbered(pair: re.Match[str]) -> str:
        choices, choice = enumerations.get(pair[1][1:-1], ()), unescaped(pair[2][1:-1])
        return str(choices.index(choice) + 1) if choice in choices else pair[0]

    subscripts = re.sub(rf"({_QUOTED})\.({_QUOTED})", numbered, found[2])
    if "'" not in subscripts:
        return f"'{found[1]}[{subscripts}]{found[3]}'"
    return f"'{found[1]}'[{subscripts}]" + re.sub(r"\.(\w+)", r".'\1'", found[3])


def _enumerations(text: str) -> dict[str, list[str]]:
    """Read these first: the functions that use them come before them."""
    cursor = Cursor("".join(re.findall(r"(?m)^ *type .*\n", text)))
    found = {}
    while cursor.accept("type"):
        name = cursor.name()
        cursor.expect("=", "enumeration", "(")
        found[name] = cursor.listed(cursor.name, ")")
        cursor.expect(";")
    return found


class _ClassParser(SectionParser):
    def classes(self) -> dict[str, list[_Class]]:
        """Read the package, and return its classes by kind."""
        self._kinds: dict[str, list[_Class]] = {}
        self._class()
        return self._kinds

    def _class(self) -> _Class:
        cursor = self.cursor
        found = _Class(cursor.name(), self.comment())
        with cursor.nested():
            while not cursor.accept("end"):
                self._element(found)
        cursor.name()
        cursor.expect(";")
        return found

    def _element(self, owner: _Class) -> None:
        cursor, first = self.cursor, self.cursor.position
        phase = cursor.accept("initial")
        if cursor.accept("equation"):
            owner.sections[phase] += self.equations()
        elif cursor.accept("algorithm"):
            node = {"statements": self.statements(), "span": cursor.span(first)}
            owner.sections[phase].append({"Algorithm": node})
        elif cursor.word in ("type", "extends", "annotation", "external"):
            words = [cursor.take()]
            while words[-1] != ";":
                words.append(cursor.take())
            if words[0] == "external":
                owner.external = _external_name(words, owner.name)
        elif cursor.word in _CLASSES:
            while cursor.word in _CLASSES:
                kind = cursor.take()
            owner.members.append(self._class())
            self._kinds.setdefault(kind, []).append(owner.members[-1])
        elif not cursor.accept("protected", "public"):
            owner.components.append(self._component())

    def _component(self) -> _Component:
        cursor, prefixes = self.cursor, set()
        while prefix := cursor.accept(*_PREFIXES):
            prefixes.add(prefix)
        kind, sizes, first = cursor.name(), self.subscripts(), cursor.position
        name, span = cursor.name(), cursor.span(first)
        sizes = self.subscripts() + sizes
        attributes = self._modification()
        binding = self.expression() if cursor.accept("=") else None
        description = self.comment()
        cursor.expect(";")
        return _Component(name, kind, prefixes, sizes, attributes, binding, description, span)

    def _modification(self) -> dict[str, Tree]:
        if not self.cursor.accept("("):
            return {}
        with self.cursor.nested():
            return {key: tree for key, tree in self.cursor.listed(self._modifier, ")") if tree}

    def _modifier(self) -> tuple[str, Tree | None]:
        self.cursor.accept("each")
        self.cursor.accept("final")
        name = self.cursor.name()
        self._modification()
        return name, self.expression() if self.cursor.accept("=") else None


def _external_name(words: list[str], function: str) -> str:
    head = words[: words.index("annotation") if "annotation" in words else -1]
    name = head[head.index("(") - 1] if "(" in head else function.rpartition(".")[2]
    return f"builtin {name}" if '"builtin"' in head else name


def _flat(
    model: _Class,
    classes: dict[str, list[_Class]],
    enumerations: Enumerations,
    name: str,
    text: str,
) -> Flat:
    def excerpt(span: tuple[int, int]) -> str:
        words = " ".join(text[span[0] : min(span[1], span[0] + 400)].replace("'", "").split())
        return words if len(words) <= _LONGEST_EXCERPT else f"{words[:_LONGEST_EXCERPT]}..."

    def locate(span: tuple[int, int] | None) -> str:
        return f"{name}: at `{excerpt(span)}`" if span else name

    records = {each.name: [x.name for x in each.components] for each in classes.get("record", [])}
    function = partial(_function, records=records)
    functions = {each.name: function(each) for each in classes.get("function", [])}
    functions |= {each.name: function(each) for each in classes.get("record", [])}
    for each in classes.get("class", []):  # an external object, called as its constructor
        for member in each.members:
            if member.name == "constructor":
                functions[each.name] = function(member)
    variables = {}
    for component in model.components:
        try:
            variables[component.name] = _declaration(component, enumerations)
        except InputError as error:
            error.place = locate(component.span)
            raise
    sections = model.sections[""], model.sections["initial"]
    return Flat(name, name, model.description, variables, *sections, functions, {}, locate, excerpt)


def _function(found: _Class, records: dict[str, list[str]]) -> Function:
    formals = {
        each.name: Formal(
            each.name,
            each.sizes,
            each.type == "Real" or each.type in records,
            each.type if each.type in records else "",
            each.binding,
        )
        for each in found.components
    }
    _restore_constructor(found, formals, records)
    uses = {
        name: [used for used in names_in([each.sizes, each.default]) if used != name]
        for name, each in formals.items()
    }
    try:
        order = [name for name in TopologicalSorter(uses).static_order() if name in formals]
    except CycleError:  # inputs whose sizes refer to each other
        order = list(formals)
    is_record = found.name in records
    inputs, outputs = (
        [formals[each.name] for each in found.components if prefix in each.prefixes]
        for prefix in ("input", "output")
    )
    return Function(
        found.name,
        list(formals.values()) if is_record else inputs,
        outputs,
        [formals[name] for name in order],
        [s for each in found.sections[""] for s in each.get("Algorithm", {}).get("statements", ())],
        is_record,
        found.external,
    )


def _restore_constructor(
    found: _Class, formals: dict[str, Formal], records: dict[str, list[str]]
) -> None:
    """omc drops the modifiers of `output Complex c(re = re, im = im)`, which are the whole body."""
    if any(each["Algorithm"]["statements"] for each in found.sections[""] if "Algorithm" in each):
        return
    for each in found.components:
        fields = records.get(each.type, ())
        if (
            "output" in each.prefixes
            and fields
            and formals.keys() >= {*fields}
            and not each.binding
        ):
            call = {"name": {"name": each.type}, "args": [*map(reference, fields)]}
            formals[each.name] = replace(formals[each.name], default={"FunctionCall": call})


def _declaration(found: _Component, enumerations: Enumerations) -> Declaration:
    def known(key: str, default: Any) -> Any:
        if (tree := found.attributes.get(key)) is None:
            return default
        if "Literal" not in tree:
            raise unsupported(f"a calculated `{key}`")
        return tree["Literal"]["value"][""]

    if found.sizes:
        raise unsupported("an array that OpenModelica has not split into scalars")
    literals = enumerations.get(found.type, ())
    kinds: Any = (each for each in _PREFIXES[:3] if each in found.prefixes)
    variability: Any = next(kinds, "continuous")
    ports: Any = (each for each in ("input", "output") if each in found.prefixes)
    fixed, preference = known("fixed", None), known("stateSelect", 3)
    unit = found.attributes.get("unit", {}).get("Literal", {}).get("value", {}).get("", "")
    return Declaration(
        found.name,
        found.type if found.type in _SIMPLE else "Integer" if literals else "Object",
        variability,
        found.span,
        port="" if variability in ("constant", "parameter") else next(ports, ""),
        binding=found.binding,
        start=found.attributes.get("start"),
        fixed=() if fixed is None else (bool(fixed),),
        minimum=found.attributes.get("min"),
        maximum=found.attributes.get("max"),
        nominal=found.attributes.get("nominal"),
        preference=preference - 3 if isinstance(preference, int) else 0,
        unit=str(unit),
        description=found.description,
        literals=tuple(f"{found.type}.{each}" for each in literals),
    )
