"""The connections of a system as a graph: what drives each input, and what follows it at once."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from typing import TypeVar

from orchestrator.master.ordering import levels
from orchestrator.master.system import System, ties

T = TypeVar("T", bound=Hashable)


class Network:
    """A target is a connected input, and its sources are the variables whose sum it takes."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.terms = ties(system.links)
        """For each target: the source, factor and offset of each term."""
        self.into: dict[str, list[str]] = {name: [] for name in system.plants}
        """Each plant's targets."""
        for target in self.terms:
            self.into[self.holder(target)].append(target)
        ends = (name for link in system.links for name in (link.source, link.target))
        self.coupled = frozenset(map(self.holder, ends))
        """The plants that have a connection."""

    def holder(self, name: str) -> str:
        """Return the name of the plant that holds a variable."""
        return self.system.plant_of(name).name

    def sources(self, target: str) -> list[str]:
        """Return the variables that a target sums."""
        return [source for source, _, _ in self.terms[target]]

    def suppliers(self, target: str) -> list[str]:
        """Return the plants of a target's sources."""
        return list(dict.fromkeys(map(self.holder, self.sources(target))))

    def is_real(self, name: str) -> bool:
        """Return whether an input takes real numbers."""
        return self.system.plant_of(name).port(name).type == "Real"

    def feeds(self, name: str, initial: bool = False) -> set[str]:
        """Return the inputs that a variable follows at once. At the start, that may be any."""
        plant = self.system.plant_of(name)
        if name in plant.inputs:
            return {name}
        if initial:
            return set(plant.inputs)
        prefix = "" if plant.members else f"{plant.name}."
        return {prefix + each for each in plant.port(name).feedthrough}

    def upstream(self, target: str, initial: bool = False) -> set[str]:
        """Return the inputs that a target's sources follow at once."""
        return set().union(*(self.feeds(source, initial) for source in self.sources(target)))

    def reach(self, target: str) -> set[str]:
        """Return the target, and all that it follows at once through any chain of feedthrough."""
        found, new = set(), {target}
        while new:
            found |= new
            new = {it for each in new for it in self.upstream(each) if it in self.terms} - found
        return found

    def is_fed(self, plant: str, inputs: Collection[str], initial: bool = False) -> bool:
        """Return whether an output of a plant follows one of the inputs at once."""
        outputs = self.system.plants[plant].outputs
        return any(not self.feeds(name, initial).isdisjoint(inputs) for name in outputs)

    def groups(self, plants: Collection[str]) -> Iterator[tuple[list[str], bool]]:
        """Yield the plants in the order of their connections, with whether a group is a cycle."""

        def needs(plant: str) -> list[str]:
            return [each for target in self.into[plant] for each in self.suppliers(target)]

        # Sorted, so that the order in the study file changes no result.
        return (group for level in ordered(sorted(plants), needs) for group in level)


def ordered(
    items: Sequence[T], needs: Callable[[T], Iterable[T]]
) -> list[list[tuple[list[T], bool]]]:
    """Return levels of groups, each with whether it is a cycle. Needs outside `items` are met."""
    index = {item: position for position, item in enumerate(items)}
    edges = [{index[other] for other in needs(item) if other in index} for item in items]
    return [
        [
            ([items[i] for i in group], len(group) > 1 or group[0] in edges[group[0]])
            for group in level
        ]
        for level in levels(edges)
    ]
