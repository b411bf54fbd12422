"""Reading text as users save it, and replacing files atomically."""

import codecs
import filecmp
import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from orchestrator.errors import InputError, RunError, suggest

MAX_DIRECTORY_BYTES = 32 << 20

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def reachable(path: Path) -> Path:
    """Refuse a path that the system will not even look up, on which `exists` would raise."""
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        pass
    except ValueError as error:
        raise InputError(
            "this system cannot spell the path.", place=str(path), fix="Use a UTF-8 locale."
        ) from error
    except OSError as error:
        raise InputError(
            f"cannot be reached: {error.strerror}.",
            place=str(path),
            fix="Check the path, and your rights to its folders.",
        ) from error
    return path


def require_file(path: Path, max_bytes: int) -> None:
    """Refuse a path that is missing, is no ordinary file or is larger than `max_bytes`."""
    if not reachable(path).exists():
        beside = [other.name for other in path.parent.glob("*") if other.suffix == path.suffix]
        fix = suggest(path.name, beside) or "Check the path."
        raise InputError("there is no such file.", place=str(path), fix=fix)
    if not path.is_file():
        raise InputError("this is not a file.", place=str(path), fix="Name a file.")
    if (size := path.stat().st_size) > max_bytes:
        raise InputError(
            f"the file has {size:,} bytes, and the limit for its kind is {max_bytes:,}.",
            place=str(path),
            fix="Check that it is the right file, or make it smaller.",
        )


def read_text(path: Path, max_bytes: int) -> str:
    """Return a user's text file with "\\n" line ends, from UTF-8, -16, -32 or Windows-1252."""
    require_file(path, max_bytes)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", place=str(path)) from error
    for encoding in encodings_of(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    raise not_text(str(path))


def not_text(place: str = "") -> InputError:
    """Return the refusal of a file that none of its encodings fits."""
    cause = "this is not text in an encoding that zoh knows."
    return InputError(cause, place=place, fix="Save it as UTF-8.")


def require_few_members(archive: Path) -> None:
    """Refuse a zip archive with a vast list of members, before `zipfile` reads it all."""
    with archive.open("rb") as file:
        file.seek(max(0, archive.stat().st_size - 70_000))
        tail = file.read()
    # The list's size stands in the last record, or in that of ZIP64 if there is one.
    mark, offset, length = (b"PK\6\6", 40, 8) if b"PK\6\7" in tail[-200:] else (b"PK\5\6", 12, 4)
    if (at := tail.rfind(mark)) >= 0:
        size = int.from_bytes(tail[at + offset : at + offset + length], "little")
        if size > MAX_DIRECTORY_BYTES:
            raise InputError(
                f"its list of files has {size:,} bytes, and the limit is {MAX_DIRECTORY_BYTES:,}.",
                fix="Check that it is the right file, or make it with fewer files.",
            )


def checksum(path: Path) -> str:
    """Return a file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def encodings_of(raw: bytes) -> list[str]:
    """Return the encodings to try, in turn, for a file that starts with these bytes."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return [encoding]
    head = raw[:400]
    if head.count(0) > len(head) // 4:  # UTF-16 with no mark: every other byte of ASCII is zero
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252"]


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a path to write, which takes the place of `target` only once it is whole."""
    draft = target.with_name(f".{secrets.token_hex(4)}.zoh-draft{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise RunError(
            f"cannot be written: {error.strerror or error}.",
            place=str(target),
            fix="Free some space, or choose another place.",
        ) from error


def add_files(sources: Mapping[Path, Path]) -> None:
    """Copy each source to its target; or none, if a target is there already and differs."""
    for target, source in sources.items():
        if os.path.lexists(target) and not (
            target.is_file() and filecmp.cmp(target, source, False)
        ):
            raise InputError(
                "this is there already, and would be overwritten.",
                place=str(target),
                fix="Move it away, or work in another folder.",
            )
    for target, source in sources.items():
        with replacing(target) as draft:
            shutil.copyfile(source, draft)
