"""Which entries of the cache each running process uses, so that none is removed under it.

A process lists its entries in a file of its own, which it holds locked until it ends.
"""

import atexit
import os
import secrets
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO

FOLDER = ".leases"

_own: dict[Path, tuple[IO[bytes], set[str]]] = {}
_guard = threading.Lock()


def take(root: Path, entry: str) -> None:
    """Mark `kind/name` as in use for as long as this process lives."""
    with _guard, suppress(OSError):  # a cache that cannot be written is not pruned either
        if root not in _own or not os.path.exists(_own[root][0].name):  # noqa: PTH110
            _own[root] = _open(root / FOLDER), set()
        file, taken = _own[root]
        if entry not in taken:
            file.write(f"{entry}\n".encode())
            taken.add(entry)


def in_use(root: Path, *, own: bool = True) -> set[str]:
    """Return the entries that living processes use; without `own`, other processes alone."""
    mine = Path(_own[root][0].name) if root in _own else None
    entries: set[str] = set()
    for path in (root / FOLDER).glob("*.lease"):
        with suppress(OSError):
            if own if path == mine else not _remove_if_abandoned(path):
                entries.update(path.read_text("utf-8", "replace").splitlines())
    return entries


def _open(folder: Path) -> IO[bytes]:
    folder.mkdir(mode=0o700, exist_ok=True)
    while True:
        path = folder / f"{os.getpid()}-{secrets.token_hex(4)}.lease"
        file = path.open("xb", buffering=0)
        if sys.platform != "win32":
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
        if path.exists():  # or it was taken for abandoned before it was locked
            atexit.register(_close, file, os.getpid())
            return file
        file.close()


def _close(file: IO[bytes], owner: int) -> None:
    with suppress(OSError):
        if os.getpid() == owner:
            file.close()
            Path(file.name).unlink()


def _remove_if_abandoned(path: Path) -> bool:
    try:
        if sys.platform == "win32":  # there, a file that is open cannot be removed
            path.unlink()
            return True
        import fcntl

        with path.open("rb+") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            path.unlink()
    except OSError:
        return False
    return True
