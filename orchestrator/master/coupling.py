"""Plans the calls that make connections hold at an instant, and that step the plants.

A plant is given all its new inputs in one write, once they are final, so that it never sees a
mixture of old and new. Where plants feed through each other in a cycle that cannot be; there, one
with events is taken back to its saved state before each further write.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import isfinite

from orchestrator.board import NOBODY
from orchestrator.master.algebraic import AlgebraicLoop
from orchestrator.master.network import Network, ordered
from orchestrator.master.plants import Call, RunningPlant
from orchestrator.master.row import Row

Undo = Mapping[str, Call]
"""For some plants, a call that undoes the writes of this instant."""


@dataclass(frozen=True)
class Coupling:
    """Plans for the plants that are at one of their own instants; the others hold still."""

    network: Network
    plants: Mapping[str, RunningPlant]
    row: Row
    execute: Callable[[Sequence[Call]], None]
    after_step: Sequence[Call] = ()
    """Runs while the row holds what the step alone has made of the coupled plants."""

    def initialise(self) -> list[Call]:
        """Settle the connections while initialising, when any output may depend on any input."""
        targets = self._targets()
        suppliers = dict.fromkeys(it for each in targets for it in self.network.suppliers(each))
        reads = [call for name in suppliers for call in self.plants[name].read]
        return reads + self._settle_signals(targets, initial=True)

    def arrive(self, changed: Collection[str]) -> list[Call]:
        """After a step: read every output, write the changed inputs, settle the connections."""
        network, written = self.network, self._by_plant(changed)
        plan = [it for name in self.plants if name in network.coupled for it in self._read(name)]
        plan += self.after_step
        for name, plant in self.plants.items():
            if name in written and not network.into[name]:
                plan += plant.write + plant.read
            elif name not in network.coupled:
                plan += plant.read
        waiting = [it for name, inputs in written.items() if network.into[name] for it in inputs]
        checks = [call for plant in self.plants.values() for call in plant.check]
        return plan + self._settle(waiting, self._targets()) + checks

    def react(self, moved: Collection[str]) -> list[Call]:
        """After moves: write them, and follow them through all direct feedthrough."""
        network, reached = self.network, dict.fromkeys(moved)
        waiting = {target: network.upstream(target) for target in self._targets()}
        while fresh := [name for name, needs in waiting.items() if not needs.isdisjoint(reached)]:
            reached |= dict.fromkeys(fresh)
            waiting = {name: needs for name, needs in waiting.items() if name not in reached}
        fed = (name for name, its in self._by_plant(reached).items() if network.is_fed(name, its))
        checks = [call for name in fed for call in self.plants[name].check]
        return self._settle(moved, [name for name in reached if name not in moved]) + checks

    def advance(self, before_step: Callable[[RunningPlant], list[Call]]) -> list[Call]:
        """Step every plant; under Gauss-Seidel, with the new outputs of those stepped before it.

        `before_step` gives what to do when new inputs have changed a plant's outputs.
        """
        network = self.network
        plan: list[Call] = []
        read: set[str] = set()
        for name, fresh in self.fresh_targets().items():
            plant = self.plants[name]
            for supplier in dict.fromkeys(it for each in fresh for it in network.suppliers(each)):
                plan += [] if supplier in read else self._read(supplier)
                read.add(supplier)
            plan += [self._copy(fresh)] if fresh else []
            plan += plant.write if network.into[name] else []
            plan += plant.read + before_step(plant) if network.is_fed(name, fresh) else []
            plan += plant.step
        return plan

    def fresh_targets(self) -> dict[str, list[str]]:
        """Return the plants in stepping order, each with the inputs that get end-of-step values."""
        network = self.network
        found: dict[str, list[str]] = {}
        new: set[str] = set()
        for name in (name for group, _ in network.groups(self.plants) for name in group):
            fresh = [
                target
                for target in network.into[name]
                if network.system.coupling != "jacobi"
                and all(each in found for each in network.suppliers(target))
                # A slow plant has stepped past the next rows, which must not show its future.
                and all(
                    self.plants[it].plant.stride == 1 for it in (name, *network.suppliers(target))
                )
            ]
            found[name] = [] if self._would_mix(name, new.union(fresh)) else fresh
            new.update(found[name])
        return found

    def _would_mix(self, name: str, new: set[str]) -> bool:
        """Return whether a plant would get old and new values that may be equal in truth.

        That is so if they stem from one plant, and it is assumed where an event could latch it.
        """
        network = self.network
        if len(network.into[name]) < 2 or new.isdisjoint(network.into[name]):
            return False
        newer: set[str] = set()
        older: set[str] = set()
        for target in network.into[name]:
            for each in network.reach(target):
                (newer if target in new and each in new else older).update(network.suppliers(each))
        return bool(older if self.plants[name].plant.fmu.has_events else older & newer)

    def _targets(self) -> list[str]:
        return [target for name in self.plants for target in self.network.into[name]]

    def _read(self, name: str) -> list[Call]:
        return self.plants[name].read

    def _by_plant(self, inputs: Iterable[str]) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name in inputs:
            if (plant := self.network.holder(name)) in self.plants:
                found.setdefault(plant, []).append(name)
        return found

    def _settle(self, changed: Collection[str], targets: Sequence[str]) -> list[Call]:
        """Pass on inputs that have changed in the row, and make the targets follow, by plant."""
        network, pending = self.network, self._by_plant([*changed, *targets])
        unsettled, linked = {*changed, *targets}, set(targets)

        def needs(plant: str) -> Iterable[str]:
            upstream = (
                it for each in linked.intersection(pending[plant]) for it in network.upstream(each)
            )
            return [network.holder(name) for name in upstream if name in unsettled]

        plan: list[Call] = []
        for level in ordered(list(pending), needs):
            single = [name for group, cycle in level if not cycle for name in pending[group[0]]]
            plan += self._pass_through(single)
            for group in (group for group, cycle in level if cycle):
                saves, undo = self._undoable(group)
                inputs = [name for plant in group for name in pending[plant]]
                plan += saves + self._settle_signals(inputs, undo=undo)
        return plan

    def _settle_signals(
        self, inputs: Sequence[str], *, initial: bool = False, undo: Undo | None = None
    ) -> list[Call]:
        """Settle inputs one level of feedthrough at a time, and solve the algebraic loops."""
        network = self.network

        def needs(name: str) -> Iterable[str]:
            return network.upstream(name, initial) if name in network.terms else ()

        plan: list[Call] = []
        for level in ordered(inputs, needs):
            direct = [group[0] for group, cycle in level if not cycle]
            plan += self._pass_through(direct, initial, undo)
            for group in (group for group, cycle in level if cycle):
                evaluation = self._write_and_read(group, initial, undo)
                loop = AlgebraicLoop(network, group, self.row, partial(self.execute, evaluation))
                plan.append((loop, NOBODY))
        return plan

    def _undoable(self, names: Sequence[str]) -> tuple[list[Call], Undo]:
        saved: dict[str, object] = {}

        def save(name: str) -> None:
            saved[name] = self.plants[name].instance.save()

        def undo(name: str) -> None:
            self.plants[name].instance.restore(saved[name])

        actors = {
            name: plant.actor
            for name in names
            if (plant := self.plants[name]).plant.fmu.has_events and plant.can_save
        }
        saves: list[Call] = [(partial(save, name), actor) for name, actor in actors.items()]
        return saves, {name: (partial(undo, name), actor) for name, actor in actors.items()}

    def _pass_through(
        self, inputs: Sequence[str], initial: bool = False, undo: Undo | None = None
    ) -> list[Call]:
        targets = [name for name in inputs if name in self.network.terms]
        copy = [self._copy(targets)] if targets else []
        return copy + self._write_and_read(inputs, initial, undo)

    def _write_and_read(
        self, inputs: Sequence[str], initial: bool, undo: Undo | None
    ) -> list[Call]:
        """Write and read the plants that the inputs feed through. Targets that do not can wait."""
        network = self.network
        plan: list[Call] = []
        for name, own in self._by_plant(inputs).items():
            plant = self.plants[name]
            scheduled = any(each in network.system.signals for each in own)
            if scheduled or network.is_fed(name, own, initial):
                plan += [undo[name]] if undo and name in undo else []
                plan += plant.write + plant.read
            elif initial or not network.into[name]:
                plan += plant.write
        return plan

    def _copy(self, targets: Sequence[str]) -> Call:
        """Sum the sources into the targets, unless one is not finite: its plant is to blame."""
        network, values, slots = self.network, self.row.values, self.row.slots
        sources = self._by_plant(source for each in targets for source in network.sources(each))
        checks = [self.plants[name].check_of(outputs) for name, outputs in sources.items()]
        sums = [
            (slots[target], [(slots[it], k, c) for it, k, c in network.terms[target]])
            for target in targets
        ]

        def copy() -> None:
            for target, terms in sums:
                total = 0.0
                for source, factor, offset in terms:
                    total += factor * values[source] + offset
                if not isfinite(total):
                    self.execute(checks)
                values[target] = total

        return copy, NOBODY
