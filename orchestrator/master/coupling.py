"""Plans the calls that make connections hold at an instant, and that step the plants."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import isfinite

from orchestrator.board import NOBODY
from orchestrator.master.algebraic import AlgebraicLoop
from orchestrator.master.ordering import levels
from orchestrator.master.plants import Call, RunningPlant
from orchestrator.master.row import Row
from orchestrator.master.system import Link, System, owner


@dataclass(frozen=True)
class Coupling:
    """Plans for the plants that are at one of their own instants; the others hold still."""

    system: System
    plants: Mapping[str, RunningPlant]
    row: Row
    execute: Callable[[Sequence[Call]], None]

    def initialise(self) -> list[Call]:
        """Settle the connections while initialising, when any output may depend on any input."""
        sources = dict.fromkeys(owner(link.source) for link in self.system.links)
        reads = [call for name in sources for call in self.plants[name].read]
        return reads + self._settle(self.system.links, initial=True)

    def arrive(self, changed: Collection[str]) -> list[Call]:
        """After a step: write the changed inputs, read every output, settle the connections."""
        reads = [call for plant in self.plants.values() for call in plant.read]
        checks = [call for plant in self.plants.values() for call in plant.check]
        return self._writes(changed) + reads + self._settle(self._links()) + checks

    def react(self, moved: Collection[str]) -> list[Call]:
        """After moves: write them, and follow them through all direct feedthrough."""
        reached, links, waiting = set(moved), [], self._links()
        while fresh := [link for link in waiting if self._feeds(link.source) & reached]:
            links += fresh
            reached.update(link.target for link in fresh)
            waiting = [link for link in waiting if link.target not in reached]
        inputs = [*moved, *(link.target for link in links)]
        checks = [call for plant in self._fed(inputs) for call in plant.check]
        return self._pass_through(moved) + self._settle(links) + checks

    def advance(self) -> list[Call]:
        """Step every plant; under Gauss-Seidel, with the new outputs of those stepped before it."""
        plan: list[Call] = []
        stepped: set[str] = set()
        read: set[str] = set()
        into = self._links_into()
        for name in self._plant_order(into):
            plant = self.plants[name]
            fresh = [
                link
                for link in into[name]
                if self.system.coupling == "gauss-seidel"
                and owner(link.source) in stepped
                # A slow plant has stepped past the next rows, which must not show its future.
                and self.system.plant_of(link.source).stride == plant.plant.stride == 1
            ]
            for source in dict.fromkeys(owner(link.source) for link in fresh):
                plan += [] if source in read else self.plants[source].read
                read.add(source)
            plan += [self._copy(fresh), *plant.write] if fresh else []
            plan += plant.step
            stepped.add(name)
        return plan

    def _links(self) -> list[Link]:
        return [link for link in self.system.links if owner(link.target) in self.plants]

    def _links_into(self) -> dict[str, list[Link]]:
        into: dict[str, list[Link]] = {name: [] for name in self.plants}
        for link in self._links():
            into[owner(link.target)].append(link)
        return into

    def _plant_order(self, into: Mapping[str, list[Link]]) -> list[str]:
        names = sorted(self.plants)  # so that the order in the study file changes no result
        index = {name: position for position, name in enumerate(names)}
        sources = ({owner(link.source) for link in into[name]} for name in names)
        needs = [{index[source] for source in each if source in index} for each in sources]
        return [names[item] for level in levels(needs) for group in level for item in group]

    def _feeds(self, output: str, initial: bool = False) -> set[str]:
        """Return the inputs that a variable depends on at the same instant."""
        plant = self.system.plant_of(output)
        if output in plant.inputs:
            return {output}
        if initial:
            return set(plant.inputs)
        return {f"{plant.name}.{name}" for name in plant.port(output).feedthrough}

    def _writes(self, inputs: Iterable[str]) -> list[Call]:
        names = dict.fromkeys(map(owner, inputs))
        return [call for name in names if name in self.plants for call in self.plants[name].write]

    def _pass_through(self, inputs: Collection[str], initial: bool = False) -> list[Call]:
        reads = [call for plant in self._fed(inputs, initial) for call in plant.read]
        return self._writes(inputs) + reads

    def _fed(self, inputs: Collection[str], initial: bool = False) -> list[RunningPlant]:
        """Return the plants that have an output which follows one of the inputs at once."""
        written = set(inputs)
        return [
            plant
            for plant in (self.plants[name] for name in dict.fromkeys(map(owner, inputs)))
            if any(self._feeds(output, initial) & written for output in plant.plant.outputs)
        ]

    def _settle(self, links: Sequence[Link], initial: bool = False) -> list[Call]:
        index = {link.target: position for position, link in enumerate(links)}
        feeds = (self._feeds(link.source, initial) for link in links)
        needs = [{index[name] for name in each if name in index} for each in feeds]
        plan: list[Call] = []
        for level in levels(needs):
            cycles = [group for group in level if len(group) > 1 or group[0] in needs[group[0]]]
            if direct := [links[group[0]] for group in level if group not in cycles]:
                plan.append(self._copy(direct))
                plan += self._pass_through([link.target for link in direct], initial)
            plan += [self._solve([links[item] for item in group], initial) for group in cycles]
        return plan

    def _solve(self, links: Sequence[Link], initial: bool) -> Call:
        targets = [link.target for link in links]
        evaluation = self._pass_through(targets, initial)
        real = [self.system.plant_of(name).port(name).type == "Real" for name in targets]
        return AlgebraicLoop(links, real, self.row, lambda: self.execute(evaluation)), NOBODY

    def _copy(self, links: Sequence[Link]) -> Call:
        """Copy along the links, unless a source is not finite: then its plant is to blame."""
        sources: dict[str, list[str]] = {}
        for link in (each for each in links if owner(each.source) in self.plants):
            sources.setdefault(owner(link.source), []).append(link.source)
        checks = [self.plants[name].check_of(outputs) for name, outputs in sources.items()]
        values, slots = self.row.values, self.row.slots
        wires = [
            (slots[each.source], slots[each.target], each.factor, each.offset) for each in links
        ]

        def copy() -> None:
            for source, target, factor, offset in wires:
                if not isfinite(value := values[source]):
                    self.execute(checks)
                values[target] = factor * value + offset

        return copy, NOBODY
