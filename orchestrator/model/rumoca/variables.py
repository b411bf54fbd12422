"""What the flat form says of one variable."""

from orchestrator.model.flat import Tree, names_in, unsupported
from orchestrator.model.rumoca.flatten import Flattened
from orchestrator.sources.outline import split_name


def is_parameter(tree: Tree) -> bool:
    """Tell a parameter or a constant from a variable."""
    return "Parameter" in tree["variability"] or "Constant" in tree["variability"]


def is_port(flat: Flattened, tree: Tree) -> bool:
    """Tell whether a variable is the model's own, or in one of its connectors or records."""
    first, *rest = split_name(tree["name"])
    holders = (flat.tree["top_level_connectors"], flat.tree["record_instances"])
    inside = any(name in each for name in (first, first.partition("[")[0]) for each in holders)
    return (inside or not rest) and not tree["is_protected"]


def is_input(flat: Flattened, tree: Tree) -> bool:
    """Tell whether the master drives a variable. A binding of parameters is its default value."""
    root = split_name(tree["name"])[0].partition("[")[0]
    declared = "Input" in tree["causality"] and is_port(flat, tree)
    if is_parameter(tree) or not (declared or root in flat.tree["top_level_input_components"]):
        return False
    used = (flat.tree["variables"].get(name) for name in names_in(tree["binding"]))
    return all(each and is_parameter(each) for each in used)


def kind_of(flat: Flattened, tree: Tree) -> str:
    """Return "Real", "Integer", "Boolean" or "String". An enumeration counts as an Integer."""
    canonical = flat.tree["effective_types"][str(tree["type_id"])]["canonical_type"]
    names = {number: name.title() for name, number in flat.tree["predefined_types"].items()}
    if names.get(canonical) == "Clock":
        raise unsupported("clocks", flat.document.word(tree["source_span"]).place)
    return names.get(canonical, "Integer")


def is_enumeration(flat: Flattened, tree: Tree) -> bool:
    return tree["type_id"] in flat.tree["enumeration_types"]


def literals_of(flat: Flattened, tree: Tree) -> list[str]:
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


def start_of(flat: Flattened, tree: Tree) -> Tree | None:
    """Return the start attribute, but not the default that rumoca puts in its absence."""
    start = tree["start"]
    if start and "Literal" in start and not next(iter(start["Literal"]["value"].values())):
        text = flat.document.word(start["Literal"].get("span")).text
        return start if text == "false" or text.startswith(("0", ".", '"')) else None
    return start


def start_rank(flat: Flattened, tree: Tree) -> int:
    """Return 2 for a start value that the model itself sets, 1 for another modifier, else 0."""
    owner = flat.document.word(next(iter(tree["start"].values())).get("span")).owner
    if owner == flat.document.found.name:
        return 2
    return int(
        owner != flat.document.word(tree["source_span"]).owner and owner not in flat.document.types
    )
