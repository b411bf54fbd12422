"""Installs a Modelica library into zoh's own folder, from git or from an archive."""

import os
import re
import shutil
import subprocess
import tarfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit
from urllib.request import urlopen

from filelock import FileLock

from orchestrator.errors import InputError, RunError
from orchestrator.sources.library import PACKAGE_FILE, Node, entries_in
from orchestrator.sources.top_level import COMPANIONS, own_libraries, version_of

STANDARD_URL = "https://github.com/modelica/ModelicaStandardLibrary"
STANDARD_VERSION = "4.1.0"
MAX_BYTES = 4_000_000_000
"""Of an archive, packed or unpacked."""
_ARCHIVES = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")
_NAMED = re.compile(r"([A-Za-z_]\w*)(?:@v?(\w[\w.+-]*))?", re.ASCII)


def add(named: str, origin: str | None) -> list[Path]:
    """Install `NAME` or `NAME@VERSION`, and return what was put in place.

    A library arrives whole or not at all, and replaces one of the same name and version.
    """
    if not (parts := _NAMED.fullmatch(named)):
        raise InputError(f'"{named}" is not a library\'s name.', fix="Write NAME or NAME@VERSION.")
    name, version = parts[1], parts[2] or ""
    if origin is None:
        if name != "Modelica":
            fix = f"Give its git URL or its archive: `zoh libraries add {named} --from URL`."
            raise InputError(f"zoh does not know where {name} is published.", fix=fix)
        version = version or STANDARD_VERSION
        archive = f"{STANDARD_URL}/archive/refs/tags/v{version}.tar.gz"
        origin = STANDARD_URL if shutil.which("git") else archive
    folder = own_libraries()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".lock"), TemporaryDirectory(dir=folder, prefix=".") as scratch:
            is_tagged = _fetch(origin, version, Path(scratch, "fetched"))
            files = _located(Path(scratch, "fetched"), name, "" if is_tagged else version, origin)
            version = version_of(files[name]) or version
            return [_place(each, version, file, Path(scratch)) for each, file in files.items()]
    except (OSError, ValueError, tarfile.TarError, zipfile.BadZipFile, EOFError) as error:
        fix = "Check the address and the network. Nothing was changed."
        raise RunError(f"{name} cannot be added: {error}.", place=origin, fix=fix) from error


def _fetch(origin: str, version: str, target: Path) -> bool:
    """Put a repository's or an archive's files at `target`. Return whether a tag chose them."""
    local = Path(origin).expanduser()
    if local.is_file() or urlsplit(origin).path.lower().endswith(_ARCHIVES):
        _unpack(
            _downloaded(origin, target.with_name("archive")) if "://" in origin else local, target
        )
        return False
    if local.is_dir() and not any((local / each).exists() for each in (".git", "HEAD")):
        shutil.copytree(local, target)
        return False
    origin = local.resolve().as_uri() if local.is_dir() else origin
    for tag in (f"v{version}", version) if version else ():
        if _git("ls-remote", "--", origin, tag):
            _git("clone", "--depth=1", f"--branch={tag}", "--", origin, str(target))
            return True
    _git("clone", "--depth=1", "--", origin, str(target))
    return False


def _git(*arguments: str) -> str:
    if not shutil.which("git"):
        raise InputError("there is no git on the PATH.", fix="Install it, or give an archive.")
    environment = os.environ | {"GIT_TERMINAL_PROMPT": "0"}
    done = subprocess.run(["git", *arguments], env=environment, capture_output=True, text=True)
    if done.returncode:
        faults = [line for line in done.stderr.splitlines() if line.startswith(("fatal", "error"))]
        raise OSError(f"git says {' '.join(faults[:2]) or done.stderr.strip()}".rstrip("."))
    return done.stdout


def _downloaded(url: str, file: Path) -> Path:
    with urlopen(url, timeout=60) as answer, file.open("wb") as copy:
        while block := answer.read(1 << 20):
            copy.write(block)
            _check_size(copy.tell())
    return file


def _unpack(archive: Path, target: Path) -> None:
    if zipfile.is_zipfile(archive):
        with zipfile.ZipFile(archive) as zipped:
            _check_size(sum(each.file_size for each in zipped.infolist()))
            zipped.extractall(target)
    else:
        with tarfile.open(archive) as packed:
            _check_size(sum(each.size for each in packed))
            packed.extractall(target, filter="data")


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"it is larger than the limit of {MAX_BYTES / 1e9:g} GB")


def _located(root: Path, name: str, version: str, origin: str) -> dict[str, Path]:
    """Return the library's own file, after those of the companions that stand beside it."""
    found = list(_top_level_files(root))
    named = [file for each, file in found if each == name]
    if not named:
        others = ", ".join(sorted({each for each, _ in found})[:10]) or "none"
        raise InputError(f"it holds no library {name}.", place=origin, fix=f"It has: {others}.")
    if not (fitting := [file for file in named if not version or version_of(file) == version]):
        has = ", ".join(version_of(file) or "one with no version" for file in named)
        raise InputError(
            f"it has no version {version} of {name}.", place=origin, fix=f"It has {has}."
        )
    beside = entries_in(_whole(fitting[0]).parent) if name == "Modelica" else {}
    return {each: beside[each][0] for each in COMPANIONS if each in beside} | {name: fitting[0]}


def _top_level_files(root: Path) -> Iterator[tuple[str, Path]]:
    for depth in range(4):
        for file in sorted(root.glob(f"{'*/' * depth}*.mo")):
            whole = _whole(file)
            if whole == root or not (whole.parent / PACKAGE_FILE).exists():
                outline = Node(file).outline
                if outline.classes and not outline.within:
                    yield outline.classes[0].path[0], file


def _whole(file: Path) -> Path:
    return file.parent if file.name == PACKAGE_FILE else file


def _place(name: str, version: str, file: Path, scratch: Path) -> Path:
    whole, label = _whole(file), re.sub(r"[^\w.+-]", "_", version_of(file) or version)
    target = own_libraries() / f"{f'{name} {label}'.strip()}{'.mo' * whole.is_file()}"
    shutil.rmtree(whole / ".git", ignore_errors=True)
    if target.exists():
        target.rename(scratch / f"replaced {name}")
    return whole.rename(target)
