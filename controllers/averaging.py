"""`averaging`: the optimal laws of averaging level control (Rosander and colleagues, 2012).

At rest the level lies on the line that maps the inlet's range on to its own: in fractions, level =
inlet. Each sample plans the smoothest way there from the present level and flows, and makes the
plan's first move.
"""

from math import exp
from typing import Literal

import numpy as np
from casadi import SX, fabs, fmax, if_else, sign

from orchestrator import Controller, Law, Sample, Task

from .level.buffer_tank import BufferTank
from .runner import Runner
from .symbolic import all_finite, clip, dense_function

_PACE = {"euclidean": 2 / 3, "max": 1 / 2}
"""The first rate of the optimal plan, in units of imbalance² / room."""

# In times to fill the tank.
_LONGEST_PLAN = 2.0
_MEMORY = 4.0

_HASTE = 2.0
"""How many times the optimal rate for the largest recent upset a new plan may take."""


class Averaging(Controller):
    """The smoothest outlet flow that keeps a buffer tank's level within limits.

    `norm` is what is least after a step of the inlet: the integral of the outlet's squared rate
    ("euclidean"), or its largest rate ("max").
    """

    def __init__(self, task: Task, *, norm: Literal["euclidean", "max"] = "euclidean") -> None:
        task.require_real_actuators("averaging")
        self._tank = BufferTank.of(task)
        self._law = _law(self._tank, _PACE[norm])
        self._step = Runner(self._law.step)
        self._memory = self._law.memory
        for doubt in self._tank.doubts():
            self.warn(doubt)

    def step(self, sample: Sample) -> list[float]:
        for alarm in self._tank.alarms(sample):
            self.warn(alarm)
        arguments = (sample.time, sample.y, sample.setpoint, sample.u)
        self._memory, move, _ = self._step(self._memory, *arguments)
        return move.tolist()

    def law(self) -> Law:
        return self._law


def _law(tank: BufferTank, pace: float) -> Law:
    """The memory is the largest recent imbalance between the flows, which fades."""
    memory, time, u = SX.sym("memory"), SX.sym("time"), SX.sym("u")
    y, setpoint = SX.sym("y", 2), SX.sym("setpoint", 2)
    level, inlet, outlet = tank.fractions(y, u)

    upset = fmax(exp(-tank.gain / _MEMORY) * memory, fabs(inlet - outlet))
    haste = _HASTE * pace * tank.gain * upset
    change = _smoothest_change(level, inlet, outlet, tank.gain, pace, haste)
    change = _braked(change, level, inlet - outlet, tank.gain)
    move = tank.safe_move(outlet + change, level, inlet)

    seen = all_finite(y)
    results = [if_else(seen, upset, memory), if_else(seen, move, u), SX(0)]
    step = dense_function("step", [memory, time, y, setpoint, u], results)
    return Law(step, np.zeros(1))


def _smoothest_change(level: SX, inlet: SX, outlet: SX, gain: float, pace: float, haste: SX) -> SX:
    """Return the first move of the plan that comes to rest on the line.

    The optimal move is pace * imbalance² / room. It exists only while the level is heading for
    the line, it takes for ever as the imbalance vanishes, and it is abrupt as the room does. So
    plans have a longest time, which gives a gentle linear law, and depart from that law by `haste`
    at most. No answer to a single step meets either bound.
    """
    imbalance = inlet - outlet
    # How far the line is, in samples times flow.
    room = (clip(inlet, 0, 1) - level) / gain
    span = room + pace * imbalance  # the second term makes the sampled plan exact
    longest = _LONGEST_PLAN / gain + pace
    gentle = pace * (2 * imbalance / longest - span / longest**2)

    ahead = sign(imbalance) * room
    # The second bound lands the last sample on the line, not beyond it.
    approach = fmax(pace * imbalance**2 / fabs(span), fabs(imbalance) - ahead)
    optimal = if_else(
        ahead > 0,
        if_else(fabs(span) < longest * fabs(imbalance), sign(imbalance) * approach, gentle),
        imbalance - pace * room / longest**2,  # past the line: stop, and start back
    )
    return gentle + clip(optimal - gentle, -haste, haste)


def _braked(change: SX, level: SX, imbalance: SX, gain: float) -> SX:
    """Return the change, or the least even one that stops the level at the limit it heads for."""
    side = if_else(imbalance > 0, 1, -1)
    room = fmax(if_else(imbalance > 0, 1 - level, level), 0) / gain
    needed = imbalance**2 / fmax(2 * room + fabs(imbalance), np.finfo(float).tiny)
    # With room to spare the brake stays off, or the outlet could never move away from the inlet.
    urgent = room < fabs(imbalance) * _LONGEST_PLAN / gain
    return if_else(urgent, side * fmax(side * change, needed), change)
