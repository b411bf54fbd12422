"""Puts rumoca's flat form into ours."""

from collections.abc import Iterator
from itertools import product
from math import prod
from typing import Any

from orchestrator.model.flat import (
    Declaration,
    Flat,
    Formal,
    Function,
    Tree,
    check_size,
    literal,
    nodes,
    reference,
    unsupported,
)
from orchestrator.model.rumoca.flatten import Flattened
from orchestrator.model.rumoca.rewrites import CALL, DERIVATIVE, REINIT
from orchestrator.model.rumoca.variables import (
    is_input,
    is_port,
    kind_of,
    literals_of,
    start_of,
    start_rank,
)
from orchestrator.sources.outline import unescaped

_PREFERENCES = {"Never": -2, "Avoid": -1, "Default": 0, "Prefer": 1, "Always": 2}
_VARIABILITIES = ("Constant", "Parameter", "Discrete")
_NAMED = "__rumoca_named_arg__."


def translated(found: Flattened) -> Flat:
    """Return our flat form. It shares its expressions with rumoca's, and changes some."""
    tree, document = found.tree, found.document
    whens = [_when(tree, chain) for chain in tree["when_chains"]]
    equations, initial = [*whens, *_equations(found, "")], list(_equations(found, "initial_"))
    for node in nodes([equations, initial, tree["variables"], tree["functions"]]):
        if len(node) == 1 and (plain := _unmarked(*next(iter(node.items())))):
            node.clear()
            node.update(plain)
        if node.get("function") == "Delay":  # the embedded compiler's FMUs keep no history
            raise unsupported("delay()", document.word(node.get("span")).place)
    records = {each.get("def_id"): name for name, each in tree["functions"].items()}
    return Flat(
        document.found.name,
        document.head.place,
        unescaped(document.found.span.description[1:-1]),
        {name: _declaration(found, each) for name, each in tree["variables"].items()},
        equations,
        initial,
        {name: _function(each, records) for name, each in tree["functions"].items()},
        tree["enum_literal_ordinals"],
        lambda span: document.word(span).place,
        lambda span: document.excerpt(span["start"], span["end"]),
    )


