"""The words and the nesting of classes in Modelica text: enough to find files, not a parser."""

import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

_COMMENT = r"//[^\n]*|/\*.*?(?:\*/|\Z)"
_STRING = r'"(?:[^"\\]++|\\.)*+"?'
NAME = r"[A-Za-z_][A-Za-z0-9_]*|'(?:[^'\\\n]|\\.){1,999}+'"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_SIGN = r"[:<>=]=|<>|\.[-+*/^]|\S"
_TOKENS = re.compile(rf"{_COMMENT}|({_STRING}|{NAME}|{_NUMBER}|{_SIGN})", re.DOTALL)
_WORDS = re.compile(rf"{_COMMENT}|{_STRING}|({NAME})", re.DOTALL)
_PARTS = re.compile(r"(?:'(?:[^'\\]|\\.)*'|\[[^\]]*\]|[^.'\[])+")
_ESCAPES = dict(zip("abfnrtv", "\a\b\f\n\r\t\v", strict=True))

_REMEMBERED_FILES = 2000  # a library is searched once for the cache key, and again to be read

MODEL_KINDS = frozenset({"model", "block", "class"})
_KINDS = MODEL_KINDS | {"package", "record", "connector", "function", "type", "operator"}
_PREFIXES = {"encapsulated", "expandable", "final", "impure", "operator", "partial", "pure"}
_PREFIXES |= {"inner", "outer", "redeclare", "replaceable"}
_STARTS = _KINDS | _PREFIXES


class Token(NamedTuple):
    text: str
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)


@dataclass
class ClassSpan:
    """One class definition, by its offsets in the text."""

    path: tuple[str, ...]
    kind: str
    partial: bool
    start: int
    body: int
    """Just past the name and the description."""
    end: int = 0
    description: str = ""
    """As written: with its quotes and escapes."""
    members: list["ClassSpan"] = field(default_factory=list)


@dataclass
class Outline:
    within: tuple[str, ...] = ()
    start: int = 0
    """Just past the `within` clause."""
    classes: list[ClassSpan] = field(default_factory=list)
    """Outer classes come before those inside them."""
    unclosed: list[ClassSpan] = field(default_factory=list)
    """Those whose `end` is missing."""


def tokens(text: str, start: int = 0, end: int = sys.maxsize) -> Iterator[Token]:
    """Yield the names, numbers, strings and signs of the text, or of a part of it."""
    matches = _TOKENS.finditer(text, start, end)
    return (Token(found[1], found.start()) for found in matches if found[1])


@lru_cache(maxsize=_REMEMBERED_FILES)
def words(text: str) -> frozenset[str]:
    """Return the names and keywords outside comments and strings."""
    return frozenset(_WORDS.findall(text)) - {""}


def unescaped(text: str) -> str:
    """Return what stands between the quotes of a string as the text that it means."""
    return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), text, flags=re.DOTALL)


def split_name(name: str) -> tuple[str, ...]:
    """Split a dotted name, but not inside quotes or subscripts."""
    return tuple(_PARTS.findall(name))


@lru_cache(maxsize=_REMEMBERED_FILES)
def outline(text: str) -> Outline:
    """Return the classes of a text. Broken text gives a best guess: rumoca reports its faults."""
    stream = [*tokens(text), *[Token("", len(text))] * 3]
    found = Outline()
    if stream[0].text == "within":
        stop = next(i for i, token in enumerate(stream) if token.text in (";", ""))
        found.within = tuple(token.text for token in stream[1:stop:2])
        found.start = stream[stop].end
    nest: list[ClassSpan] = []
    depth = 0
    for i, token in enumerate(stream[:-3]):
        # A class inside brackets is part of a modifier, unless a bracket was left open.
        depth += (token.text == "(") - (token.text == ")")
        if token.text == ";" and stream[i + 1].text in _STARTS:
            depth = 0
        if token.text == "end" and nest and stream[i + 1].text == nest[-1].path[-1]:
            # A `constrainedby` clause may stand between the name and the semicolon.
            nest.pop().end = _statement_end(stream, i)
        elif token.text in _KINDS and stream[i + 1].text not in _KINDS and not depth:
            span = _class_at(stream, i, nest[-1].path if nest else ())
            found.classes.append(span)
            if nest:
                nest[-1].members.append(span)
            if not span.end:
                nest.append(span)
    for span in nest:
        span.end = len(text)
    found.unclosed = nest
    return found


def _class_at(stream: list[Token], at: int, outer: tuple[str, ...]) -> ClassSpan:
    name = at + 1 + (stream[at + 1].text == "extends")
    last = name
    while stream[last + 1].text.startswith(('"', "+")):
        last += 1
    first = at
    while stream[first - 1].text in _PREFIXES:
        first -= 1
    span = ClassSpan(
        (*outer, stream[name].text),
        stream[at].text,
        partial=any(token.text == "partial" for token in stream[first:at]),
        start=stream[first].start,
        body=stream[last].end,
        description=stream[name + 1].text if last > name else "",
    )
    if stream[name + 1].text == "=":  # the short form ends with its statement
        span.end = _statement_end(stream, name)
    return span


def _statement_end(stream: list[Token], at: int) -> int:
    depth = 0  # a matrix holds semicolons too
    while stream[at].text and (stream[at].text != ";" or depth):
        depth += (stream[at].text == "[") - (stream[at].text == "]")
        at += 1
    return stream[at].end
