"""Cuts the words of a class into clauses: declarations, statements, and the heads of blocks."""

from collections.abc import Iterator
from typing import NamedTuple

from orchestrator.model.rumoca.words import Word, closing, spoken

_SECTIONS = ("equation", "algorithm", "public", "protected")
_TESTS = ("if", "elseif", "when", "elsewhen")
_LOOPS = ("for", "while")


class Clause(NamedTuple):
    section: str
    """Such as "equation" or "initial algorithm"; for a section's own keyword, the one it opens."""
    words: list[Word]

    @property
    def keyword(self) -> str:
        """Its first word; for the end of a block, "end if" and the like."""
        first, second = (*(word.text for word in self.words[:2]), "")[:2]
        return f"end {second}" if first == "end" and second in (*_TESTS, *_LOOPS) else first


def clauses(words: list[Word]) -> Iterator[Clause]:
    """Yield clauses that hold all the words, in order."""
    texts, at, section = [*(word.text for word in words), ""], 0, "public"
    while at < len(words):
        first, end = texts[at], at
        if first in _SECTIONS or (first == "initial" and texts[at + 1] in _SECTIONS):
            end += first == "initial"
            section = " ".join(texts[at : end + 1])
        elif first != "else":
            end = _end(words, at, "then" if first in _TESTS else "loop" if first in _LOOPS else ";")
            if first in ("annotation", "external") or (
                first == "end" and texts[at + 1] not in (*_TESTS, *_LOOPS)
            ):
                section = "end"
        yield Clause(section, words[at : end + 1])
        at = end + 1


def _end(words: list[Word], at: int, last: str) -> int:
    inner = 0  # if-expressions in a condition have a `then` of their own
    while (at := at + 1) < len(words):
        if words[at - 1].text in ("(", "[", "{"):
            at = closing(words, at - 1) or at
        elif words[at].text == last and not (last == "then" and inner):
            break
        else:
            inner += (words[at].text in _TESTS) - (words[at].text == "then")
    return at


def split(words: list[Word], mark: str) -> list[list[Word]]:
    """Split words at each `mark` outside brackets."""
    parts: list[list[Word]] = [[]]
    depth = 0
    for word in words:
        depth += word.nesting
        if word.text == mark and not depth:
            parts.append([])
        else:
            parts[-1].append(word)
    return parts


def filled(template: str, like: Word, *parts: list[Word]) -> list[Word]:
    """Return the words of a template, with the next of `parts` in the place of each `@`."""
    pending = iter(parts)
    words = spoken(template, like)
    return [each for word in words for each in (next(pending) if word.text == "@" else [word])]
