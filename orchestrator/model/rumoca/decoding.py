"""Decodes the JSON in which rumoca writes its flat form."""

import json
import sys
from json.scanner import py_make_scanner  # type: ignore[attr-defined]
from typing import Any

from orchestrator.model.flat import Tree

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
