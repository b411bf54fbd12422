"""Carries algorithms through rumoca that its own back end cannot translate.

rumoca gives out the flat form only of models that it could also simulate, and it cannot do so for
many plain loops and algorithm sections. We run algorithms ourselves and need only their syntax
tree. So, once rumoca has refused one, it is written in a form that rumoca does not look into, and
restored afterwards: a function's body stands under `if false`, and a model's statements stand as
asserts whose messages say what they are.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any

from orchestrator.model.flat import Tree, nested_bodies
from orchestrator.model.rumoca.clauses import clauses, filled, split
from orchestrator.model.rumoca.words import Word, closing

SECTIONS = "<algorithm sections>"
"""Stands among the names of disguised functions for all the algorithm sections of models."""
_MARK = "<zoh>"
_INDEX = 1_000_000_000
_UNKNOWN = "ZohUnknown"
PRELUDE = f'pure function {_UNKNOWN} output Real y; external "C" y = zoh(); end {_UNKNOWN};'
"""A value that rumoca cannot compute, so that it takes no size from a disguised function."""
_STUBS = {"Boolean": f".{_UNKNOWN}() > 0", "Integer": f"integer(.{_UNKNOWN}())"}


def _marked(what: str, like: Word, condition: str = "true", *parts: list[Word]) -> list[Word]:
    return filled(f'assert({condition}, "{_MARK}{what}");', like, *parts)


def disguised_function(words: list[Word]) -> list[Word]:
    """Return a function that gives its outputs unknown values, and has its body out of reach."""
    found = list(clauses(words))
    body = [i for i, clause in enumerate(found) if clause.section == "algorithm"]
    if not body:
        return words
    like = found[body[0]].words[0]
    declarations = [
        clause.words[clause.keyword == "output" :]
        for clause in found
        if clause.keyword in ("output", "Real", "Integer", "Boolean")
    ]
    stubs = [word for declaration in declarations for word in _stubs(declaration)]
    statements = [
        _marked(each.keyword, each.words[0]) if each.keyword in ("break", "return") else each.words
        for each in found[body[0] + 1 : body[-1] + 1]
    ]
    hidden = [*_marked("body", like), *(word for each in statements for word in each)]
    return [
        *(word for clause in found[: body[0]] for word in clause.words),
        *filled("algorithm @ if false then @ end if;", like, stubs, hidden),
        *(word for clause in found[body[-1] + 1 :] for word in clause.words),
    ]


def _stubs(words: list[Word]) -> Iterator[Word]:
    """Yield assignments of unknown values to the variables of one declaration."""
    at = 1
    while at < len(words) - 1 and "." in (words[at - 1].text, words[at].text):
        at += 1
    value = filled(_STUBS.get(words[0].text, f".{_UNKNOWN}()"), words[0])
    for declared in split(words[at:-1], ","):
        stub = value
        if declared and declared[0].text == "[":  # Real[3] a
            end = closing(declared, 0) or 0
            stub = value = filled("fill(@, @)", words[0], value, declared[1:end])
            declared = declared[end + 1 :]
        if declared[1:] and declared[1].text == "[":
            stub = filled("fill(@, @)", words[0], value, declared[2 : closing(declared, 1)])
        yield from filled("@ := @;", words[0], declared[:1], stub)


def disguised_sections(words: list[Word]) -> list[Word]:
    """Return a model in whose algorithm sections every assignment and branch is an assert."""
    result: list[Word] = []
    loops: list[list[str]] = []
    for clause in clauses(words):
        like, keyword = clause.words[0], clause.keyword
        if not clause.section.endswith("algorithm"):
            result += clause.words
        elif keyword == "for":
            loops.append([])
            for name, _, *values in split(clause.words[1:-1], ","):
                result += _marked("for", like, "size(@, 1) > 0", _with_indices(values, loops))
                loops[-1].append(name.text)
        elif keyword == "end for" and loops:
            result += _marked("end", like) * len(loops.pop())
        else:
            result += _disguised_statement(keyword, _with_indices(clause.words, loops))
    return result


def _with_indices(words: list[Word], loops: list[list[str]]) -> list[Word]:
    """Write each loop index as an Integer that needs no declaration, and that tells its depth."""
    depths = {name: depth for depth, name in enumerate(chain(*loops))}
    result: list[Word] = []
    for word in words:
        if word.text in depths and not (result and result[-1].text == "."):
            result += filled(f"integer(time + {_INDEX + depths[word.text]})", word)
        else:
            result.append(word)
    return result


def _disguised_statement(keyword: str, words: list[Word]) -> list[Word]:
    like, sides = words[0], split(words[:-1], ":=")
    if keyword in ("if", "elseif"):
        return _marked(keyword, like, "@", words[1:-1])
    if keyword in ("else", "end if", "break"):
        return _marked(keyword.removesuffix(" if"), like)
    if len(sides) == 2 and keyword != "(":
        value = [word for word in sides[1] if word.text[0] != '"']  # less its description
        return _marked(":=", like, "size({@, @}, 1) > 0", sides[0], value)
    return words


def restore(tree: Tree) -> None:
    """Turn the disguised algorithms of a flat form back into what the source says."""
    for algorithm in (*tree["algorithms"], *tree["initial_algorithms"]):
        algorithm["statements"] = _restored(_named_indices(algorithm["statements"]))
    for function in tree["functions"].values():
        last = function["body"][-1] if function["body"] else {}
        hidden = last["If"]["cond_blocks"][0]["stmts"] if "If" in last else []
        if hidden and _meaning(hidden[0])[0] == "body":
            function["body"] = _restored(hidden[1:])


def _meaning(statement: Tree) -> tuple[str, Any]:
    """Return what a marked assert stands for, and its condition."""
    ((kind, node),) = statement.items()
    condition, message = node.get("condition"), node.get("message", {})
    if kind == "FunctionCall" and node["comp"]["name"] == "assert":
        condition, message = node["args"][:2]
    text = message.get("Literal", {}).get("value", {}).get("String", "")
    return (text.removeprefix(_MARK), condition) if text.startswith(_MARK) else ("", None)


def _restored(statements: list[Any], depth: int = 0) -> list[Any]:
    bodies: list[tuple[list[Any], int]] = [([], depth)]  # the innermost open block is the last
    for statement in statements:
        ((_, node),) = statement.items()
        meaning, condition = _meaning(statement)
        if meaning in ("elseif", "else", "end"):
            bodies.pop()
        (body, depth), inner, span = bodies[-1], list[Any](), node.get("span")
        if meaning == "if":
            body.append({"If": {"cond_blocks": [], "else_block": [], "span": span}})
        if meaning in ("if", "elseif"):
            body[-1]["If"]["cond_blocks"].append({"cond": condition, "stmts": inner})
        elif meaning == "else":
            body[-1]["If"]["else_block"] = inner
        elif meaning == "for":
            index = {"ident": f"{_MARK}{depth}", "range": _sized(condition)}
            body.append({"For": {"indices": [index], "equations": inner, "span": span}})
        elif meaning == ":=":
            target, value = _sized(condition)["Array"]["elements"]
            body.append({"Assignment": {"comp": _target(target), "value": value, "span": span}})
        elif meaning in ("break", "return"):
            body.append({meaning.title(): {"span": span}})
        elif not meaning:
            for holder, key in nested_bodies(node):
                holder[key] = _restored(holder[key], depth)
            body.append(statement)
        if meaning in ("if", "elseif", "else", "for"):
            bodies.append((inner, depth + (meaning == "for")))
    return bodies[0][0]


def _sized(condition: Tree) -> Any:
    """Return `a` of `size(a, 1) > 0`."""
    return condition["Binary"]["lhs"]["BuiltinCall"]["args"][0]


def _named_indices(tree: Any) -> Any:
    """Return a tree with a reference in the place of each disguised loop index."""
    match tree:
        case {"BuiltinCall": {"function": "Integer", "args": [{"Binary": {"rhs": last}}]}} if (
            depth := last.get("Literal", {}).get("value", {}).get("Integer", 0) - _INDEX
        ) in range(1000):
            name = {"name": f"{_MARK}{depth}", "component_ref": None}
            return {"VarRef": {"name": name, "subscripts": []}}
        case dict():
            return {key: _named_indices(value) for key, value in tree.items()}
        case list():
            return [_named_indices(item) for item in tree]
    return tree


def _target(expression: Tree) -> Tree:
    """Return a reference to a variable as the target of an assignment."""
    ((kind, node),) = expression.items()
    if kind == "FieldAccess":
        return {"parts": [*_target(node["base"])["parts"], {"ident": node["field"]}]}
    base = _target(node["base"]) if kind == "Index" else node["name"]["component_ref"]
    *outer, last = base["parts"]
    return {"parts": [*outer, {**last, "subs": [*last.get("subs", []), *node["subscripts"]]}]}
