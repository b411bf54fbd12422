"""Assembles a study's plants, tasks and controllers into a run."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from time import perf_counter

from orchestrator import cache
from orchestrator.compilers import toolchain
from orchestrator.compilers.platforms import host
from orchestrator.errors import InputError, RunError, ZohError, describe_exception, located
from orchestrator.master import Board, Loop, Message, System, native_loop
from orchestrator.master.stepping import Stepper
from orchestrator.plugin import Controller, Task, task_for
from orchestrator.results.record import Record
from orchestrator.runs.building.audits import audited
from orchestrator.runs.building.catalog import Catalog
from orchestrator.runs.building.joined import joined
from orchestrator.runs.building.plants import CompiledPlant
from orchestrator.runs.building.provenance import empty_record, resolved
from orchestrator.runs.building.wiring import Wiring, grid_of, stride_of
from orchestrator.runs.loops.checks import scored_variables
from orchestrator.runs.loops.forecasts import named_signals
from orchestrator.runs.loops.scoring import scores_of
from orchestrator.runs.loops.tasks import build_task, setpoints_of
from orchestrator.runs.plugins.choice import Chosen, Wanted, choose, only_loop
from orchestrator.study import Document


class Assembly:
    """A study on its way to a run. Whatever needs no compiler is checked first."""

    def __init__(self, document: Document, catalog: Catalog) -> None:
        self.document, self.catalog = document, catalog
        with located(document.label):
            self._grid = grid_of(document)
            self._strides = {loop: stride_of(document, loop) for loop in document.spec.loops}

    @cached_property
    def wiring(self) -> Wiring:
        """The compiled plants."""
        document, catalog = self.document, self.catalog
        with located(document.label):
            plants = {
                name: CompiledPlant.of(document, name, catalog, actual=True)
                for name in document.spec.plants
            }
        return Wiring(document, catalog, self._grid, plants)

    @cached_property
    def open_system(self) -> System:
        """The plants with their inputs and connections, and no loop closed."""
        wiring = self.wiring
        with located(self.document.label):
            return wiring.open_system(scored_variables(wiring))

    @cached_property
    def _coupled_system(self) -> System:
        system = self.open_system
        with located(self.document.label):
            return joined(self.wiring, system) if system.coupling == "joined" else system

    def choose(self, wanted: Wanted, by_hand: str | None = None) -> dict[str, Chosen]:
        """Return each loop's controller class and options."""
        with located(self.document.label):
            return choose(self.document, self.catalog, wanted, by_hand)

    def every_controller(self) -> tuple[str, ...]:
        """Return the names of all the study's controllers, having checked their options."""
        names = tuple(self.document.spec.controllers)
        if not names:
            raise InputError(
                "there is no controller to compare.",
                place=self.document.label,
                fix="Add a table [controllers.NAME] for each.",
            )
        for name in names:
            self.choose(name)
        return names

    def check(self) -> None:
        """Compile the plants, and check every name in the study against them."""
        self._coupled_system  # noqa: B018 - building it is the check

    def task(self, loop: str | None = None) -> Task:
        """Return a loop's Task: the same object for studies that differ in nothing it shows."""
        with located(self.document.label):
            name = only_loop(self.document.spec, loop)
        self.check()
        with located(self.document.label):
            key = (name, self._nominal_key)
            return self.catalog.once("task", key, lambda: build_task(self.wiring, name))

    def controller(self, loop: str, chosen: Chosen) -> Controller:
        """Return a new instance of a controller."""
        task = self.task(loop)
        with located(f"{self.document.label}: controllers.{chosen.name}"):
            try:
                return chosen.kind(task_for(chosen.kind, task), **chosen.options)
            except ZohError:
                raise
            except ValueError as error:
                raise InputError(f"it refused the task: {describe_exception(error)}") from error
            except (Exception, SystemExit) as error:
                raise RunError(
                    f"before t = {task.start_time:g}, its constructor raised "
                    f"{describe_exception(error)}"
                ) from error

    def stepper(self, system: System, board: Board, send: Callable[[Message], None]) -> Stepper:
        """Return a run that is ready to start. Loops with no controller are stepped by hand."""
        timeout = self.document.spec.simulation.timeout
        return Stepper(system, empty_record(self.wiring, system), board, send, timeout)

    def run(self, wanted: Wanted, board: Board, send: Callable[[Message], None]) -> None:
        """Run the study to its end."""
        system = self.system(self.choose(wanted))
        with audited(self.wiring, board, send) as send:
            for _ in self.stepper(system, board, send).samples():
                raise AssertionError("every loop has a controller, so none waits for a move")

    def outline(self, wanted: Wanted) -> Record:
        """Return the record that a run would begin with, having built its controllers."""
        return empty_record(self.wiring, self.system(self.choose(wanted)))

    def system(self, chosen: Mapping[str, Chosen]) -> System:
        """Return the system with its loops, and a new controller for each that has one chosen."""
        self.check()
        loops = tuple(self._loop(name, chosen.get(name)) for name in self.document.spec.loops)
        signals, scores = named_signals(self.wiring), scores_of(self.wiring)
        return replace(
            self._coupled_system,
            loops=loops,
            native_loop=_native_loop,
            named_signals=signals,
            scores=scores,
        )

    def _loop(self, name: str, chosen: Chosen | None) -> Loop:
        loop = Loop(self.task(name), self._strides[name], setpoints_of(self.wiring, name))
        if chosen is None:
            return loop
        began = perf_counter()
        controller = self.controller(name, chosen)
        seconds = perf_counter() - began
        return replace(
            loop, controller=controller, controller_name=chosen.name, setup_seconds=seconds
        )

    @cached_property
    def _nominal_key(self) -> str:
        study = resolved(self.document)
        study.pop("controllers", None)
        forecasts = (
            it for loop in self.document.spec.loops.values() for it in loop.forecast.values()
        )
        if not any(getattr(forecast, "noise", 0) for forecast in forecasts):
            del study["simulation"]["seed"]
        for plant in study["plants"].values():
            plant.pop("actual", None)
        return json.dumps(study, sort_keys=True)


def _native_loop() -> Path | None:
    if toolchain.find() is None:
        return None
    name = f"native_loop{host().suffix}"
    key = cache.key(native_loop.SOURCE.read_bytes(), str(host()))

    def build(folder: Path) -> None:
        toolchain.shared_library([native_loop.SOURCE], folder / name)

    return cache.entry("native", key, build).path / name
