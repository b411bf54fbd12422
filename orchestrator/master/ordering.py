"""Puts things that depend on each other in order, with each cycle as one group."""

from collections.abc import Collection, Sequence
from graphlib import CycleError, TopologicalSorter


def levels(needs: Sequence[Collection[int]]) -> list[list[list[int]]]:
    """Return levels of groups of items, where item i needs the items `needs[i]`.

    A group is a single item or a cycle, and needs only itself and groups of earlier levels.
    """
    try:
        return _sorted(needs, range(len(needs)))
    except CycleError:
        return _sorted(needs, _cycles(needs))


def _sorted(needs: Sequence[Collection[int]], labels: Sequence[int]) -> list[list[list[int]]]:
    groups: dict[int, list[int]] = {}
    sorter: TopologicalSorter[int] = TopologicalSorter()
    for item, label in enumerate(labels):
        groups.setdefault(label, []).append(item)
        sorter.add(label, *({labels[other] for other in needs[item]} - {label}))
    sorter.prepare()
    found = []
    while ready := sorter.get_ready():
        found.append(sorted(groups[label] for label in ready))
        sorter.done(*ready)
    return found


def _cycles(needs: Sequence[Collection[int]]) -> list[int]:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    edges = [(item, other) for item, others in enumerate(needs) for other in others]
    graph = coo_array(([1] * len(edges), tuple(zip(*edges, strict=True))), shape=(len(needs),) * 2)
    return connected_components(graph, connection="strong")[1].tolist()
