"""Keeps the build cache within its limit, and empties it, while other processes use it."""

import os
import re
import shutil
from contextlib import suppress
from pathlib import Path

from orchestrator.cache import leases
from orchestrator.errors import InputError

MANIFEST = ".manifest"
DEFAULT_LIMIT = 2 * 10**9

_SCRATCH = ("dask", "zig")  # other programs' folders, with no entries
_LEFTOVER = re.compile(r"[0-9a-f]{32}(\.draft|\.lock)?")


def limit() -> int:
    """Return the bytes that the cache may hold: ZOH_CACHE_LIMIT, such as 500MB, or 2 GB."""
    if not (text := os.environ.get("ZOH_CACHE_LIMIT", "").strip()):
        return DEFAULT_LIMIT
    if not (found := re.fullmatch(r"(\d{1,12}(?:\.\d+)?) ?([kmgt])b?", text.lower())):
        fix = "Write a size with its unit, such as 500MB or 10GB."
        raise InputError(f'"{text}" is not a size.', place="ZOH_CACHE_LIMIT", fix=fix)
    return round(float(found[1]) * 1000 ** (1 + "kmgt".index(found[2])))


def size(root: Path) -> int:
    """Return the bytes that zoh keeps under the cache's folder."""
    return sum(map(size_of, (*entries(root), *(root / name for name in _SCRATCH))))


def entries(root: Path) -> list[Path]:
    """Return the entries, the least recently used first. Nothing else in the folder is zoh's."""
    found = []
    for manifest in root.glob(f"*/*/{MANIFEST}"):
        with suppress(OSError):
            if manifest.parent.suffix != ".draft" and not manifest.parent.is_symlink():
                found.append((manifest.stat().st_mtime_ns, manifest.parent))
    return [path for _, path in sorted(found)]


def prune(root: Path, most: int, *, spare_own: bool = True) -> None:
    """Remove the least recently used entries, but none in use, until `most` bytes are left."""
    sizes = {path: size_of(path) for path in entries(root)}
    excess = sum(sizes.values()) + sum(size_of(root / name) for name in _SCRATCH) - most
    used = leases.in_use(root, own=spare_own)
    for path, length in sizes.items():
        if (excess > 0 or not most) and _name(path) not in used and _remove(root, path, spare_own):
            excess -= length
    if not leases.in_use(root, own=False):
        _remove_leftovers(root, used)
        for name in _SCRATCH if excess > 0 and not used else ():
            shutil.rmtree(root / name, ignore_errors=True)


def size_of(folder: Path) -> int:
    """Return the bytes of the files under a folder."""
    total = 0
    for top, _, names in os.walk(folder):
        for name in names:
            with suppress(OSError):  # a build that is running has removed it
                total += os.lstat(os.path.join(top, name)).st_size  # noqa: PTH118 - many times as fast
    return total


def _name(path: Path) -> str:
    return f"{path.parent.name}/{path.name}"


def _remove(root: Path, path: Path, spare_own: bool) -> bool:
    """A user takes its lease, and then reads the manifest. Doing the reverse here leaves no gap."""
    from filelock import FileLock

    manifest, hidden = path / MANIFEST, path / f"{MANIFEST}.hidden"
    with suppress(OSError), FileLock(path.with_name(f"{path.name}.lock"), timeout=0):
        manifest.rename(hidden)
        if _name(path) in leases.in_use(root, own=spare_own):
            hidden.rename(manifest)
            return False
        shutil.rmtree(path)
        return True
    return False


def _remove_leftovers(root: Path, used: set[str]) -> None:
    """Remove the locks of entries that are gone, and what killed builds and removals have left."""
    for path in root.glob("*/*"):
        entry = path.with_suffix("")
        is_ours = _LEFTOVER.fullmatch(path.name) and entry.with_suffix(".lock").exists()
        if is_ours and _name(entry) not in used and not (entry / MANIFEST).exists():
            if _name(entry) in leases.in_use(root, own=False):
                continue
            shutil.rmtree(entry, ignore_errors=True)
            shutil.rmtree(entry.with_suffix(".draft"), ignore_errors=True)
            with suppress(OSError):
                entry.with_suffix(".lock").unlink()
