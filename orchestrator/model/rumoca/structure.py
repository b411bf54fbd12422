"""The parameters that shaped the flat form, and so can never be set on the finished model.

rumoca lists some of them. The rest are found by comparing the text with the flat form: where the
text uses a parameter and the flat form does not, rumoca has put the value in its place.
"""

from collections import defaultdict
from collections.abc import Iterator

from orchestrator.model.flat import Tree, names_in, nodes_in
from orchestrator.model.rumoca.flatten import Flattened
from orchestrator.model.rumoca.variables import is_enumeration, is_parameter, kind_of
from orchestrator.model.rumoca.words import Word, closing
from orchestrator.sources.outline import split_name


def structural(flat: Flattened) -> set[str]:
    """Return the parameters whose values rumoca may have used, and those that they depend on."""
    trees = {name: tree for name, tree in flat.tree["variables"].items() if is_parameter(tree)}
    selections = flat.tree.get("parameter_branch_selections", [])
    pending = [name for each in selections for names in each["references"] for name in names]
    pending += _unlisted(flat, trees)
    found = set()
    while pending:
        name = pending.pop()
        name = name if name in trees else name.rpartition("[")[0]
        if name in trees and name not in found:
            found.add(name)
            pending += names_in(trees[name]["binding"] or trees[name]["start"])
    return found


def _unlisted(flat: Flattened, trees: dict[str, Tree]) -> Iterator[str]:
    words, final = flat.document.words, flat.tree["variable_final_flags"]
    kinds = {name: kind_of(flat, tree) for name, tree in trees.items()}
    lost = _lost_uses(flat, [name for name in trees if kinds[name] != "Real" or name in final])
    conditions, declared = set(deciding(words)), set(_in_declarations(words))
    for name, tree in trees.items():
        worded = kinds[name] == "String" or is_enumeration(flat, tree)
        annotated = tree["evaluate"] and name not in final
        # A Real's name also stands in dead branches and unused classes, which freeze nothing.
        folded = any(kinds[name] != "Real" or at in conditions for at in lost.get(name, ()))
        if worded or annotated or folded or split_name(name)[-1] in declared:
            yield name


def _lost_uses(flat: Flattened, names: list[str]) -> dict[str, set[int]]:
    """Return, for each variable, where the text may use it and the flat form does not."""
    document, trees = flat.document, flat.tree["variables"]
    words, identifiers = document.words, {split_name(name)[-1] for name in names}
    kept: dict[str, set[int]] = defaultdict(set)
    for node in nodes_in(flat.tree, "VarRef") if names else ():
        *outer, last = split_name(node["name"]["name"])
        if (last := last.partition("[")[0]) in identifiers and (span := node.get("span")):
            inside = range(document.index(span["start"]), document.index(span["end"] - 1) + 1)
            kept[".".join([*outer, last])].update(i for i in inside if words[i].text == last)
    explained = set[int]().union(*kept.values())
    # Each instance of a class must keep a use that one of them keeps.
    shared: dict[int, set[int]] = defaultdict(set)
    for name, tree in trees.items():
        start, last = tree["source_span"]["start"], split_name(name)[-1]
        if last in identifiers:
            shared[start].update(i for i in kept[name] if words[i - 1].text != ".")
            following = range(document.index(start), len(words))
            explained.add(next((i for i in following if words[i].text == last), 0))
    unexplained: dict[str, set[int]] = defaultdict(set)
    for i, word in enumerate(words[:-1]):
        modifier = words[i + 1].text == "=" and words[i - 1].text != ";"
        if word.text in identifiers and i not in explained and not modifier:
            unexplained[word.text].add(i)
    return {
        name: unexplained[split_name(name)[-1]]
        | (shared[trees[name]["source_span"]["start"]] - kept[name])
        for name in names
    }


def deciding(words: list[Word]) -> Iterator[int]:
    """Yield the positions inside conditions, ranges, sizes and subscripts."""
    for at, word in enumerate(words):
        if word.text == "[":
            yield from range(at, closing(words, at) or at)
        elif word.text in ("if", "elseif", "in"):
            yield from range(at, _reach(words, at + 1, ("then", "loop")))


def _in_declarations(words: list[Word]) -> Iterator[str]:
    """Yield the words in `fixed`, `stateSelect` and the conditions of conditional components."""
    opened: list[int] = []
    for at, word in enumerate(words):
        if word.text in ("if", "elseif", "when", "elsewhen") and words[at - 1].text != "end":
            opened.append(at)
        elif word.text == "then" and opened:
            opened.pop()
        elif word.text == ";" and opened:
            yield from (each.text for each in words[opened[0] : at])
            opened.clear()
        elif word.text in ("fixed", "stateSelect") and words[at + 1].text == "=":
            yield from (each.text for each in words[at : _reach(words, at + 2, (",",))])


def _reach(words: list[Word], at: int, stops: tuple[str, ...]) -> int:
    """Return where an expression ends: at one of the stops, a semicolon or its closing bracket."""
    while at < len(words) and words[at].text not in (*stops, ";", ")", "]", "}"):
        at = (closing(words, at) or at) + 1
    return at
