"""Ticks the input clocks of an FMI 3 instance."""

from ctypes import c_bool
from math import floor, inf, isclose

from orchestrator.fmi.binding.component import Component, Experiment
from orchestrator.fmi.instances.running import resolution


class Clocks:
    """A periodic clock ticks at start + shift + k * interval, and a triggered one when told to."""

    def __init__(self, component: Component, experiment: Experiment) -> None:
        self._component, self._stop = component, inf if experiment.stop is None else experiment.stop
        self._periodic = [
            (each.reference, experiment.start + each.shift, each.interval)
            for each in component.description.input_clocks
            if each.interval
        ]
        self.counts = (0,) * len(self._periodic)
        """How often each periodic one has ticked."""
        self.triggered: set[int] = set()
        """The references of those to tick at the present event."""

    def tick(self, time: float) -> float:
        """In event mode, activate the clocks that are due. Return when the next periodic one is."""
        now, counts, upcoming = time + resolution(time), [], inf
        for (reference, first, interval), count in zip(self._periodic, self.counts, strict=True):
            if first + count * interval <= now:
                self.triggered.add(reference)
                count = max(count, floor((now - first) / interval)) + 1
            counts.append(count)
            upcoming = min(upcoming, first + count * interval)
        self.counts = tuple(counts)
        if due := sorted(self.triggered):
            self.triggered.clear()
            active = (c_bool * len(due))(*[True] * len(due))
            self._component.check(self._component.access("SetClock", due, active)(), "at a tick")
        return self._stop if isclose(upcoming, self._stop, rel_tol=1e-14) else upcoming
