"""The nodes of the flat form, as rumoca writes them in JSON."""

import json
import sys
from collections.abc import Iterator
from json.scanner import py_make_scanner  # type: ignore[attr-defined]
from typing import Any

Tree = dict[str, Any]

_DEEPEST = 200_000


def decoded(text: str) -> Tree:
    """Return the tree of a JSON text, less what is never read."""
    decoder: Any = json.JSONDecoder(object_hook=_slim)
    limit = sys.getrecursionlimit()
    try:
        return decoder.decode(text)
    except RecursionError:  # a sum of thousands of terms: use the decoder that needs no C stack
        decoder.scan_once = py_make_scanner(decoder)
        sys.setrecursionlimit(max(limit, _DEEPEST))
        return decoder.decode(text)
    finally:
        sys.setrecursionlimit(limit)


def _slim(node: Tree) -> Tree:
    if "parts" in node or "ident" in node:
        node.pop("span", None)
    node.pop("location", None)
    node.pop("source", None)
    return node


def nodes_in(tree: Any, kind: str) -> Iterator[Tree]:
    """Yield each node of one kind, such as "VarRef"."""
    pending = [tree]
    while pending:
        node = pending.pop()
        if isinstance(node, dict):
            if len(node) == 1 and kind in node:
                yield node[kind]
            pending += node.values()
        elif isinstance(node, list):
            pending += node


def names_in(tree: Any) -> Iterator[str]:
    """Yield the name of each variable that a tree refers to."""
    return (node["name"]["name"] for node in nodes_in(tree, "VarRef"))
