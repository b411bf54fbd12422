"""One writer to a folder of results at a time. A claim ends with its process, however that ends."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from orchestrator.errors import InputError

_held: set[tuple[int, Path]] = set()


@contextmanager
def claimed(folder: Path, patience: float = 0.0) -> Iterator[None]:
    """Hold a folder, or refuse one that another holds for longer than `patience` seconds.

    The folder is made if need be, and removed again if it stays empty.
    """
    key = threading.get_ident(), folder.resolve()
    if key in _held:
        yield
        return
    made = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
    deadline = time.monotonic() + patience
    while (descriptor := _lock(folder)) is None:
        if time.monotonic() >= deadline:
            raise InputError(
                "another run or sweep is saving its results here.",
                place=str(folder),
                fix="Choose another folder with --out, or wait for it to end.",
            )
        time.sleep(0.05)
    with ExitStack() as undo:
        undo.callback(_remove_if_empty, made)
        undo.callback(os.close, descriptor)
        _held.add(key)
        undo.callback(_held.remove, key)
        yield


def _lock(folder: Path) -> int | None:
    """Return the descriptor that holds the folder; None if another has it."""
    folder.mkdir(parents=True, exist_ok=True)
    if sys.platform == "win32":
        try:
            return os.open(folder / ".zoh-claim", os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except FileExistsError:
            return None
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        return None
    except OSError:  # a network file system may have no locks; saving is still atomic
        pass
    return descriptor


def _remove_if_empty(folders: list[Path]) -> None:
    with suppress(OSError):
        for folder in folders:
            folder.rmdir()
