"""`zoh export`: a controller as an FMU, or a whole study as an SSP package."""

import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from orchestrator import cache
from orchestrator.compilers import fingerprints, toolchain
from orchestrator.compilers.fmu.archive import write_fmu
from orchestrator.compilers.fmu.delivery import check_target, deliver
from orchestrator.compilers.platforms import parse_platforms
from orchestrator.errors import InputError, located
from orchestrator.export import blueprints, hosted_plugin
from orchestrator.export.ssp.names import STRUCTURE
from orchestrator.plugin import Controller, Law, task_for
from orchestrator.runs.building.assembly import Assembly
from orchestrator.runs.building.provenance import input_files
from orchestrator.runs.loops.tasks import setpoints_of
from orchestrator.runs.plugins.choice import Chosen, Wanted, picks_by_loop


@dataclass(frozen=True)
class Exporter:
    """Exports from one study. Each method returns what the user should know about the file."""

    assembly: Assembly
    fmi: int = 2
    platforms: Sequence[str] = ()

    def export(self, target: Path, wanted: Wanted) -> list[str]:
        """Write X.fmu or X.ssp."""
        suffix = target.suffix.lower()
        if suffix not in (".fmu", ".ssp"):
            raise InputError(
                "zoh cannot tell what to write.",
                place=str(target),
                fix="Name X.fmu for a controller, or X.ssp for the whole system.",
            )
        if self.fmi not in (2, 3):
            raise InputError(f"there is no FMI version {self.fmi} here.", fix="Choose 2 or 3.")
        parse_platforms(self.platforms)
        (check_target if suffix == ".fmu" else _check_package_target)(target)
        chosen = self.assembly.choose(wanted)
        self.assembly.check()
        if target.exists() and any(
            map(target.samefile, filter(Path.exists, input_files(self.assembly.wiring)))
        ):
            raise InputError(
                "the study reads this file.", place=str(target), fix="Choose another name."
            )
        if suffix == ".ssp":
            return self._package(target, chosen)
        loops = list(picks_by_loop(self.assembly.document.spec, wanted) or chosen)
        if len(loops) != 1:
            raise InputError(
                f"an FMU holds one controller, and here are {len(loops)}.",
                place=self.assembly.document.label,
                fix="Name one with --controller, or export the whole system as X.ssp.",
            )
        built, notes = self._controller(loops[0], chosen[loops[0]])
        deliver(built, target)
        return notes

    def _controller(self, loop: str, chosen: Chosen) -> tuple[Path, list[str]]:
        document, task = self.assembly.document, task_for(chosen.kind, self.assembly.task(loop))
        controller = self.assembly.controller(loop, chosen)
        with located(f"{document.label}: controllers.{chosen.name}"):
            if (law := _own_law(controller)) is not None:
                blueprint = blueprints.in_c(chosen.name, task, law)
                notes = [f"{chosen.name} is plain C, and needs no Python."]
            else:
                plug_in = hosted_plugin.payload(document, chosen.name, task)
                blueprint = blueprints.in_python(chosen.name, task, plug_in)
                notes = [f"{chosen.name} runs in Python. {blueprints.HOST_NEEDS}"]
        controller.close()
        platforms = parse_platforms(self.platforms)
        compilers = (toolchain.require(each).identity() for each in platforms or [None])
        key = cache.key(repr(blueprint), str(self.fmi), fingerprints.code("compilers"), *compilers)
        entry = cache.entry(
            "controllers",
            key,
            lambda folder: write_fmu(
                blueprint, folder / "controller.fmu", fmi=self.fmi, platforms=platforms
            ),
        )
        warnings = [f"{chosen.name}: {warning}" for warning in controller._journal.warnings]
        return entry.path / "controller.fmu", notes + warnings

    def _package(self, target: Path, chosen: dict[str, Chosen]) -> list[str]:
        from orchestrator.export.ssp.packing import ControllerPart, export_package

        notes, controllers = [], []
        for loop, each in chosen.items():
            file, more = self._controller(loop, each)
            setpoints = setpoints_of(self.assembly.wiring, loop)
            controllers.append(ControllerPart(each.name, loop, file, setpoints))
            notes += more
        return notes + export_package(self.assembly, controllers, target, self.fmi, self.platforms)


def _own_law(controller: Controller) -> Law | None:
    """A subclass that changes `step` is not described by the law that it inherits."""
    for kind in type(controller).__mro__:
        if "law" in vars(kind):
            return controller.law()
        if "step" in vars(kind):
            break
    return None


def _check_package_target(target: Path) -> None:
    if not target.exists() or (target.is_file() and not target.stat().st_size):
        return
    with (
        suppress(OSError, KeyError, RuntimeError, zipfile.BadZipFile),
        zipfile.ZipFile(target) as package,
        package.open(STRUCTURE) as structure,
    ):
        if b'generationTool="zoh ' in structure.read(4096):
            return
    raise InputError(
        "there is already something here, which zoh did not write.",
        place=str(target),
        fix="Choose another name, or remove it.",
    )
