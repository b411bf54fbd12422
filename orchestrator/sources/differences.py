"""Which of a model's own variables are differences, such as a temperature rise.

`annotation(absoluteValue = false)` says so, on a declaration or on its type. Neither compiler
passes it on, so it is read from the text.
"""

import re
from collections.abc import Callable, Iterator

from orchestrator.sources.library import Node
from orchestrator.sources.outline import ClassSpan, split_name, tokens
from orchestrator.sources.source import Found

_MARK = re.compile(r"absoluteValue\s*=\s*false")


def differences(found: Found) -> Callable[[str], bool]:
    """Return a test of a variable's name."""
    nodes = [node for _, node in found.top.walk()]
    if not (marked := [node for node in nodes if "absoluteValue" in node.text]):
        return lambda _: False
    types = _types([*marked, found.node])
    names = set(_declared(found.node, found.span, nodes, types, set()))
    return lambda name: name.partition("[")[0] in names


def _types(nodes: list[Node]) -> set[str]:
    """Return the last names of the types and connectors that are marked, or made from such."""
    found: set[str] = set()
    texts = [re.sub(r'"(?:[^"\\]++|\\.)*+"', "", node.text) for node in nodes]
    while True:
        marks = "|".join([_MARK.pattern, *map(re.escape, found)])
        short = re.compile(rf"\b(?:type|connector)\s+(\w+)\s*=[^;]*?\b(?:{marks})\b")
        if not (fresh := {name for text in texts for name in short.findall(text)} - found):
            return found
        found |= fresh


def _declared(
    node: Node, span: ClassSpan, nodes: list[Node], types: set[str], seen: set[str]
) -> Iterator[str]:
    for words, marked in _clauses(node, span):
        if words[:1] == ["extends"] and (base := words[-1]) not in seen:
            seen.add(base)
            for other in (each for each in nodes if f"end {base};" in each.text):
                for each in other.outline.classes:
                    if each.path[-1] == base:
                        yield from _declared(other, each, nodes, types, seen)
        elif len(words) > 1:
            first = words.index(",") - 1 if "," in words else len(words) - 1
            if marked or split_name(words[first - 1])[-1] in types:
                yield from (word for word in words[first:] if word != ",")


def _clauses(node: Node, span: ClassSpan) -> Iterator[tuple[list[str], bool]]:
    """Yield the names and commas of each clause, outside brackets and bindings; and any mark."""
    words: list[str] = []
    depth, start, bound = 0, span.body, False
    for token in tokens(node.text, span.body, span.end):
        if any(each.start <= token.start < each.end for each in span.members):
            start = token.end
            continue
        depth += (token.text in "([{") - (token.text in ")]}")
        if depth == 0 and token.text == ";":
            yield words, bool(_MARK.search(node.text, start, token.start))
            words, start, bound = [], token.end, False
        elif depth == 0 and token.text in ("=", ",", "annotation", "if"):
            bound = token.text != ","
            words += [","] * (not bound)
        elif depth == 0 and not bound and (token.text[0].isalpha() or token.text[0] in "_'"):
            words.append(token.text)
