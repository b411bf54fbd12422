"""The FMUs, Models, tables and plug-in classes that studies in one folder need, each made once."""

import json
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from orchestrator.compilers import compile_fmu, load_model
from orchestrator.errors import InputError, ZohError
from orchestrator.files import checksum
from orchestrator.fmi import Fmu, Sources, Value, open_fmu
from orchestrator.sources import Source
from orchestrator.study import Document, PlantSpec
from orchestrator.study.arrays import whole_name

if TYPE_CHECKING:
    from orchestrator.model import Model

T = TypeVar("T")

_MOST_KEPT = 64  # of each kind; a sweep over a structural parameter would otherwise grow for ever


@dataclass(frozen=True)
class PlantFile:
    """A plant's FMU, and where it came from."""

    path: Path
    source_hash: str
    compiler: str = "none"
    """For a plant that came as an FMU, there is none."""
    compiler_version: str = ""
    cached: bool = True
    built_in: frozenset[str] = frozenset()
    """The parameters whose values were compiled in."""
    sources: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()

    def builds_in(self, name: str) -> bool:
        """Return whether a parameter's value, or that of its whole array, was compiled in."""
        return not self.built_in.isdisjoint({name, whole_name(name)})

    @property
    def origin(self) -> str:
        """A phrase that says where the FMU came from."""
        if self.compiler == "none":
            return f"the FMU {self.path.name}"
        return f"{'taken from the cache' if self.cached else 'built'} ({self.compiler} compiler)"


def is_fmu(spec: PlantSpec) -> bool:
    """Return whether a plant came compiled, with no Modelica source."""
    return spec.source is not None and spec.source.lower().endswith(".fmu")


def source_of(document: Document, spec: PlantSpec) -> Source:
    """Return where a plant's Modelica class is."""
    path = None if spec.source is None else document.locate(spec.source)
    return Source(path, spec.model, tuple(map(document.locate, spec.libraries)))


@dataclass
class Catalog:
    """Keyed by what the study says and not by path, so that it can travel to other machines."""

    compiler: str | None = None
    files: dict[str, PlantFile] = field(default_factory=dict)
    built_in: dict[str, frozenset[str]] = field(default_factory=dict)
    models: dict[str, "Model | ZohError"] = field(default_factory=dict)
    _kept: dict[str, dict[Hashable, Any]] = field(default_factory=dict)

    def plant_file(
        self, document: Document, spec: PlantSpec, values: Mapping[str, Value]
    ) -> PlantFile:
        """Return the FMU that can take these parameter values."""
        names = _key(spec, sorted(values))

        def key() -> str:
            return _key(spec, {name: values[name] for name in self.built_in[names]})

        if names not in self.built_in or key() not in self.files:
            made = self._make_file(document, spec, values)
            self.built_in[names] = made.built_in
            self.files.setdefault(key(), made)
        return self.files[key()]

    def fmu(self, file: PlantFile) -> Fmu:
        """Return a file, opened."""
        return self.once("fmu", file.path, lambda: open_compiling(file.path))

    def model(self, document: Document, spec: PlantSpec) -> "Model":
        """Return a plant's nominal Model."""
        key = _key(spec, spec.parameters)
        if key not in self.models:
            try:
                self.models[key] = self._read_model(document, spec)
            except ZohError as error:
                self.models[key] = error
        if isinstance(found := self.models[key], ZohError):
            raise type(found)(found.cause, place=found.place, fix=found.fix)
        return found

    def once(self, kind: str, key: Hashable, make: Callable[[], T]) -> T:
        """Return `make()`, or what it returned for this key not long ago."""
        kept = self._kept.setdefault(kind, {})
        if key not in kept:
            if len(kept) == _MOST_KEPT:
                del kept[next(iter(kept))]
            kept[key] = make()
        return kept[key]

    def _make_file(
        self, document: Document, spec: PlantSpec, values: Mapping[str, Value]
    ) -> PlantFile:
        source = source_of(document, spec)
        if is_fmu(spec) and source.path is not None:
            if spec.libraries:
                raise InputError("an FMU takes no `libraries`.", fix="Remove the key.")
            self.fmu(PlantFile(source.path, ""))  # refuses a missing or damaged file
            return PlantFile(source.path, checksum(source.path), sources=(source.path,))
        build = compile_fmu(source, compiler=self.compiler, values=values)
        return PlantFile(
            build.path,
            build.source_hash,
            build.compiler,
            build.compiler_version,
            build.cached,
            frozenset(values.keys() - set(build.settable)),
            () if source.path is None else (source.path,),
            build.warnings,
        )

    def _read_model(self, document: Document, spec: PlantSpec) -> "Model":
        if is_fmu(spec):
            raise InputError(
                f'this needs the equations of "{spec.source}", and an FMU does not show them.',
                fix="Give the plant's Modelica source, or use pid, lqr or mpc, which need none.",
            )
        return load_model(source_of(document, spec), spec.parameters, self.compiler)


def open_compiling(path: Path) -> Fmu:
    """Open an FMU, and compile it if it has sources only."""
    return open_fmu(path, _compile_sources)


def _key(spec: PlantSpec, detail: object) -> str:
    return json.dumps([spec.source, spec.model, spec.libraries, detail], sort_keys=True)


def _compile_sources(sources: Sources, library: Path) -> None:
    from orchestrator.compilers.foreign_sources import compile_sources

    compile_sources(sources, library)
