"""All the plants of a run together: started, coupled, stepped, saved and ended."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing, suppress
from ctypes import c_double
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from typing import Any

import numpy as np

from orchestrator.board import ACTOR, NOBODY, TIME, Board
from orchestrator.errors import InputError, ZohError, located
from orchestrator.fmi import Stopped
from orchestrator.master import schedule
from orchestrator.master.coupling import Coupling
from orchestrator.master.coupling_error import NOTABLE, CouplingError
from orchestrator.master.network import Network
from orchestrator.master.plants import Call, RunningPlant
from orchestrator.master.row import Row
from orchestrator.master.subdivision import Subdivision
from orchestrator.master.system import System
from orchestrator.plugin import Vector


class Ensemble:
    """Makes and runs the plans for the plants."""

    def __init__(self, system: System, row: Row, heartbeat: "memoryview[float]") -> None:
        self._system, self._network, self._row, self._heartbeat = (
            system,
            Network(system),
            row,
            heartbeat,
        )
        self.time, self.step = c_double(), c_double()
        """The step that `advance` takes."""
        self.plants: list[RunningPlant] = []
        self._instances = ExitStack()
        self._divided: dict[str, RunningPlant] = {}
        self._subdivision: Subdivision | None = None
        self._error: CouplingError | None = None

    def start(self) -> None:
        """Start the plants, and settle their connections for the first instant."""
        system = self._system
        for actor, plant in enumerate(system.plants.values(), 1):
            self._heartbeat[ACTOR] = actor
            with located("while it started"):
                running = RunningPlant(plant, actor, self._row, system.grid)
            self._instances.callback(self._close, running)
            running.bind(self.time, self.step, alone=len(system.plants) == 1)
            self.plants.append(running)
        self.execute(self._coupling(self.plants).initialise())
        self.execute([(each.instance.finish_initialisation, each.actor) for each in self.plants])
        self._watch_coupling()

    def at(self, index: int | None) -> Coupling:
        """Return the planner for the plants that are due at an instant; with None, for all."""
        due = (each for each in self.plants if index is None or not index % each.plant.stride)
        return replace(
            self._coupling(due), after_step=[self._error.after_step] if self._error else []
        )

    def advance(self, due: Coupling) -> list[Call]:
        """Return the plan that takes the plants to the next instant."""
        error = self._error
        plan = [error.before_step] if error else []
        plan += [self._subdivision.call] if self._subdivision else []
        whole = self._coupling(it for name, it in due.plants.items() if name not in self._divided)
        plan += whole.advance(error.with_new_inputs if error else lambda plant: [])
        waiting = (each for each in self.plants if each.plant.name not in due.plants)
        return plan + [call for each in waiting for call in each.wait]

    def execute(self, plan: Sequence[Call]) -> None:
        """Make the calls of a plan."""
        heartbeat = self._heartbeat
        for call, actor in plan:
            heartbeat[ACTOR] = actor
            if status := call():
                self.check(status)
        heartbeat[ACTOR] = NOBODY

    def check(self, status: int) -> None:
        """Raise what a status of the plant that is acting stands for."""
        self.acting.instance.check(status)

    @property
    def acting(self) -> RunningPlant:
        """The plant whose call was made last."""
        return self.plants[int(self._heartbeat[ACTOR]) - 1]

    def end_at(self, time: float) -> list[str]:
        """After one plant has stopped, put every plant's values at that time in the row.

        Return the plants that had stepped past it, whose values are interpolated.
        """
        stopped, slack = self.acting, self._system.grid.slack
        stopped.reached, stopped.write = time, []
        for plant in (each for each in self.plants if each.reached < time - slack):
            end = time if plant.instance.divisible else plant.reached + plant.own_step
            try:
                self.execute(
                    [*plant.write, (partial(plant.step_to, plant.reached, end), plant.actor)]
                )
            except Stopped as stop:  # it would have stopped before long, or has done so sooner
                if stop.time < time - slack:
                    return self.end_at(stop.time)
        passed = [each for each in self.plants if each.reached > time + slack and each.read]
        self.execute([(partial(each.look_back, time), each.actor) for each in passed])
        self._row.values[0] = time
        self.execute(self._coupling(self.plants).arrive(()))
        return [each.plant.name for each in passed]

    def warnings(self, *, complete: bool) -> list[str]:
        """Return what the FMUs have warned of, and where the error of coupling matters.

        A run that is not `complete` is not repeated to check that.
        """
        found = [f"{it.plant.name}: {text}" for it in self.plants for text in it.instance.warnings]
        joined = any(each.plant.members for each in self.plants)
        if self._system.coupling == "joined" and self._system.links and not joined:
            found.append('coupling = "joined" finds no connected plants that both have source.')
        if self._subdivision:
            found += self._subdivision.warnings()
        if self._error:
            threshold = self._system.coupling_tolerance or NOTABLE
            found += self._error.warnings(threshold, self._rerun if complete else lambda _: None)
        return found

    def save(self) -> list[Any]:
        """Return the state of the plants, or refuse and name those that cannot save theirs."""
        if unable := [each for each in self.plants if not each.can_save]:
            names = ", ".join(f'plant "{it.plant.name}" ({it.plant.fmu.name})' for it in unable)
            raise InputError(
                f"the run cannot be saved, as the FMU of {names} cannot restore a state.",
                fix="That takes canGetAndSetFMUstate. Without it, start again and repeat the run.",
            )
        states: list[Any] = []
        self._each_part(lambda part: states.append(part.save()))
        self.restore(states)  # a restore restarts some solvers: let this future be like the others
        return states

    def restore(self, states: Sequence[Any]) -> None:
        """Go to a saved state."""
        remaining = iter(states)
        self._each_part(lambda part: part.restore(next(remaining)))

    def close(self) -> None:
        """Release the plants. It is safe to call twice."""
        self._instances.close()

    def _rerun(self, spacing: int) -> Vector | None:
        """Return every so many rows of a run at twice the step, with no loops and no noise."""
        system, grid = self._system, self._system.grid
        plain = all(it.plant.stride == 1 and it.instance.divisible for it in self.plants)
        noisy = any(signal.noise for signal in system.signals.values())
        if system.loops or noisy or self._subdivision or not plain:
            return None
        system = replace(system, grid=replace(grid, step=2 * grid.step))
        row = Row(list(self._row.slots), Board(), lambda message: None)
        row.start_inputs(system)
        inputs, rows = schedule.input_series(self._system, row), []
        with suppress(ZohError), closing(Ensemble(system, row, self._heartbeat)) as twin:
            twin.start()
            note: Call = lambda: rows.append(row.array[: len(row.slots)].copy()), NOBODY
            arrive, advance = twin.at(0).arrive(inputs), twin.advance(twin.at(0))
            noting = replace(twin.at(0), after_step=[*twin.at(0).after_step, note]).arrive(inputs)
            for index, (time, later) in enumerate(pairwise(schedule.instants(system))):
                self._heartbeat[TIME], twin.time.value, twin.step.value = time, time, later - time
                for name, series in inputs.items():  # their mean over the two steps of the run
                    first, second = islice(series.values, 2)
                    row.values[series.slot] = (
                        (first + second) / 2 if self._network.is_real(name) else first
                    )
                twin.execute((noting if index and not index % spacing else arrive) + advance)
            return np.array(rows)
        return None

    def _each_part(self, act: Callable[[Any], None]) -> None:
        watchers = [(each, NOBODY) for each in (self._subdivision, self._error) if each]
        parts = [*((each, each.actor) for each in self.plants), *watchers]
        self.execute([(partial(act, part), actor) for part, actor in parts])

    def _watch_coupling(self) -> None:
        network = self._network
        divisible = {
            each.plant.name: each
            for each in self.plants
            if self._system.coupling_tolerance
            and each.plant.stride == 1
            and each.instance.divisible
        }
        ends = {name: {network.holder(name), *network.suppliers(name)} for name in network.terms}
        inner = [name for name, plants in ends.items() if plants <= divisible.keys()]
        involved = set().union(*(ends[name] for name in inner))
        self._divided = {name: plant for name, plant in divisible.items() if name in involved}
        if inner:
            coupling, clock = self._coupling(self._divided.values()), (self.time, self.step)
            self._subdivision = Subdivision(coupling, inner, clock, self._heartbeat)
        if held := dict.fromkeys(sorted(ends.keys() - inner)):
            whole = self._coupling(it for it in self.plants if it.plant.name not in involved)
            ahead = {name for names in whole.fresh_targets().values() for name in names}
            self._error = CouplingError(network, self._row, held, ahead)

    def _coupling(self, plants: Iterable[RunningPlant]) -> Coupling:
        by_name = {each.plant.name: each for each in plants}
        return Coupling(self._network, by_name, self._row, self.execute)

    def _close(self, plant: RunningPlant) -> None:
        interrupted = self._heartbeat[ACTOR]
        self._heartbeat[ACTOR] = plant.actor
        plant.instance.close()
        self._heartbeat[ACTOR] = interrupted
