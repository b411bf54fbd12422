"""Opens an FMU file: checks it, unpacks it once into the cache, and finds or builds its binary."""

import pickle
import re
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path

from orchestrator import cache as build_cache
from orchestrator.errors import InputError, located
from orchestrator.files import checksum, require_file
from orchestrator.fmi.description import Description
from orchestrator.fmi.interface import CompileSources, Fmu, Interface
from orchestrator.fmi.platforms import FMI2_PLATFORM, FMI3_PLATFORM, PLATFORMS, SUFFIX
from orchestrator.fmi.starting import UnpackedFmu

MAX_FMU_BYTES = 2 * 2**30

_CODE = re.compile(rf"({re.escape(SUFFIX)}(\.\d+)*|\.py[cdz]?|\.whl|\.jar)$", re.IGNORECASE)


def open_fmu(path: Path | str, compile_sources: CompileSources | None = None) -> Fmu:
    """Return the FMU in a file, or refuse it. None of its code runs until it is started.

    `compile_sources` is called if the FMU has C sources, and no binary for this machine.
    """
    path = Path(path)
    description, folder = _unpacked(path)
    with located(str(path)):
        _check_clocks(description)
        binaries = _binaries(description, folder) or _built(description, folder, compile_sources)
    return UnpackedFmu(description, folder, binaries)


def describe_fmu(path: Path | str) -> Description:
    """Return what an FMU says of itself, whether or not it can run on this machine."""
    return _unpacked(Path(path))[0]


def _check_clocks(description: Description) -> None:
    has_events = description.has_event_mode or "model-exchange" in description.identifiers
    for clock in description.input_clocks:
        if not (has_events and (clock.triggered or clock.interval)):
            raise InputError(
                f'it has the input clock "{clock.name}", which zoh cannot tick: that needs event '
                "mode, and a clock that is triggered or has a constant interval.",
                fix="Export it with its clocks inside.",
            )


def _unpacked(path: Path) -> tuple[Description, Path]:
    require_file(path, MAX_FMU_BYTES)
    with located(str(path)):
        try:
            digest = checksum(path)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}.") from error
        key = build_cache.key(digest, FMI3_PLATFORM, _reader_version())
        entry = build_cache.entry("fmu", key, lambda folder: _unpack(path, folder)).path
        return _load_description(entry), entry / "fmu"


@cache
def _reader_version() -> str:
    """Return a hash of the code that fills a cache entry, so that new code makes new entries."""
    modules: tuple[str, ...] = (
        "archive.py",
        "description.py",
        "interface.py",
        "opening.py",
        "reading.py",
    )
    modules += ("reading_fmi1.py",)
    return build_cache.key(*(checksum(Path(__file__).with_name(name)) for name in modules))


@lru_cache(maxsize=64)
def _load_description(entry: Path) -> Description:
    description: Description = pickle.loads((entry / "description.pickle").read_bytes())
    description.elements  # noqa: B018  (refuses too many, while the file's name is at hand)
    return description


def _unpack(path: Path, entry: Path) -> None:
    """Fill a cache entry with the description, and with the files that this machine needs."""
    from orchestrator.fmi import archive, reading  # FMPy and the XML libraries are slow to import

    folder = entry / "fmu"
    with archive.opened(path) as members:
        for name in members.keys() & {"modelDescription.xml", "sources/buildDescription.xml"}:
            members[name](folder)
        description = reading.read_description(folder)
        libraries = [name.split("/") for name in members if name.startswith("binaries/")]
        platforms = sorted({parts[1] for parts in libraries if len(parts) > 2})
        foreign = [f"binaries/{name}/" for name in platforms if name not in PLATFORMS]
        for name, extract in members.items():
            unused = name.startswith(("documentation/", "sources/", *foreign))
            if not unused and not _leaks(description, name):
                extract(folder)
        if not _binaries(description, folder):
            for name, extract in members.items():
                if name.startswith("sources/"):
                    extract(folder)
    (folder / "resources").mkdir(exist_ok=True)  # some FMUs need it even when it is empty
    brings_code = _brings_code(description, folder)
    description = replace(description, platforms=tuple(platforms), brings_code=brings_code)
    (entry / "description.pickle").write_bytes(pickle.dumps(description))


def _brings_code(description: Description, folder: Path) -> bool:
    own = {f"{identifier}{SUFFIX}" for identifier in description.identifiers.values()}
    files = (*folder.glob("binaries/**/*"), *folder.glob("resources/**/*"))
    return any(_CODE.search(file.name) for file in files if file.name not in own)


def _leaks(description: Description, name: str) -> bool:
    """OpenModelica's FMUs can do without this debugging aid, and leak it at every start."""
    optional = description.by_openmodelica and description.release >= (1, 19)
    identifiers = description.identifiers.values()
    return optional and any(name == f"resources/{each}_info.json" for each in identifiers)


def _binaries(description: Description, folder: Path) -> dict[Interface, Path]:
    candidates = (
        (interface, folder / "binaries" / platform / f"{identifier}{SUFFIX}")
        for interface, identifier in description.identifiers.items()
        for platform in reversed(PLATFORMS)
    )
    return {interface: binary for interface, binary in candidates if binary.is_file()}


def _built(
    description: Description, folder: Path, compile_sources: CompileSources | None
) -> dict[Interface, Path]:
    from orchestrator.fmi import source_builds

    if compile_sources and (binaries := source_builds.build(description, folder, compile_sources)):
        return binaries
    here = FMI2_PLATFORM if description.version < 3 else FMI3_PLATFORM
    others = [name for name in description.platforms if name not in PLATFORMS]
    library = f"{next(iter(description.identifiers.values()))}{SUFFIX}"
    raise InputError(
        f"it has no binary for this platform (binaries/{here}/{library}). "
        + (f"It has binaries for: {', '.join(others)}." if others else "It has none for another."),
        fix=f"Export it for {here}, or with its C sources.",
    )
