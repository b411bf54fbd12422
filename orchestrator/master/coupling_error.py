"""Estimates the error of holding connected inputs over a step, from the rows alone.

Holding a signal at its value from the start of a step h delays it by h/2 on average; holding it at
its value from the end, as Gauss-Seidel does, advances it by as much. Two errors follow:

- **Shift.** The plant that takes the signal responds h/2 late or early, so its outputs y are off by
  |Δy|/2, where Δy is the change within one step. It counts only as far as the signal itself moves
  within steps, so the estimate is the smaller of the two, each as a share of its range.
- **Drift.** Around a cycle with a mean delay τ a plant, a mode exp(λt) becomes exp((λ − λ²τ)t). So
  while nothing outside the cycle acts on it, the error grows as τ ∫|y''| dt = (τ/h) Σ|Δ²y|.
"""

from collections.abc import Collection, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from orchestrator.board import NOBODY
from orchestrator.master.network import Network
from orchestrator.master.plants import Call, RunningPlant
from orchestrator.master.row import Row
from orchestrator.plugin import Vector

NOTABLE = 0.02
"""The share of a signal's range from which an error is worth a warning."""

_BLOCK_VALUES = 1 << 16
_MOST_WARNINGS = 3


def ranges(low: Any, high: Any) -> Any:
    """Return the ranges of signals, with a floor under those that only rounding moves."""
    return np.maximum(high - low, 1e-4 * np.maximum(abs(low), abs(high)) + 1e-12)


class _Peaks:
    """The largest value of each column, and when it came."""

    def __init__(self, width: int) -> None:
        self.sizes, self.times = np.zeros(width), np.zeros(width)

    def take(self, times: Vector, block: Vector) -> None:
        sizes = block.max(axis=0)
        self.times = np.where(sizes > self.sizes, times[block.argmax(axis=0)], self.times)
        self.sizes = np.maximum(sizes, self.sizes)


@dataclass
class _Cycle:
    """Plants that feed each other."""

    targets: list[str]
    outside: list[int]
    """The slots of their other inputs."""
    sources: list[int]
    bend: Vector
    """Σ|Δ²y| of each source, since one of those inputs last changed."""
    peaks: _Peaks


class _Tally:
    """What is kept of all the steps so far, for each column."""

    def __init__(self, width: int, cycles: list[_Cycle]) -> None:
        self.low, self.high = np.full(width, np.inf), np.full(width, -np.inf)
        self.within = _Peaks(width)
        """Of the change that a step alone makes."""
        self.between = np.zeros(width)
        """The largest change from one row to the next."""
        self.cycles = cycles
        self._last: tuple[Vector, Vector] | None = None

    def take(self, starts: Vector, ends: Vector) -> None:
        """Take in rows (steps, columns) from before and after some steps."""
        changes = ends - starts
        last_start, last_change = self._last or (starts[0], changes[0])
        self._last = starts[-1].copy(), changes[-1]
        self.low = np.minimum.reduce([self.low, starts.min(axis=0), ends.min(axis=0)])
        self.high = np.maximum.reduce([self.high, starts.max(axis=0), ends.max(axis=0)])
        self.within.take(ends[:, 0], abs(changes))
        moves = abs(np.diff(starts, axis=0, prepend=[last_start]))
        self.between = np.maximum(self.between, moves.max(axis=0))
        bends = abs(np.diff(changes, axis=0, prepend=[last_change]))
        for cycle in self.cycles:
            totals = cycle.bend + bends[:, cycle.sources].cumsum(axis=0)
            forced = moves[:, cycle.outside].any(axis=1, keepdims=True)
            free = totals - np.maximum.accumulate(np.where(forced, totals, 0), axis=0)
            cycle.bend = free[-1]
            cycle.peaks.take(ends[:, 0], free)


