"""The words and the nesting of classes in Modelica text: enough to find files, not a parser."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

_COMMENT = r"//[^\n]*|/\*.*?(?:\*/|\Z)"
_STRING = r'"(?:[^"\\]++|\\.)*+"?'
NAME = r"[A-Za-z_][A-Za-z0-9_]*|'(?:[^'\\\n]|\\.){1,999}+'"
_NUMBER = r"[0-9]+\.?[0-9]*(?:[eE][+-]?[0-9]+)?"
_TOKENS = re.compile(rf"{_COMMENT}|({_STRING}|{NAME}|{_NUMBER}|:=|[<>=]=|<>|\S)", re.DOTALL)
_WORDS = re.compile(rf"{_COMMENT}|{_STRING}|({NAME})", re.DOTALL)
_PARTS = re.compile(r"(?:'(?:[^'\\]|\\.)*'|\[[^\]]*\]|[^.'\[])+")

MODEL_KINDS = frozenset({"model", "block", "class"})
_KINDS = MODEL_KINDS | {"package", "record", "connector", "function", "type", "operator"}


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


@dataclass
class Outline:
    within: tuple[str, ...] = ()
    start: int = 0
    """Just past the `within` clause."""
    classes: list[ClassSpan] = field(default_factory=list)
    """Outer classes come before those inside them."""


def tokens(text: str) -> Iterator[Token]:
    """Yield the names, numbers, strings and signs of the text."""
    return (Token(found[1], found.start()) for found in _TOKENS.finditer(text) if found[1])


def words(text: str) -> set[str]:
    """Return the names and keywords outside comments and strings."""
    return set(_WORDS.findall(text)) - {""}


def split_name(name: str) -> tuple[str, ...]:
    """Split a dotted name, but not inside quotes or subscripts."""
    return tuple(_PARTS.findall(name))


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
        depth += (token.text == "(") - (token.text == ")")
        if token.text == "end" and nest and stream[i + 1].text == nest[-1].path[-1]:
            nest.pop().end = stream[i + 2].end
        elif token.text == ";":
            depth = 0
        elif token.text in _KINDS and stream[i + 1].text not in _KINDS and not depth:
            span = _class_at(stream, i, nest[-1].path if nest else ())
            found.classes.append(span)
            if not span.end:
                nest.append(span)
    for span in nest:
        span.end = len(text)
    return found


def _class_at(stream: list[Token], at: int, outer: tuple[str, ...]) -> ClassSpan:
    name = at + 1 + (stream[at + 1].text == "extends")
    last = name
    while stream[last + 1].text.startswith(('"', "+")):
        last += 1
    span = ClassSpan(
        (*outer, stream[name].text),
        stream[at].text,
        partial=stream[at - 1].text == "partial",
        start=stream[at].start,
        body=stream[last].end,
        description=stream[name + 1].text if last > name else "",
    )
    if stream[name + 1].text == "=":  # the short form ends with its statement
        span.end = next(stream[i].end for i in range(name, len(stream)) if stream[i].text in ";")
    return span
