"""Saving results elsewhere, or in part, when they cannot be saved where they were asked for."""

import errno
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

from orchestrator.errors import ZohError
from orchestrator.results.folder import SUMMARY

_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


def save_or_rescue(
    folder: Path, save: Callable[[Path], object], save_part: Callable[[Path], str] | None = None
) -> Path:
    """Call `save(folder)`. If that fails, save elsewhere, and raise an error that says where.

    The places are a new folder beside it, and one in the temporary folder. If neither has room,
    `save_part` saves what fits, and says what that is. It never replaces earlier results.
    """
    try:
        save(folder)
    except ZohError as error:
        code = getattr(error.__cause__, "errno", None)
        for place in _elsewhere(folder) if code != errno.EFBIG else ():  # that holds everywhere
            with suppress(ZohError):
                save(place)
                error.cause += f" These results are saved in {place} instead."
                break
        else:
            if save_part is not None and code in _NO_ROOM:
                error.cause += _part(folder, save_part)
        raise
    return folder


def _part(folder: Path, save_part: Callable[[Path], str]) -> str:
    for places in ([] if (folder / SUMMARY).exists() else [folder], _elsewhere(folder)):
        for place in places:
            with suppress(ZohError):
                return f" {save_part(place)} are saved in {place}."
    return ""


def _elsewhere(folder: Path) -> Iterator[Path]:
    """Yield new, empty folders. One that is still empty when the next is asked for is removed."""
    folder = folder if folder.name not in ("", "..") else folder.resolve()
    for make in (lambda: _beside(folder), lambda: Path(tempfile.mkdtemp(prefix="zoh-results-"))):
        with suppress(OSError, ValueError):
            place = make()
            yield place
            place.rmdir()


def _beside(folder: Path) -> Path:
    for number in count(2):
        with suppress(FileExistsError):
            (place := folder.with_name(f"{folder.name}-{number}")).mkdir()
            break
    return place
