"""A zip archive from outside, such as an FMU: checked first, and unpacked within limits."""

import re
import shutil
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import parse

from orchestrator.errors import InputError
from orchestrator.files import require_few_members, require_file

MAX_UNPACKED_BYTES = 4 * 2**30
MAX_MEMBERS = 100_000
MAX_XML_BYTES = 128 * 2**20
MAX_COMPRESSION = 200
"""The ratio of unpacked to packed size, for an archive that unpacks to over `_SMALL_BYTES`."""

_PARSED = ("Description.xml", ".ssd", ".ssv", ".ssm")
_SMALL_BYTES = 64 * 2**20
_EXPORT_AGAIN = "Export or download it again."


@contextmanager
def opened(
    path: Path, kind: str = "FMU", top: str = "modelDescription.xml"
) -> Iterator[dict[str, Callable[[Path], None]]]:
    """Yield, for each file of the archive by name, a call that writes it under a folder.

    `top` is the file that an archive of this kind must have.
    """
    require_few_members(path)
    try:
        with zipfile.ZipFile(path) as archive:
            _check_size(archive.infolist(), path.stat().st_size)
            members = {_safe_name(member): member for member in archive.infolist()}
            files = {name: member for name, member in members.items() if not _is_folder(member)}
            _check_top(files, kind, top)
            _check_members(files)
            yield {name: _extractor(archive, member, name) for name, member in files.items()}
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeError) as error:
        raise InputError(
            f"this is not an {kind}, or it is damaged ({error}).", fix=_EXPORT_AGAIN
        ) from error


def read_xml(path: Path) -> Element:
    """Return the root of an XML file, or refuse one that is malformed or declares entities."""
    require_file(path, MAX_XML_BYTES)
    try:
        return parse(path).getroot()
    except DefusedXmlException as error:
        raise InputError(
            f"its {path.name} declares XML entities, which zoh does not expand.",
            fix="Remove the DOCTYPE declaration.",
        ) from error
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(
            f"its {path.name} is not well-formed XML ({error}).", fix=_EXPORT_AGAIN
        ) from error


def _check_size(members: list[zipfile.ZipInfo], packed: int) -> None:
    if len(members) > MAX_MEMBERS:
        raise InputError(f"it holds {len(members):,} files, and the limit is {MAX_MEMBERS:,}.")
    # zipfile never yields more of a member than its declared size, so the sum can be trusted.
    unpacked = sum(member.file_size for member in members)
    limit = min(MAX_UNPACKED_BYTES, max(_SMALL_BYTES, MAX_COMPRESSION * packed))
    if unpacked > limit:
        raise InputError(
            f"it unpacks to {unpacked:,} bytes, and the limit for a file of its size is {limit:,}.",
            fix="Check that it is the right file, or export it with smaller resources.",
        )


def _is_folder(member: zipfile.ZipInfo) -> bool:
    return member.filename.endswith(("/", "\\"))


def _safe_name(member: zipfile.ZipInfo) -> str:
    name = member.filename.replace("\\", "/")  # some Windows tools write backslashes
    parts = [part for part in name.split("/") if part not in ("", ".")]
    if name.startswith("/") or any(re.fullmatch(r"\.\.[. ]*|[A-Za-z]:.*", part) for part in parts):
        raise InputError(
            f"its member {member.filename!r} would land outside its folder.",
            fix="Do not trust this file.",
        )
    return "/".join(parts)


def _check_top(files: dict[str, zipfile.ZipInfo], kind: str, top: str) -> None:
    if top not in files:
        nested = any(name.endswith(f"/{top}") for name in files)
        raise InputError(
            f"this is not an {kind}: it has no {top} at its top.",
            fix="Zip the folder's contents, not the folder." if nested else _EXPORT_AGAIN,
        )


def _check_members(files: dict[str, zipfile.ZipInfo]) -> None:
    folders = {name[: slash.start()] for name in files for slash in re.finditer("/", name)}
    for name, member in files.items():
        if not name or name in folders:
            raise InputError(f"its member {name!r} is a file and a folder.", fix=_EXPORT_AGAIN)
        if member.flag_bits & 1:
            raise InputError("it is encrypted.", fix="Zip it again without a password.")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("its compression is not one that FMI allows.", fix="Use deflate.")
        if name.endswith(_PARSED) and member.file_size > MAX_XML_BYTES:
            raise InputError(
                f"its {name} has {member.file_size:,} bytes, and the limit is {MAX_XML_BYTES:,}."
            )


def _extractor(
    archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str
) -> Callable[[Path], None]:
    def extract(folder: Path) -> None:
        if member.header_offset < 0:
            raise zipfile.BadZipFile("its start is missing")
        target = folder / name
        target.parent.mkdir(parents=True, exist_ok=True)
        # A symbolic link becomes a plain file, so that nothing can be written through it.
        with archive.open(member) as packed, target.open("wb") as unpacked:
            shutil.copyfileobj(packed, unpacked)
        if member.external_attr >> 16 & stat.S_IXUSR:
            target.chmod(0o700)

    return extract
