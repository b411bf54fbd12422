"""The recipe that a generated file carries, so that a run can check the file against its source.

It is JSON, compressed and in Base64, in comment lines at the end of the class. It holds the
original as Modelica, the distributions, the correlations and the orders.
"""

import base64
import json
import re
import textwrap
import zlib
from collections.abc import Iterable, Mapping
from typing import Any

_FORMAT = 1
_HEADING = "  // The original model, packed. When zoh runs this class, it checks it against that."
_MARK = "  //| "
_MOST_BYTES = 20_000_000


def with_pedigree(text: str, content: Mapping[str, Any]) -> str:
    """Return the source of a class, with the packed content before its last line."""
    content = {"format": _FORMAT, **content}
    packed = base64.b64encode(zlib.compress(json.dumps(content).encode(), 9)).decode()
    body, last = text.rstrip("\n").rsplit("\n", 1)
    return "\n".join([body, _HEADING, *(_MARK + it for it in textwrap.wrap(packed, 92)), last, ""])


def read_pedigree(text: str) -> dict[str, Any] | None:
    """Return the content that a source carries, if any. Raise ValueError if it is damaged."""
    packed = "".join(re.findall(rf"^ *{re.escape(_MARK.strip())} (\S+)", text, re.MULTILINE))
    if not packed:
        return None
    try:
        content = json.loads(zlib.decompressobj().decompress(base64.b64decode(packed), _MOST_BYTES))
    except zlib.error as error:
        raise ValueError(error) from error
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise ValueError("another format")
    return content


def spelling(name: str) -> str:
    """Return what a name has in common with the identifier that it is written as."""
    return "_".join(re.findall(r"[A-Za-z0-9]+", name))


def by_spelling(names: Iterable[str]) -> dict[str, str]:
    """Return the names, each under its spelling."""
    return {spelling(name): name for name in reversed(list(names))}
