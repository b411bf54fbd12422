"""Saving folders of results whole or not at all, and never over anyone else's files.

A folder's summary.json lists the other files that zoh wrote there, each with its checksum.
"""

import hashlib
import json
import os
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError, RunError
from orchestrator.files import checksum
from orchestrator.results.claims import claimed

FORMAT = 1
SUMMARY = "summary.json"
RUN_FILES = ("results.csv", "plot.png", "report.html")
MAX_SUMMARY_BYTES = 256 << 20

_DRAFT = ".zoh-draft-"
_MOVE = "Choose another folder with --out, or move it away."
_PATIENCE_SECONDS = 5.0  # for another save to end


@dataclass(frozen=True)
class Contents:
    """What one folder is to hold."""

    files: Mapping[str, bytes | Iterable[bytes]]
    summary: Mapping[str, Any]
    """The keys of summary.json, beside `format`, `generator` and `files`."""


class Folder:
    """A place for results, and what zoh may replace in it. `sources` are the run's inputs."""

    def __init__(self, path: str | os.PathLike[str], sources: Iterable[Path] = ()) -> None:
        self.path = Path(path).expanduser()
        self._sources = tuple(sources)
        self.refresh()

    def refresh(self) -> None:
        """Read again which files zoh has written here."""
        # A save that was killed between two renames has its list in its draft.
        lists = (self.path / SUMMARY, *self.path.glob(f"{_DRAFT}*/new/{SUMMARY}"))
        self._written = {entry for each in lists for entry in (_listed(each) or {}).items()}

    def objection(self, name: str) -> str:
        """Return why saving must leave this file alone; "" if it need not."""
        target = self.path / name
        if not os.path.lexists(target):
            return ""
        if target.is_file() and not target.is_symlink():
            if any(source.exists() and target.samefile(source) for source in self._sources):
                return "the study reads this file"
            if name == SUMMARY and _listed(target) is not None:
                return ""
            if any(name == listed for listed, _ in self._written):
                unchanged = (name, checksum(target)) in self._written
                return "" if unchanged else "this file has changed since zoh wrote it"
        return "zoh did not write this"

    def check_place(self) -> None:
        """Refuse to go on unless the folder can be made and written to."""
        there = next(at for at in (self.path, *self.path.parents) if os.path.lexists(at))
        if not there.is_dir():
            raise InputError("this is not a folder.", place=str(there), fix=_MOVE)
        if not os.access(there, os.W_OK | os.X_OK):
            raise _unusable(self.path, PermissionError(0, "no permission to write there"))

    def check(self, names: Iterable[str]) -> None:
        """Refuse to go on unless these files and the summary can be saved here."""
        try:
            self.check_place()
            for name in (*names, SUMMARY):
                if objection := self.objection(name):
                    cause = f"{objection}, and saving would overwrite it."
                    raise InputError(cause, place=str(self.path / name), fix=_MOVE)
        except OSError as error:
            raise _unusable(self.path, error) from error

    def leftovers(self, names: Iterable[str]) -> list[Path]:
        """Return the files of earlier results that are none of `names`."""
        stale = {name for name, _ in self._written} - set(names)
        there = (name for name in os.listdir(self.path) if name in stale)  # noqa: PTH208
        return [self.path / name for name in there if not self.objection(name)]


def check_folder(
    folder: str | os.PathLike[str], sources: Iterable[Path] = (), names: Sequence[str] = RUN_FILES
) -> None:
    """Refuse, before a run, a folder where saving would overwrite a file that is not zoh's."""
    Folder(folder, sources).check(names)


@contextmanager
def reserved(folder: Path, since: float) -> Iterator[None]:
    """Keep other runs out of a folder. Refuse it if one has it, or has saved there `since`."""
    with ExitStack() as stack:
        try:
            stack.enter_context(claimed(folder))
            saved = summary.stat().st_mtime if (summary := folder / SUMMARY).exists() else 0
        except OSError as error:
            raise _unusable(folder, error) from error
        if since < saved <= time.time():
            raise InputError(
                "another run has saved its results here since this one was started.",
                place=str(folder),
                fix="Choose another folder with --out, or run again to replace them.",
            )
        yield


