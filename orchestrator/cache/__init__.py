"""The build cache: folders keyed by content, private to their user and safe between processes.

When it passes its limit, the entries that have gone unused for longest are removed.
"""

import hashlib
import json
import os
import shutil
import stat
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from orchestrator.cache import leases, pruning
from orchestrator.cache.pruning import MANIFEST
from orchestrator.errors import InputError, RunError

_FIX = "Set ZOH_CACHE to a folder of your own with free space."
_unpruned: dict[Path, int] = {}
"""The bytes that this process has added since it last pruned."""


@dataclass(frozen=True)
class Entry:
    """A whole, checked folder of the cache. Nothing in it may be changed."""

    path: Path
    cached: bool
    """Whether it was there already."""


def folder() -> Path:
    """Return where the cache is, whether or not it exists yet."""
    if chosen := os.environ.get("ZOH_CACHE"):
        return Path(chosen).expanduser().absolute()
    from platformdirs import user_cache_path

    return user_cache_path("zoh", appauthor=False)


def key(*parts: str | bytes) -> str:
    """Return the key for an entry that depends on these parts and on nothing else."""
    digest = hashlib.sha256()
    for part in parts:
        data = part if isinstance(part, bytes) else part.encode("utf-8", "surrogatepass")
        digest.update(len(data).to_bytes(8, "little") + data)
    return digest.hexdigest()[:32]


def entry(kind: str, name: str, build: Callable[[Path], object]) -> Entry:
    """Return the entry `kind/name`. If it is missing or damaged, `build` fills an empty folder.

    That folder is renamed afterwards, so its path must not be written into its files. One process
    builds while the others wait, and whatever `build` raises leaves nothing behind. The entry is
    not pruned while this process lives.
    """
    try:
        path = _private_folder(kind) / name
        leases.take(folder(), f"{kind}/{name}")
        if _whole(path):
            with suppress(OSError):
                os.utime(path / MANIFEST)
            return Entry(path, cached=True)
        from filelock import FileLock  # slow to import, and a warm run needs no lock

        with FileLock(path.with_name(f"{name}.lock")):
            if _whole(path):
                return Entry(path, cached=True)
            _fill(path, build)
        _prune_now_and_then(path)
    except OSError as error:
        raise RunError(
            f"the build cache cannot be written: {error.strerror or error}.",
            place=str(error.filename or folder()),
            fix=_FIX,
        ) from error
    return Entry(path, cached=False)


def size() -> int:
    """Return the bytes that the cache holds."""
    return pruning.size(folder())


def _prune_now_and_then(built: Path) -> None:
    """Look at the whole cache after this process's first build, and each twentieth of the limit."""
    root, most = folder(), pruning.limit()
    _unpruned[root] = _unpruned.get(root, most) + pruning.size_of(built)
    if _unpruned[root] >= most / 20:
        _unpruned[root] = 0
        pruning.prune(root, max(most, 1))


def _private_folder(kind: str) -> Path:
    """Return a folder that only this user can write to: the cache holds code that zoh runs."""
    root = folder()
    root.mkdir(mode=0o700, parents=True, exist_ok=True)
    path = root / kind
    path.mkdir(mode=0o700, exist_ok=True)
    if sys.platform != "win32":
        outer, inner = root.stat(), path.stat()
        if inner.st_uid != os.geteuid() or outer.st_uid not in (os.geteuid(), 0):
            raise InputError("the build cache belongs to another user.", place=str(root), fix=_FIX)
        if outer.st_mode & 0o022 and not outer.st_mode & stat.S_ISVTX:
            root.chmod(0o700)
        if inner.st_mode & 0o077:
            path.chmod(0o700)
    return path


def _fill(path: Path, build: Callable[[Path], object]) -> None:
    # The draft has a fixed name, so that the next build clears what a killed one left.
    draft = path.with_name(f"{path.name}.draft")
    try:
        _remove(draft)
        draft.mkdir(mode=0o700)
        build(draft)
        (draft / MANIFEST).write_text(json.dumps(_checksums(draft)), encoding="utf-8")
        _remove(path)
        draft.rename(path)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _whole(path: Path) -> bool:
    try:
        listed = json.loads((path / MANIFEST).read_bytes())
        return all(_checksum(path / name) == checksum for name, checksum in listed.items())
    except (OSError, ValueError, AttributeError):
        return False


def _checksums(path: Path) -> dict[str, int]:
    files = (each for each in sorted(path.rglob("*")) if each.is_file())
    return {each.relative_to(path).as_posix(): _checksum(each) for each in files}


def _checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            checksum = zlib.crc32(block, checksum)
    return checksum
