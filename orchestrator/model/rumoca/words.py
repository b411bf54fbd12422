"""Words of Modelica text that remember their place."""

from collections.abc import Sequence
from typing import NamedTuple

from orchestrator.sources.outline import tokens


class Word(NamedTuple):
    text: str
    file: str
    line: int
    owner: str
    """The class that it stands in."""

    @property
    def place(self) -> str:
        return f"{self.file}:{self.line}: in {self.owner}"

    @property
    def nesting(self) -> int:
        """1 for a bracket that opens, -1 for one that closes, else 0."""
        return (self.text in ("(", "[", "{")) - (self.text in (")", "]", "}"))


def spoken(text: str, like: Word) -> list[Word]:
    """Return the words of a generated text, all at the place of `like`."""
    return [like._replace(text=token.text) for token in tokens(text)]


def closing(words: Sequence[Word], at: int) -> int | None:
    """Return the position of the bracket that closes the one at `at`, if both are there."""
    depth = 0
    for i in range(at, len(words)):
        depth += words[i].nesting
        if depth <= 0:
            return i if i > at else None
    return None
