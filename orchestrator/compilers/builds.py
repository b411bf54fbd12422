"""Modelica to FMU, with either compiler, through the cache."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from orchestrator import cache
from orchestrator.compilers import fingerprints, openmodelica
from orchestrator.compilers.choice import Compiler, choose
from orchestrator.compilers.models import NO_VALUES, embedded_reader
from orchestrator.compilers.platforms import Platform, host, parse_platforms
from orchestrator.compilers.rebuilds import Values, as_key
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
    openmodelica_can = fmi == 2 and targets in ((), (host(),))
    if choose(compiler, auto_may_be_openmodelica=openmodelica_can) == "embedded":
        return _embedded(source, values, fmi, targets)
    if not openmodelica_can:
        raise InputError(
            "OpenModelica builds FMI 2 only, and only for this machine.",
            fix="Use --compiler embedded.",
        )
    return _openmodelica(source, values)


def _embedded(source: Source, values: Values, fmi: int, platforms: tuple[Platform, ...]) -> Build:
    reader = embedded_reader(source)
    built_in = reader.built_in(values)

    def build(folder: Path) -> None:
        from orchestrator.compilers.embedded import write_plant

        write_plant(reader.model(built_in), folder / _FILE, fmi=fmi, platforms=platforms)

    generator = (fingerprints.code("compilers"), fingerprints.library("fmpy"))
    key = cache.key(reader.key(built_in), *generator, repr((fmi, platforms, host())))
    entry = cache.entry("plants", key, build)
    settable = {name: value for name, value in values.items() if name not in built_in}
    return Build(entry.path / _FILE, "embedded", __version__, reader.digest, entry.cached, settable)


def _openmodelica(source: Source, values: Values) -> Build:
    version, digest = openmodelica.require().version, source.digest()
    stamp = (digest, version, openmodelica.library_stamp(source), str(host()))
    entries: list[cache.Entry] = []

    def cached_build(built_in: Values) -> Path:
        def build(folder: Path) -> None:
            openmodelica.build(source, built_in, folder / _FILE)

        key = cache.key(*stamp, fingerprints.code("compilers/openmodelica"), as_key(built_in))
        entries.append(cache.entry("plants", key, build))
        return entries[-1].path / _FILE

    path, settable = openmodelica.build_for(values, cached_build)
    cached = all(entry.cached for entry in entries)
    return Build(path, "openmodelica", version, digest, cached, settable)
