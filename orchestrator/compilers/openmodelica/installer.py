"""Installs conda-forge's build of OpenModelica's compiler into zoh's own folder."""

import asyncio
import platform
import shutil
import sys
from pathlib import Path

from filelock import FileLock

from orchestrator.compilers.openmodelica.installation import (
    FINISHED,
    OFFICIAL_INSTALLER,
    VERSION,
    Installation,
    own_folder,
)
from orchestrator.errors import InputError, RunError, ZohError

CHANNEL = "conda-forge"
_PACKAGE = f"omcompiler =={VERSION}"
# zoh compiles the generated C itself. Java is for external Java, and Boost for the C++ runtime.
_NOT_NEEDED = ("openjdk", "cmake", "make", "zip", "sysroot_", "gcc_", "gxx_", "libboost")


def install() -> tuple[Installation, int]:
    """Return the installation, and the bytes that were downloaded: 0 if it was there already.

    The packages hold their own path, so they are put in place at once. Until the last step has
    written a mark, nothing takes the folder for an installation, and the next attempt clears it.
    """
    if sys.platform != "linux" or platform.machine() != "x86_64":
        raise InputError(
            f"conda-forge has no OpenModelica for {platform.system()} on {platform.machine()}.",
            fix=f"Use the official installer, {OFFICIAL_INSTALLER}. zoh will find it.",
        )
    folder = own_folder()
    found = Installation(folder / "bin" / "omc")
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.with_name(f"{folder.name}.lock")):
            if (folder / FINISHED).exists() and _works(found):
                return found, 0
            return found, _fill(folder, found)
    except OSError as error:
        raise RunError(
            f"OpenModelica cannot be installed here: {error.strerror or error}.",
            place=str(folder),
            fix="Set ZOH_HOME to a folder of your own with 500 MB free.",
        ) from error


def _works(found: Installation) -> bool:
    try:
        return bool(found.version)
    except (ZohError, OSError):
        return False


def _fill(folder: Path, found: Installation) -> int:
    downloads = folder.with_name(f"{folder.name}.downloads")
    try:
        (folder / FINISHED).unlink(missing_ok=True)
        for each in (folder, downloads):
            shutil.rmtree(each, ignore_errors=True)
        size = _download(folder, downloads)
        (folder / FINISHED).write_text(found.version, encoding="utf-8")
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    finally:
        shutil.rmtree(downloads, ignore_errors=True)
    return size


def _download(folder: Path, downloads: Path) -> int:
    try:
        return asyncio.run(_packages(folder, downloads))
    except Exception as error:  # py-rattler's errors have no common class
        raise RunError(
            f"OpenModelica could not be fetched from {CHANNEL}: {str(error).strip()[:300]}",
            fix="Check the network and any proxy, and run the command again. Nothing was changed.",
        ) from error


async def _packages(folder: Path, downloads: Path) -> int:
    import rattler

    gateway = rattler.Gateway(cache_dir=downloads / "index")
    listed = await gateway.query([CHANNEL], ["linux-64"], [_PACKAGE], recursive=False)
    if not (builds := [each for channel in listed for each in channel]):
        raise LookupError(f"it does not list {_PACKAGE}")
    compiler = max(builds, key=lambda each: each.build_number)
    needs = [each for each in compiler.depends if not each.startswith(_NOT_NEEDED)]
    machine = rattler.VirtualPackage.detect()
    records = [compiler, *await rattler.solve([CHANNEL], needs, gateway, virtual_packages=machine)]
    size = sum(each.size or 0 for each in records)
    print(f"Fetching {len(records)} packages, {size / 1e6:.0f} MB, from {CHANNEL}.", flush=True)
    await rattler.install(records, folder, downloads / "packages", show_progress=True)
    return size
