"""The failures that zoh expects, each worded as place, cause and fix."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from orchestrator.results import Result


INTERRUPTED = "was interrupted"
"""What is said of a run that Ctrl-C has ended."""


class ZohError(Exception):
    """An expected failure: the command line prints it with no traceback."""

    exit_status = 1

    def __init__(self, cause: str, *, place: str = "", fix: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.place = place
        self.fix = fix

    def __str__(self) -> str:
        head = f"{self.place}: {self.cause}" if self.place else self.cause
        return f"{head}\n{self.fix}" if self.fix else head


class InputError(ZohError):
    """The input was refused."""

    exit_status = 2


class RunError(ZohError):
    """A run or a tool failed. `result` holds the rows so far, where there are any."""

    result: "Result | None" = None


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of the place of any expected failure raised inside."""
    try:
        yield
    except ZohError as error:
        error.place = ": ".join(part for part in (place, error.place) if part)
        raise


def describe_exception(error: BaseException) -> str:
    """Return what a user's code raised, with the last line of that code that it passed."""
    import sysconfig
    from traceback import extract_tb

    not_theirs = (str(Path(__file__).parent), "<", *map(sysconfig.get_path, ("stdlib", "purelib")))
    frames = extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if not frame.filename.startswith(not_theirs)] or frames
    where = f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""
    return f"{type(error).__name__}: {error}{where}"


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or lists a few; else ""."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in reversed(names)}
    if nearest := get_close_matches(name.casefold(), folded, n=1):
        return f'Did you mean "{folded[nearest[0]]}"?'
    if 0 < len(names) <= 12:
        return f"Choose from: {', '.join(names)}."
    return ""
