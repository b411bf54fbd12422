"""Estimates the error of holding connected inputs over a step, from the rows alone.

Holding a signal at its value from the start of a step h delays it by h/2 on average; holding it at
its value from the end, as Gauss-Seidel does, advances it by as much. Two errors follow:

- **Shift.** The plant that takes the signal responds h/2 late or early, so its outputs y are off by
  |Δy|/2, where Δy is the change within one step. It counts only as far as the signal itself moves
  within steps, so the estimate is the smaller of the two, each as a share of its range.
  An output with feedthrough may be a small difference of the two. It is off by half of what it
  gains within a step and gives back when the input is renewed.
- **Drift.** Around a cycle with a mean delay τ a plant, a mode exp(λt) becomes exp((λ − λ²τ)t). So
  while nothing outside the cycle acts on it, the error grows as τ ∫|y''| dt = (τ/h) Σ|Δ²y|.
  A cycle that is weak, or forced, looks the same in the rows. So where the whole run can be
  repeated at twice the step, all of it counts, but no more than the two runs differ by, which is
  about the error (Richardson).
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from copy import deepcopy
from typing import Any

import numpy as np

from orchestrator.board import NOBODY
from orchestrator.master.coupling_tally import Cycle, Tally
from orchestrator.master.network import Network
from orchestrator.master.plants import Call, RunningPlant
from orchestrator.master.row import Row
from orchestrator.plugin import Vector

NOTABLE = 0.02
"""The share of a signal's range from which an error is worth a warning."""

_BLOCK_VALUES = 1 << 16
_MOST_WARNINGS = 3
_KEPT_ROWS = 1000

Finding = tuple[float, str, str]
"""An error as a share of a range, the target that causes it, and the warning."""
Rerun = Callable[[int], Vector | None]
"""Returns every so many rows of the same run at twice the step, or None if it cannot be made."""


def ranges(low: Any, high: Any) -> Any:
    """Return the ranges of signals, with a floor under those that only rounding moves."""
    return np.maximum(high - low, 1e-4 * np.maximum(abs(low), abs(high)) + 1e-12)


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
        spacing = 2 * (1 + network.system.grid.steps // (2 * _KEPT_ROWS))
        self._tally = Tally(width, list(self._cycles()), spacing)
        self.before_step: Call = self._note_start, NOBODY
        self.after_step: Call = self._note_end, NOBODY

    def with_new_inputs(self, plant: RunningPlant) -> list[Call]:
        """Return the call that notes a plant's outputs again, just before its own step."""
        first, end, live = plant.columns.start, plant.columns.stop, self._live[plant.columns]

        def note() -> None:
            self._starts[self._filled + first : self._filled + end] = live

        return [(note, NOBODY)]

    def warnings(self, threshold: float, rerun: Rerun) -> list[str]:
        """Return a sentence for each of the worst connections whose error is over the threshold."""
        tally = self._taken(deepcopy(self._tally))
        with np.errstate(invalid="ignore"):
            spans = np.nan_to_num(ranges(tally.low, tally.high), nan=np.inf)
        drifts = list(self._drifts(tally, spans, None))
        suspicion = self._drifts(tally, spans, np.full(self._width, np.inf))
        if any(share > threshold for share, _, _ in suspicion):
            coarse = rerun(tally.spacing // 2)
            if coarse is not None and (count := min(len(coarse), len(tally.kept))):
                measured = abs(coarse[:count, : self._width] - tally.kept[:count]).max(axis=0)
                most = np.nan_to_num(measured / spans, nan=np.inf)
                drifts = list(self._drifts(tally, spans, most))
        found = sorted([*self._shifts(tally, spans), *drifts], reverse=True)
        worst = {name: text for share, name, text in reversed(found) if share > threshold}
        names = dict.fromkeys(name for share, name, _ in found if share > threshold)
        return [worst[name] for name in names][:_MOST_WARNINGS]

    def save(self) -> Any:
        """Return its state, for `restore`."""
        return deepcopy(self._tally), self._blocks[:, : self._filled].copy(), self._within_step

    def restore(self, state: Any) -> None:
        """Go to a state that was saved between two steps."""
        tally, blocks, self._within_step = state
        self._tally, self._filled = deepcopy(tally), blocks.shape[1]
        self._blocks[:, : self._filled] = blocks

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

    def _taken(self, tally: Tally) -> Tally:
        if self._filled:
            with np.errstate(invalid="ignore", over="ignore"):  # a recorded variable may be NaN
                tally.take(*self._blocks[:, : self._filled].reshape(2, -1, self._width))
        return tally

    def _cycles(self) -> Iterator[Cycle]:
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
                yield Cycle(inner, [slots[it] for it in outside], own)

    def _shifts(self, tally: Tally, spans: Vector) -> Iterator[Finding]:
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
            for name in plant.watched.intersection(plant.outputs) if moving else ():
                if (
                    target in network.feeds(name)
                    and (size := tally.sawtooth.sizes[slots[name]]) > 0
                ):
                    share, time = size / 2 / spans[slots[name]], tally.sawtooth.times[slots[name]]
                    effect = f"puts {name} off by about {_size(share, spans[slots[name]])}"
                    yield share, target, self._text(target, effect, time)

    def _drifts(self, tally: Tally, spans: Vector, most: Vector | None) -> Iterator[Finding]:
        """`most` bounds each column's relative error. Without it, only free swings count."""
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
            peaks = cycle.free if most is None else cycle.whole
            shares = delay * peaks.sizes / spans[cycle.sources]
            least = shares[dynamic].min()  # a cycle is as weak as its weakest link
            errors = np.minimum(least, shares if most is None else most[cycle.sources])
            worst = max(dynamic, key=errors.__getitem__)
            slot, share = cycle.sources[worst], float(errors[worst])
            effect = (
                f"may make {names[slot]} drift by {_size(share, spans[slot])}, as the error "
                "builds up around a cycle"
            )
            target = next(it for it in cycle.targets if names[slot] in network.sources(it))
            yield share, target, self._text(target, effect, peaks.times[worst])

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
