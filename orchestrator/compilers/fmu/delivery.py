"""Putting a built FMU where the user wants it, without overwriting anyone else's file."""

import re
import shutil
import zlib
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from orchestrator.errors import InputError
from orchestrator.files import replacing

_MARK = b"Written by zoh"
_OUR_TOOL = re.compile(rb'generationTool="zoh ')
_HEAD_BYTES = 1 << 16


def check_target(target: Path) -> None:
    """Refuse a path that is no FMU's, or that holds anything but an FMU which zoh wrote."""
    if target.suffix.lower() != ".fmu" or target.is_dir():
        raise InputError(
            "this is not the name of an FMU file.", place=str(target), fix="Name a file X.fmu."
        )
    if target.exists() and not _replaceable(target):
        raise InputError(
            "there is already a file here, which zoh did not write.",
            place=str(target),
            fix="Choose another name, or remove the file.",
        )


def deliver(built: Path, target: Path) -> None:
    """Copy an FMU out of the cache, marked as zoh's whichever compiler made it."""
    check_target(target)
    with replacing(target) as draft:
        shutil.copyfile(built, draft)
        with ZipFile(draft, "a") as archive:
            archive.comment = _MARK


def _replaceable(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with ZipFile(path) as archive, archive.open("modelDescription.xml") as description:
            return archive.comment == _MARK or bool(_OUR_TOOL.search(description.read(_HEAD_BYTES)))
    except (OSError, KeyError, RuntimeError, BadZipFile, zlib.error):
        return not path.stat().st_size  # an empty file, as mkstemp makes, loses nothing