def _unusable(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"results cannot be saved here: {error.strerror}.",
        place=str(folder),
        fix="Choose another folder with --out.",
    )


def save_folders(contents: Mapping[Folder, Contents]) -> None:
    """Replace the results in each folder. Nothing changes until every file is safely on disk."""
    for folder in contents:
        folder.check_place()
    try:
        with ExitStack() as drafts:
            changes: list[tuple[Path | None, Path, Path]] = []
            for folder, content in contents.items():
                drafts.enter_context(claimed(folder.path, _PATIENCE_SECONDS))
                folder.refresh()
                folder.check(content.files)
                draft = Path(tempfile.mkdtemp(prefix=f"{_DRAFT}{os.getpid()}-", dir=folder.path))
                drafts.callback(shutil.rmtree, draft, ignore_errors=True)
                changes += _stage(folder, content, draft)
            _commit(changes)
    except OSError as error:
        raise RunError(
            f"the results cannot be saved: {error.strerror or error}. Earlier ones are untouched.",
            place=str(folder.path),
            fix="Free some space, close programs that have the files open, or save elsewhere.",
        ) from error
    for folder in contents:
        _clear_abandoned_drafts(folder.path)


def as_listed(path: Path, digest: str) -> Path | None:
    """Return the file with this checksum: itself, or its backup if a later save was killed."""
    backups = (draft / "old" / path.name for draft in path.parent.glob(f"{_DRAFT}*"))
    return next((it for it in (path, *backups) if it.is_file() and checksum(it) == digest), None)


def strict(value: Any) -> Any:
    """Return data that strict JSON can hold: null stands for NaN and infinity."""
    if isinstance(value, Mapping):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, float):
        return value if isfinite(value) else None
    if hasattr(value, "tolist"):
        return strict(value.tolist())
    return value if value is None or isinstance(value, str | int) else str(value)


def _listed(summary: Path) -> dict[str, str] | None:
    """Return the files and checksums in a summary; None if it is not one of zoh's."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        if summary.is_file() and summary.stat().st_size <= MAX_SUMMARY_BYTES:
            content = json.loads(summary.read_bytes())
            if content["generator"] == "zoh":
                return {name: str(digest) for name, digest in content["files"].items()}
    return None


def _stage(folder: Folder, content: Contents, draft: Path) -> list[tuple[Path | None, Path, Path]]:
    """Write the new files. Return the changes, each as (new file or None, target, backup)."""
    new, old = draft / "new", draft / "old"
    new.mkdir()
    old.mkdir()
    files = {name: _write(new / name, data) for name, data in content.files.items()}
    summary = {"format": FORMAT, "generator": "zoh", **content.summary, "files": files}
    _write(new / SUMMARY, json.dumps(strict(summary), indent=2).encode() + b"\n")
    return [
        *((None, stale, old / stale.name) for stale in folder.leftovers(files)),
        *((new / name, folder.path / name, old / name) for name in (*files, SUMMARY)),
    ]


def _write(path: Path, data: bytes | Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    with path.open("wb") as file:
        for piece in (data,) if isinstance(data, bytes) else data:
            file.write(piece)
            digest.update(piece)
        file.flush()
        os.fsync(file.fileno())
    return digest.hexdigest()


def _commit(changes: Sequence[tuple[Path | None, Path, Path]]) -> None:
    """Make every change, or take back those already made."""
    for _, target, backup in changes:
        if target.exists():
            try:
                backup.hardlink_to(target)
            except OSError:  # a file system with no links
                shutil.copy2(target, backup)
    try:
        for new, target, _ in changes:
            if new is None:
                target.unlink()
            else:
                new.replace(target)
    except BaseException:
        for _, target, backup in changes:
            with suppress(OSError):
                if backup.exists():
                    backup.replace(target)
                else:
                    target.unlink()
        raise


def _clear_abandoned_drafts(folder: Path) -> None:
    for draft in folder.glob(f"{_DRAFT}*-*"):
        from psutil import pid_exists

        owner = draft.name.removeprefix(_DRAFT).partition("-")[0]
        if owner.isdecimal() and not pid_exists(int(owner)):
            shutil.rmtree(draft, ignore_errors=True)
