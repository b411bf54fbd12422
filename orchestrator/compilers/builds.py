"""Modelica to FMU, with either compiler, through the cache."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from orchestrator import cache
from orchestrator.compilers import fingerprints, openmodelica, toolchain
from orchestrator.compilers.choice import Compiler, choose, with_either
from orchestrator.compilers.models import NO_VALUES, Reader, checked_model
from orchestrator.compilers.platforms import Platform, host, parse_platforms
from orchestrator.compilers.rebuilds import Values
from orchestrator.errors import InputError
from orchestrator.sources import Source
from orchestrator.version import __version__

_FILE = "plant.fmu"


@dataclass(frozen=True)
class Build:
    """An FMU in the cache, and where it came from."""

    path: Path
    compiler: Compiler
    compiler_version: str
    source_hash: str
    cached: bool
    """Whether nothing had to be compiled."""
    settable: Values
    """The values that the caller must still set on the FMU. The others are built in."""
    warnings: tuple[str, ...] = ()
    """What the user should be told whenever it is used."""


def compile_fmu(
    source: Source,
    *,
    compiler: str | None = None,
    values: Values = NO_VALUES,
    fmi: int = 2,
    platforms: Iterable[str] = (),
) -> Build:
    """Return an FMU of the class, for this machine or for the platforms named.

    Only values that cannot be set on an FMU cause a new build: those of structural and dependent
    parameters, and of parameters with no default.
    """
    if fmi not in (2, 3):
        raise InputError(f"there is no FMI version {fmi} to build for.", fix="Choose 2 or 3.")
    targets = parse_platforms(platforms)
    build, warnings = with_either(
        compiler,
        lambda: _openmodelica(source, values, fmi, targets),
        lambda: _embedded(source, values, fmi, targets),
    )
    return replace(build, warnings=(*warnings, *build.warnings))


def identity(source: Source, compiler: str | None = None) -> str:
    """Return text that changes with all that decides a plant, but for its parameters' values."""
    found = source.find()
    parts = [found.digest(), openmodelica.library_stamp(found, {}, portable=True)]
    if choose(compiler) == "openmodelica":
        parts.append(openmodelica.require().identity())
    else:
        parts.append(fingerprints.library("rumoca"))
    return cache.key(*parts, toolchain.identity(), __version__)


def _generator(fmi: int, platforms: tuple[Platform, ...]) -> str:
    compilers = [toolchain.require(each).identity() for each in platforms] or [toolchain.identity()]
    code = fingerprints.code("compilers"), fingerprints.library("fmpy")
    return cache.key(*code, *compilers, repr((fmi, platforms, host())))


def _embedded(source: Source, values: Values, fmi: int, platforms: tuple[Platform, ...]) -> Build:
    reader = Reader(source)
    built_in = reader.built_in(values)

    def build(folder: Path) -> None:
        from orchestrator.compilers.embedded import write_plant

        write_plant(reader.model(built_in), folder / _FILE, fmi=fmi, platforms=platforms)

    entry = cache.entry(
        "plants", cache.key(reader.key(built_in), _generator(fmi, platforms)), build
    )
    settable = {name: value for name, value in values.items() if name not in built_in}
    path, warnings = entry.path / _FILE, reader.warnings(built_in)
    return Build(path, "embedded", __version__, reader.digest, entry.cached, settable, warnings)


def _openmodelica(source: Source, values: Values, fmi: int, targets: tuple[Platform, ...]) -> Build:
    found, is_native = source.find(), targets in ((), (host(),))
    plant = openmodelica.plant_for(found, values, fmi if is_native else 2)
    version = plant.facts.version
    build = Build(plant.fmu, "openmodelica", version, found.digest(), plant.cached, plant.settable)
    if is_native:
        return build

    # OpenModelica's runtime is built for this machine only, and a Model's C is for any.
    def generate(folder: Path) -> None:
        from orchestrator.compilers.embedded import write_plant

        write_plant(checked_model(plant), folder / _FILE, fmi=fmi, platforms=targets)

    code = fingerprints.code("model"), fingerprints.library("casadi"), repr(plant.settable)
    entry = cache.entry(
        "plants", cache.key(plant.folder.name, *code, _generator(fmi, targets)), generate
    )
    return replace(build, path=entry.path / _FILE, cached=entry.cached, settable={})
