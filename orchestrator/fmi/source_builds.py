"""Has the C sources of an FMU compiled, once."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from orchestrator import cache as build_cache
from orchestrator.errors import InputError
from orchestrator.fmi.description import Build, Description
from orchestrator.fmi.interface import CompileSources, Interface, Sources
from orchestrator.fmi.platforms import SUFFIX, fmpy_folder

_OPENMODELICA = ("OMC_MINIMAL_RUNTIME=1", "OMC_FMI_RUNTIME=1", "CMINPACK_NO_DLL")
"""What its own build files define, and an FMI 2 model description has no place for."""


def build(
    description: Description, folder: Path, compile_sources: CompileSources
) -> dict[Interface, Path]:
    """Return a binary for each interface that the FMU in `folder` has sources for."""

    def fill(sources: Sources, name: str, entry: Path) -> None:
        compile_sources(sources, entry / name)

    binaries = {}
    for interface, identifier in description.identifiers.items():
        # A build description may have kept an earlier name of the model.
        listed = description.builds.get(identifier) or next(iter(description.builds.values()), None)
        if sources := _sources(listed, folder / "sources"):
            if description.by_openmodelica:
                sources = replace(sources, definitions=(*sources.definitions, *_OPENMODELICA))
            name = identifier + SUFFIX
            key = build_cache.key(folder.parent.name, identifier)
            entry = build_cache.entry("fmu-builds", key, partial(fill, sources, name))
            binaries[interface] = entry.path / name
    return binaries


def _sources(listed: Build | None, folder: Path) -> Sources | None:
    if listed is None or not listed.files:  # FMI 2 lets an FMU ship sources without listing them
        names = ["all.c"] if (folder / "all.c").is_file() else [c.name for c in folder.glob("*.c")]
        listed = Build(tuple(sorted(names)), (), ())
    if not listed.files or not folder.is_dir():
        return None
    files = tuple(_inside(folder, name) for name in listed.files)
    for name, file in zip(listed.files, files, strict=True):
        if not file.is_file():
            raise InputError(f"it lists the source {name!r}, and lacks it.", fix="Export it again.")
    includes = [_inside(folder, name) for name in listed.include_folders]
    return Sources(
        files=tuple(file for file in files if file.suffix != ".h"),
        include_folders=(folder, *includes, folder / "include", fmpy_folder() / "c-code"),
        definitions=listed.definitions,
    )


def _inside(folder: Path, name: str) -> Path:
    path = (folder / name.replace("\\", "/")).resolve()
    if not path.is_relative_to(folder.resolve()):
        raise InputError(
            f"its source path {name!r} leads outside the FMU.", fix="Do not trust this file."
        )
    return path
