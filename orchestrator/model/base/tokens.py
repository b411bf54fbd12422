"""A cursor over the words of a Modelica text."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from orchestrator.errors import InputError
from orchestrator.sources.outline import NAME, tokens, unescaped

T = TypeVar("T")

MAX_NESTING = 200
KEYWORDS = frozenset(
    "algorithm and annotation break class constant discrete each else elseif elsewhen end "  # noqa: SIM905
    "enumeration equation external false final flow for function if impure in input loop model "
    "not or output package parameter partial protected public pure record return stream then "
    "true type when while".split()
)
_NAME = re.compile(NAME)


class Cursor:
    """Reads words one at a time. Past the last, the word is empty."""

    def __init__(self, text: str, *, quotes_matter: bool = False) -> None:
        """Base Modelica quotes every name, and there the quotes are no part of it."""
        found = list(tokens(text))
        self.text = text
        self.words = [*(each.text for each in found), "", "", ""]
        self._starts = [*(each.start for each in found), len(text)]
        self._quotes_matter = quotes_matter
        self._depth = 0
        self.position = 0
        self.word = self.words[0]

    def ahead(self, count: int = 1) -> str:
        """Return one of the next two words."""
        return self.words[self.position + count]

    def take(self) -> str:
        """Return the word, and go on to the next."""
        word = self.word
        if not word:
            raise self.expected("more")
        self.position += 1
        self.word = self.words[self.position]
        return word

    def accept(self, *words: str) -> str:
        """Take the word if it is one of these; else return nothing."""
        return self.take() if self.word in words else ""

    def expect(self, *words: str) -> None:
        """Take these words, one after another."""
        for word in words:
            if self.word != word:
                raise self.expected(f'"{word}"')
            self.take()

    def at_name(self) -> bool:
        return self.word not in KEYWORDS and _NAME.fullmatch(self.word) is not None

    def name(self) -> str:
        if not self.at_name():
            raise self.expected("a name")
        word = self.take()
        return unescaped(word[1:-1]) if word[0] == "'" and not self._quotes_matter else word

    def string(self) -> str:
        if not re.fullmatch(r'"(?:[^"\\]++|\\.)*+"', self.word, re.DOTALL):
            raise self.expected("a closed string")
        return unescaped(self.take()[1:-1])

    def listed(self, item: Callable[[], T], closing: str) -> list[T]:
        """Read items with commas between them, and the bracket that closes them."""
        items = [] if self.word == closing else [item()]
        while self.accept(","):
            items.append(item())
        self.expect(closing)
        return items

    def skip_brackets(self) -> None:
        self.expect("(")
        depth = 1
        while depth:
            word = self.take()
            depth += (word == "(") - (word == ")")

    def span(self, first: int) -> tuple[int, int]:
        """Return the offsets of the text from the word at `first` to the last one taken."""
        last = self.position - 1
        return self._starts[first], self._starts[last] + len(self.words[last])

    @contextmanager
    def nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise InputError(
                f"this is nested more than {MAX_NESTING} deep.",
                fix="Give its inner parts names of their own.",
            )
        yield
        self._depth -= 1

    def expected(self, what: str) -> InputError:
        at = self._starts[min(self.position, len(self._starts) - 1)]
        before = " ".join(self.text[max(at - 60, 0) : at].split())
        where = f'after "{before}"' if before else "at the start"
        found = f'"{self.word[:60]}"' if self.word else "the end"
        return InputError(f"syntax error {where}: expected {what}, and found {found}.")