def _declaration(found: Flattened, tree: Tree) -> Declaration:
    variability: Any = next((x.lower() for x in _VARIABILITIES if x in tree["variability"]), None)
    output = "Output" in tree["causality"] and is_port(found, tree)
    flags, start = tree["fixed"] or [], start_of(found, tree)
    return Declaration(
        tree["name"],
        kind_of(found, tree),
        variability or "continuous",
        tree["source_span"],
        tuple(tree["dims"]),
        port="input" if is_input(found, tree) else "output" if output else "",
        binding=tree["binding"],
        start=start,
        start_rank=start_rank(found, tree) if start else 0,
        fixed=tuple(flags * (prod(tree["dims"]) // len(flags)) if flags else ()),
        minimum=tree["min"],
        maximum=tree["max"],
        nominal=tree["nominal"],
        preference=_PREFERENCES[tree["state_select"]],
        unit=found.document.units.get(tree["unit"], tree["unit"] or ""),
        description=tree["description"] or "",
        final=tree["name"] in found.tree["variable_final_flags"],
        literals=tuple(literals_of(found, tree)),
    )


def _function(tree: Tree, records: dict[int, str]) -> Function:
    def formal(each: Tree) -> Formal:
        is_record, kind = each.get("type_class") == "Record", each["effective_type"]
        sizes = each.get("shape_expr") or [{"Index": {"value": n}} for n in kind["dimensions"]]
        record = records.get(each["type_def_id"], "?") if is_record else ""
        is_real = kind["canonical_type"] == 0 or is_record
        return Formal(each["name"], sizes, is_real, record, each.get("default"))

    inputs, outputs, others = ([*map(formal, tree[key])] for key in ("inputs", "outputs", "locals"))
    name = ""
    if external := tree.get("external"):
        name = external.get("function_name") or tree["name"].rpartition(".")[2]
        name = f"builtin {name}" if external.get("language") == "builtin" else name
    everything, is_constructor = [*inputs, *outputs, *others], bool(tree.get("is_constructor"))
    return Function(tree["name"], inputs, outputs, everything, tree["body"], is_constructor, name)


def _equations(found: Flattened, prefix: str) -> Iterator[Tree]:
    yield from ({"Algorithm": each} for each in found.tree[f"{prefix}algorithms"])
    filled = dict(_templates(found, prefix))
    for i, each in enumerate(found.tree[f"{prefix}equations"]):
        indices, residual = filled.get(i, ([], each["residual"]))
        inner = _equality(residual, each["span"])
        yield {"For": {"indices": indices, "equations": [inner], "span": each["span"]}}
    yield from ({"Assert": each} for each in found.tree[f"{prefix}assert_equations"])


def _templates(found: Flattened, prefix: str) -> Iterator[tuple[int, tuple[list[Tree], Tree]]]:
    """Yield what stands for each of the placeholders that rumoca leaves in a for-loop."""
    for family in found.tree[f"{prefix}structured_equations"]:
        if family.get("interiors_materialized"):
            continue
        first, binders = family["first_equation_index"], family["domain"]["binders"]
        body = (family.get("template") or {}).get("body", [])
        if len(body) != family["equations_per_point"]:
            raise unsupported("this for-equation", found.document.word(family["span"]).place)
        ranges = [
            range(b["lower"], b["upper"] + (b["step"] > 0) * 2 - 1, b["step"]) for b in binders
        ]
        check_size([prod(map(len, ranges))])
        for i, (point, residual) in enumerate(product(product(*ranges), body)):
            pairs = zip(binders, point, strict=True)
            yield first + i, ([_index(b["display_name"], at) for b, at in pairs], residual)


def _index(name: str, value: int) -> Tree:
    return {"name": name, "range": {"Array": {"kind": "Array", "elements": [literal(value)]}}}


def _equality(residual: Tree, span: Tree) -> Tree:
    if node := residual.get("If"):
        branches = [(test, [_equality(branch, span)]) for test, branch in node["branches"]]
        otherwise = [_equality(node["else_branch"], span)]
        return {"If": {"branches": branches, "else_branch": otherwise, "span": span}}
    if (node := residual.get("Binary")) and node["op"] == "Sub":
        return {"Equality": {"lhs": node["lhs"], "rhs": node["rhs"], "span": span}}
    return {"Equality": {"lhs": residual, "rhs": None, "span": span}}


def _when(tree: Tree, chain: Tree) -> Tree:
    def target(name: str) -> Tree:
        whole, _, subscripts = name.removesuffix("]").rpartition("[")
        indices = [each.strip() for each in subscripts.split(",")]
        if whole not in tree["variables"] or not all(map(str.isdigit, indices)):
            return reference(name)
        return reference(whole, [{"Index": {"value": int(each)}} for each in indices])

    def equation(kind: str, node: Tree) -> Tree:
        if kind == "Assign":
            return {"Equality": node | {"lhs": target(node["target"]), "rhs": node["value"]}}
        if kind == "FunctionCallOutputs":
            outputs = {"Tuple": {"elements": [*map(target, node["outputs"])]}}
            return {"Equality": {"lhs": outputs, "rhs": node["function"], "span": node.get("span")}}
        if kind == "Reinit":
            return {kind: node | {"state": target(node["state"])}}
        if kind == "Conditional":
            branches = [(test, body(branch)) for test, branch in node["branches"]]
            return {"If": node | {"branches": branches, "else_branch": body(node["else_branch"])}}
        return {kind: node}

    def body(equations: list[Tree] | None) -> list[Tree]:
        return [equation(*item) for each in equations or () for item in each.items()]

    parts = (chain["first"], *chain.get("else_when", []))
    branches = [(each["condition"], body(each["equations"])) for each in parts]
    return {"When": {"branches": branches, "span": chain["first"].get("span")}}


def _unmarked(kind: str, node: Tree) -> Tree | None:
    """Return the plain form of a node that `rewrites` or rumoca itself has put in other words."""
    if kind == "BuiltinCall" and node["function"] == "Smooth":
        if _constant(node["args"][0]) == DERIVATIVE:
            return {kind: node | {"function": "Der", "args": node["args"][1:]}}
    elif kind == "FunctionCall":
        name = (node.get("name") or node["comp"])["name"]
        if name.startswith(_NAMED):
            return {"Named": {"name": name.removeprefix(_NAMED), "value": node["args"][0]}}
        if name == "assert":
            parts = dict(zip(("condition", "message", "level"), node["args"], strict=False))
            parts["span"] = node.get("span")
            return _unmarked("Assert", parts) or {"Assert": parts}
    elif kind == "Assert":
        message, span = str(_constant(node["message"])), node.get("span")
        if message == REINIT:
            sides = node["condition"]["Binary"]
            return {"Reinit": {"state": sides["lhs"], "value": sides["rhs"], "span": span}}
        if message.startswith(CALL):
            construct = f"{message.removeprefix(CALL)}() as an equation of its own"
            return {"Refused": node | {"construct": construct}}
    return None


def _constant(tree: Tree) -> object:
    return next(iter(tree["Literal"]["value"].values())) if "Literal" in tree else None
