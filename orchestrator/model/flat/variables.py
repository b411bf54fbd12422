"""What the flat form says of one variable."""

from collections.abc import Iterable
from itertools import product
from math import prod

from orchestrator.model.flat.flatten import Flat
from orchestrator.model.flat.trees import Tree, names_in
from orchestrator.model.flat.words import unsupported
from orchestrator.sources.outline import split_name


def is_parameter(tree: Tree) -> bool:
    """Tell a parameter or a constant from a variable."""
    return "Parameter" in tree["variability"] or "Constant" in tree["variability"]


def is_bound(tree: Tree) -> bool:
    """Tell a parameter that has its value before the start from one with `fixed = false`."""
    return is_parameter(tree) and all(tree["fixed"] or [])


def fixed_flags(tree: Tree) -> list[bool]:
    """Return the `fixed` attribute of each scalar."""
    flags = tree["fixed"] or [False]
    return flags * (prod(tree["dims"]) // len(flags))


def is_port(flat: Flat, tree: Tree) -> bool:
    """Tell whether a variable is the model's own, or in one of its connectors or records."""
    first, *rest = split_name(tree["name"])
    holders = (flat.tree["top_level_connectors"], flat.tree["record_instances"])
    inside = any(name in each for name in (first, first.partition("[")[0]) for each in holders)
    return (inside or not rest) and not tree["is_protected"]


def is_input(flat: Flat, tree: Tree) -> bool:
    """Tell whether the master drives a variable. A binding of parameters is its default value."""
    root = split_name(tree["name"])[0].partition("[")[0]
    declared = "Input" in tree["causality"] and is_port(flat, tree)
    if is_parameter(tree) or not (declared or root in flat.tree["top_level_input_components"]):
        return False
    used = (flat.tree["variables"].get(name) for name in names_in(tree["binding"]))
    return all(each and is_parameter(each) for each in used)


def kind_of(flat: Flat, tree: Tree) -> str:
    """Return "Real", "Integer", "Boolean" or "String". An enumeration counts as an Integer."""
    canonical = flat.tree["effective_types"][str(tree["type_id"])]["canonical_type"]
    names = {number: name.title() for name, number in flat.tree["predefined_types"].items()}
    if names.get(canonical) == "Clock":
        raise unsupported("clocks", flat.document.word(tree["source_span"]).place)
    return names.get(canonical, "Integer")


def is_enumeration(flat: Flat, tree: Tree) -> bool:
    return tree["type_id"] in flat.tree["enumeration_types"]


def literals_of(flat: Flat, tree: Tree) -> list[str]:
    """Return the full names of an enumeration's literals, in order; none for another type."""
    if not is_enumeration(flat, tree):
        return []
    ordinals = flat.tree["enum_literal_ordinals"]
    last = flat.tree["variable_type_names"][tree["name"]].rpartition(".")[2]
    hints = [*names_in(tree["binding"]), *sorted(ordinals, key=len, reverse=True)]
    types = (hint.rpartition(".")[0] for hint in hints if hint in ordinals)
    owner = next((each for each in types if each.rpartition(".")[2] == last), None)
    names = (name for name in ordinals if name.rpartition(".")[0] == owner)
    by_number = {ordinals[name]: name for name in sorted(names, key=len, reverse=True)}
    return [by_number[number] for number in sorted(by_number)]


def start_of(flat: Flat, tree: Tree) -> Tree | None:
    """Return the start attribute, but not the default that rumoca puts in its absence."""
    start = tree["start"]
    if start and "Literal" in start and not next(iter(start["Literal"]["value"].values())):
        text = flat.document.word(start["Literal"].get("span")).text
        return start if text == "false" or text.startswith(("0", ".", '"')) else None
    return start


def scalar_names(name: str, dims: Iterable[int]) -> list[str]:
    """Return `x[1,1]`, `x[1,2]` and so on, or the name alone for a scalar."""
    places = product(*(range(1, size + 1) for size in dims))
    return [f"{name}[{','.join(map(str, at))}]" if at else name for at in places]