class CouplingError:
    """Watches the targets that are held over whole steps. `ahead` get end-of-step values."""

    def __init__(
        self, network: Network, row: Row, targets: Collection[str], ahead: Collection[str]
    ) -> None:
        self._network, self._slots, self._targets, self._ahead = network, row.slots, targets, ahead
        plants = network.system.plants.values()
        names = (name for plant in plants for name in (*plant.inputs, *plant.outputs))
        self._width = width = 1 + max(map(row.slots.__getitem__, names))
        self._live = row.values[:width]
        self._blocks = np.zeros((2, max(1, _BLOCK_VALUES // width) * width))
        self._starts, self._ends = (block.data for block in self._blocks)
        self._filled, self._within_step = 0, False
        self._tally = _Tally(width, list(self._cycles()))
        self.before_step: Call = self._note_start, NOBODY
        self.after_step: Call = self._note_end, NOBODY

    def with_new_inputs(self, plant: RunningPlant) -> list[Call]:
        """Return the call that notes a plant's outputs again, just before its own step."""
        first, end, live = plant.columns.start, plant.columns.stop, self._live[plant.columns]

        def note() -> None:
            self._starts[self._filled + first : self._filled + end] = live

        return [(note, NOBODY)]

    def warnings(self, threshold: float) -> list[str]:
        """Return a sentence for each of the worst connections whose error is over the threshold."""
        tally = self._taken(deepcopy(self._tally))
        with np.errstate(invalid="ignore"):
            spans = np.nan_to_num(ranges(tally.low, tally.high), nan=np.inf)
        found = sorted([*self._shifts(tally, spans), *self._drifts(tally, spans)], reverse=True)
        worst = {name: text for share, name, text in reversed(found) if share > threshold}
        names = dict.fromkeys(name for share, name, _ in found if share > threshold)
        return [worst[name] for name in names][:_MOST_WARNINGS]

    def save(self) -> Any:
        """Return its state, for `restore`."""
        return deepcopy(self._tally), self._blocks[:, : self._filled].copy(), self._within_step

    def restore(self, state: Any) -> None:
        """Go to a state that was saved between two steps."""
        self._tally, self._filled, self._within_step = (
            deepcopy(state[0]),
            len(state[1][0]),
            state[2],
        )
        self._blocks[:, : self._filled] = state[1]

    def _note_start(self) -> None:
        self._starts[self._filled : self._filled + self._width] = self._live
        self._within_step = True

    def _note_end(self) -> None:
        if self._within_step:
            self._within_step, first = False, self._filled
            self._filled += self._width
            self._ends[first : self._filled] = self._live
            if self._filled == len(self._ends):
                self._taken(self._tally)
                self._filled = 0

    def _taken(self, tally: _Tally) -> _Tally:
        if self._filled:
            with np.errstate(invalid="ignore", over="ignore"):  # a recorded variable may be NaN
                tally.take(*self._blocks[:, : self._filled].reshape(2, -1, self._width))
        return tally

    def _cycles(self) -> Iterator[_Cycle]:
        network, slots = self._network, self._slots
        for group in (group for group, cycle in network.groups(network.coupled) if cycle):
            inputs = [name for plant in group for name in network.system.plants[plant].inputs]
            inner = [
                name
                for name in inputs
                if name in self._targets and not set(network.suppliers(name)).isdisjoint(group)
            ]
            sources = [it for name in inner for it in network.sources(name)]
            outside = [name for name in inputs if name not in inner]
            outside += [name for name in sources if network.holder(name) not in group]
            own = [slots[name] for name in sources if name not in outside]
            if own:
                zeros = np.zeros(len(own))
                yield _Cycle(inner, [slots[it] for it in outside], own, zeros, _Peaks(len(own)))

    def _shifts(self, tally: _Tally, spans: Vector) -> Iterator[tuple[float, str, str]]:
        network, slots, system = self._network, self._slots, self._network.system
        shares = np.nan_to_num(tally.within.sizes / spans)

        def pace(name: str) -> float:
            """Return the share of its range that a variable moves by in one step of the grid."""
            return float(shares[slots[name]]) / system.plant_of(name).stride

        for target in self._targets:
            plant = system.plant_of(target)
            origins = [it for each in network.reach(target) for it in network.sources(each)]
            seen = max(
                tally.between[slots[it]] / spans[slots[it]] for it in network.sources(target)
            )
            moving = max(*map(pace, network.sources(target)), min(seen, max(map(pace, origins))))
            output = max(filter(plant.watched.__contains__, plant.outputs), key=pace, default=None)
            if output is not None:
                stride = max(system.plant_of(name).stride for name in (target, *origins))
                share, slot = min(moving, pace(output)) * stride / 2, slots[output]
                effect = f"puts {output} off by about {_size(share, spans[slot])}"
                yield share, target, self._text(target, effect, tally.within.times[slot])

    def _drifts(self, tally: _Tally, spans: Vector) -> Iterator[tuple[float, str, str]]:
        network = self._network
        names: Mapping[int, str] = dict(enumerate(self._slots))
        for cycle in tally.cycles:
            dynamic = [i for i, slot in enumerate(cycle.sources) if tally.within.sizes[slot] > 0]
            # A plant with no dynamics passes its input on, and adds no delay of its own.
            plants = {network.holder(names[cycle.sources[i]]) for i in dynamic}
            held = [target for target in cycle.targets if network.holder(target) in plants]
            if not held or any(network.system.plants[name].stride > 1 for name in plants):
                continue
            delay = abs(np.mean([0.5 - (network.reach(it) <= set(self._ahead)) for it in held]))
            shares = delay * cycle.peaks.sizes / spans[cycle.sources]
            least = min(dynamic, key=shares.__getitem__)  # a cycle is as weak as its weakest link
            slot, share = cycle.sources[least], float(shares[least])
            effect = (
                f"may make {names[slot]} drift by {_size(share, spans[slot])}, as the error "
                "builds up around a cycle"
            )
            target = next(it for it in cycle.targets if names[slot] in network.sources(it))
            yield share, target, self._text(target, effect, cycle.peaks.times[least])

    def _text(self, target: str, effect: str, time: float) -> str:
        system = self._network.system
        advice = 'Shorten the step, or set coupling_tolerance or coupling = "joined".'
        if system.coupling_tolerance is not None:
            advice = (
                "Shorten the steps: coupling_tolerance cannot subdivide those of a plant with a "
                "longer step of its own, or of an FMU that cannot vary its step."
            )
        elif system.coupling == "joined":
            advice = "Shorten the step, or set coupling_tolerance: an FMU cannot be joined."
        connection = f"{target} = {' + '.join(self._network.sources(target))}"
        held = f"holding {connection} over a step {effect}"
        return f"coupling error: {held}, at t = {time:.6g}. {advice}"


def _size(share: float, span: float) -> str:
    return f"{share * span:.2g} ({float(f'{100 * share:.2g}'):g} % of its range)"
