"""The one text that rumoca reads: just the classes that a model names, a word on each line.

rumoca takes UTF-8 only, needs many seconds and over a gigabyte for the whole standard library, and
caches each library in the user's home. A text of our own avoids all that, and each of its words
knows where it came from.
"""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cached_property
from itertools import accumulate

from orchestrator.errors import InputError
from orchestrator.model.rumoca.disguises import (
    PRELUDE,
    SECTIONS,
    disguised_function,
    disguised_sections,
)
from orchestrator.model.rumoca.rewrites import rewritten
from orchestrator.model.rumoca.words import Word, closing, spoken
from orchestrator.sources.library import Node
from orchestrator.sources.outline import ClassSpan, split_name, tokens, unescaped
from orchestrator.sources.source import Found

ROOT = "ZohRoot"
MAX_NESTING = 200
"""Of brackets within brackets, and of classes within classes."""


class Document:
    """The classes in reach of a model, and a class `ROOT` that extends it with `modifiers`.

    The algorithms of the functions named in `disguised` are hidden from rumoca.
    """

    def __init__(self, found: Found, modifiers: str, disguised: Collection[str]) -> None:
        self.found = found
        body = _Reach(found, disguised).words
        line = found.node.text.count("\n", 0, found.span.start) + 1
        self.head = Word("", str(found.node.file), line, found.name)
        # Being partial spares it rumoca's count of equations: ours can say which one is missing.
        root = f"partial model {ROOT} extends {found.name}{modifiers}; end {ROOT};"
        self.words = [*body, *spoken(PRELUDE * bool(disguised) + root, self.head)]
        self.units = _set_units_aside(self.words)
        """The source's units, by what stands for each in the text."""
        self.text = "\n".join(word.text for word in self.words)
        _check_nesting(self.words)

    @cached_property
    def _offsets(self) -> list[int]:
        return list(accumulate((len(word.text.encode()) + 1 for word in self.words), initial=0))

    @cached_property
    def types(self) -> set[str]:
        """The names of the classes that are types."""
        return {word.owner for word in self.words if word.text == "type"}

    def index(self, offset: int) -> int:
        """Return the number of the word at a byte offset."""
        return min(bisect_right(self._offsets, offset), len(self.words)) - 1

    def word(self, span: Mapping[str, int] | None) -> Word:
        """Return the word that a span of the flat form starts with."""
        return self.words[self.index(span["start"])] if span and span["end"] else self.head

    def excerpt(self, start: int, end: int) -> str:
        """Return the words between two byte offsets, up to a short line of them."""
        first = self.index(start)
        words = self.words[first : min(self.index(end - 1) + 1, first + 30)]
        return re.sub(r" ?([.(\[]) | (?=[)\],])", r"\1", " ".join(word.text for word in words))

    def word_on_line(self, line: int) -> Word:
        """Return the word on a line of the text, counted from 1."""
        return self.words[self.index(len("\n".join(self.text.split("\n")[:line]).encode()))]


class _Reach:
    """Follows names from the model through the packages. Other kinds of class are kept whole."""

    def __init__(self, found: Found, disguised: Collection[str]) -> None:
        self._disguised = disguised
        self._named = set(split_name(found.name))
        self._breaks: dict[Node, list[int]] = {}
        self._own: dict[int, list[list[Word]]] = {}
        known = 0
        while known < len(self._named):
            known = len(self._named)
            self.words = list(self._folder(found.top, ()))

    def _folder(self, node: Node, path: tuple[str, ...]) -> Iterator[Word]:
        for name, child in node.children.items():
            if child.file is None:
                nowhere = Word("", "", 0, name)
                yield from spoken(f"package {name}", nowhere)
                yield from self._folder(child, (*path, name))
                yield from spoken(f"end {name};", nowhere)
                continue
            outermost = [span for span in child.outline.classes if len(span.path) == 1]
            for span in outermost:
                if span.path[0] in self._named:
                    yield from self._class(child, span, path, span is outermost[0])

    def _class(
        self, node: Node, span: ClassSpan, outer: tuple[str, ...], first: bool = False
    ) -> Iterator[Word]:
        path = (*outer, span.path[-1])
        head, *gaps = self._own_words(node, span, ".".join(path))
        yield from head
        if first:
            yield from self._folder(node, path)
        for gap, member in zip(gaps, span.members, strict=False):
            yield from gap
            if span.kind != "package" or member.path[-1] in self._named:
                yield from self._class(node, member, path)
        yield from gaps[-1]

    def _own_words(self, node: Node, span: ClassSpan, name: str) -> list[list[Word]]:
        """Return the class's head, and what stands before, between and after its members."""
        if id(span) not in self._own:
            if len(span.path) > MAX_NESTING:
                raise _too_deep(f"{node.file}: {span.path[0]}")
            if node not in self._breaks:
                self._breaks[node] = [found.start() for found in re.finditer("\n", node.text)]
            breaks, file = self._breaks[node], str(node.file)
            cuts = [edge for member in span.members for edge in (member.start, member.end)]
            edges = [span.start, span.body, span.body, *cuts, span.end]
            parts = [
                _without_annotations(
                    Word(token.text, file, bisect_left(breaks, token.start) + 1, name)
                    for token in tokens(node.text, start, end)
                )
                for start, end in zip(edges[::2], edges[1::2], strict=True)
            ]
            parts[1:] = map(rewritten, parts[1:])
            if span.kind == "function" and span.path[-1] in self._disguised:
                parts[-1] = disguised_function(parts[-1])
            elif span.kind != "function" and SECTIONS in self._disguised:
                parts[1:] = map(disguised_sections, parts[1:])
            self._named.update(word.text for part in parts for word in part)
            self._own[id(span)] = parts
        return self._own[id(span)]


def _without_annotations(stream: Iterable[Word]) -> list[Word]:
    """Drop the drawings and the documentation, which are most of a library's text."""
    words, kept, at = list(stream), list[Word](), 0
    while at < len(words):
        word = words[at]
        if word.text == "annotation" and (end := closing(words, at + 1)):
            said = "".join(each.text for each in words[at:end])
            kept += spoken(f"annotation({'Evaluate=true' * ('Evaluate=true' in said)})", word)
            at = end
        else:
            kept.append(word)
        at += 1
    return kept


def _set_units_aside(words: list[Word]) -> dict[str, str]:
    """Put a valid unit in the place of each: rumoca refuses "%" and "m^3/s", which people write."""
    stand_ins: dict[str, str] = {}
    for i in range(2, len(words) - 1):
        name, sign, value, after = (word.text for word in words[i - 2 : i + 2])
        if name in ("unit", "displayUnit") and sign == "=" and value[0] == '"' and after in ",)":
            stand_in = stand_ins.setdefault(value, f"m{len(stand_ins) + 1}")
            words[i] = words[i]._replace(text=f'"{stand_in}"')
    return {stand_in: unescaped(value[1:-1]) for value, stand_in in stand_ins.items()}


def _check_nesting(words: list[Word]) -> None:
    depth = 0
    for word in words:
        depth += word.nesting
        if depth > MAX_NESTING:
            raise _too_deep(word.place)


def _too_deep(place: str) -> InputError:
    return InputError(
        f"this is nested more than {MAX_NESTING} deep.",
        place=place,
        fix="Give its inner parts names of their own.",
    )
