"""Mends a fault of omc's in the C that it generates."""

import re
from collections.abc import Iterator, Mapping

from orchestrator.errors import InputError

_CALL = re.compile(r"\b(delayImpl|storeDelayedExpression)\(data, threadData, (\d+),(.*)\);$", re.M)
_COUNT = re.compile(r"(?<=nDelayExpressions = )\d+")

Key = tuple[str, str]


def with_own_histories(code: Mapping[str, str], model: str) -> dict[str, str]:
    """Return the files with a number for each delay.

    Where one call of delay() stands twice, omc gives the second the number of the next delay, and
    the two signals then share one history.
    """
    stored = [key for name, key in _calls(code) if name == "storeDelayedExpression"]
    count = int(next(iter(_COUNT.findall(code["M.c"])), 0))
    if sorted(int(number) for number, _ in stored) == list(range(count)):
        return dict(code)
    numbers = {key: i for i, key in enumerate(dict.fromkeys(stored))}
    unclear = any("tmp" in key[1] and stored.count(key) > 1 for key in stored)
    if unclear or any(key not in numbers for _, key in _calls(code)):
        raise InputError(
            "the same delay() stands in several places, and OpenModelica mixes these up.",
            place=model,
            fix="Give the delayed value a name, and use that.",
        )

    def renumbered(call: re.Match[str]) -> str:
        return f"{call[1]}(data, threadData, {numbers[_key(call)]},{call[3]});"

    return {
        name: _COUNT.sub(str(len(numbers)), _CALL.sub(renumbered, text))
        for name, text in code.items()
    }


def _calls(code: Mapping[str, str]) -> Iterator[tuple[str, Key]]:
    return ((call[1], _key(call)) for text in code.values() for call in _CALL.finditer(text))


def _key(call: re.Match[str]) -> Key:
    return call[2], re.sub(r"\btmp\d+", "tmp", call[3])
