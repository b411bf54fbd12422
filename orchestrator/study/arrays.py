"""Values of arrays, which a study may give as a whole, by element, or both."""

import re
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from typing import Any

_ELEMENT = re.compile(r"(.+)\[ *([1-9]\d{0,9}(?: *, *[1-9]\d{0,9})*) *\]")


def whole_name(name: str) -> str:
    """Return `a` for `a[1,2]`, and any other name as it is."""
    return found[1] if (found := _ELEMENT.fullmatch(name)) else name


def gathered(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values with each element put into its array, where that is given too."""
    found = deepcopy(dict(values))
    for name, value in values.items():
        if not (element := _ELEMENT.fullmatch(name)):
            continue
        *outer, last = indices = [int(index) for index in element[2].split(",")]
        del found[name]
        with suppress(LookupError, TypeError):
            row = found[element[1]]
            for index in outer:
                row = row[index - 1]
            row[last - 1] = value
            continue
        found[f"{element[1]}[{','.join(map(str, indices))}]"] = value
    return found


def overlaid(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Return both tables as one, in which `over` wins."""
    kept = {name: value for name, value in under.items() if whole_name(name) not in over}
    return gathered(kept | dict(over))
