"""Refuses TOML with vast dotted keys before it is parsed, which takes quadratic time and memory."""

import re

from orchestrator.errors import InputError

MAX_NESTING = 50
MAX_PARTS = 500_000
"""Of all the keys with three parts or more. The parser keeps a kilobyte for each."""

# Every quantifier is possessive, and a closing quote optional, so that one pass is enough.
_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"?+|'[^'\n]*+'?+)"""
_DOT = r"[ \t]*+\.[ \t]*+"
_LONG_TEXT = r'''"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}+|''' + r"""'''(?:[^']|'(?!''))*+'{0,5}+"""
_SHORT = rf"{_PART}(?:{_DOT}{_PART})?+(?!{_DOT}{_PART})"
_NEXT_KEY = re.compile(
    rf"""(?:{_LONG_TEXT}|#.*+|{_SHORT}|[^\w"'#-])*+({_PART}(?:{_DOT}{_PART})++)"""
)


def require_short_keys(text: str) -> None:
    """Refuse a TOML text in which one key, or all together, have too many parts."""
    position = total = 0
    while found := _NEXT_KEY.match(text, position):
        position, parts = found.end(), sum(1 for _ in re.finditer(_PART, found[1]))
        require_few_parts(parts, found[1])
        if (total := total + parts) > MAX_PARTS:
            raise InputError(
                f"its dotted keys have more than {MAX_PARTS:,} parts in all, the limit.",
                fix="Put data in a table file, and arrays in lists.",
            )


def require_few_parts(parts: int, key: str) -> None:
    """Refuse a dotted key that nests tables deeper than a study may."""
    if parts > MAX_NESTING:
        raise InputError(
            f"a key has {parts:,} dotted parts, and the limit of nesting is {MAX_NESTING}.",
            place=f"{key[:30]}...",
            fix="Check that it is the right file.",
        )
