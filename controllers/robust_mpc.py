"""`robust_mpc`: averaging level control that is ready for any inlet flow within its range."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from orchestrator import Controller, Sample, Task

from .level.buffer_tank import BufferTank
from .robust_program import BoundedSystem, Box, RobustProgram

MAX_HORIZON = 200
"""The program has about horizon² variables."""

Horizon = Annotated[int, Field(ge=1, le=MAX_HORIZON)]

_FEASIBLE = 1e-6  # of the level's range
_SHORTEST_VIEW = 1.5  # times to fill the tank
_MAP_POINTS = 11


class RobustMPC(Controller):
    """Minimises the outlet's largest move over `horizon` samples, for the worst inlet flow.

    With `map_horizons`, the report shows the level at which the tank rests for each inlet flow.
    """

    def __init__(
        self,
        task: Task,
        *,
        horizon: Horizon = 20,
        map_horizons: Annotated[tuple[Horizon, ...], Field(max_length=8)] = (),
    ) -> None:
        task.require_real_actuators("robust_mpc")
        self._tank = tank = BufferTank.of(task)
        self._program = tank_program(tank, horizon)
        self._program.plan(*np.full((3, 1), 0.5))  # compiles it, before the clock of a sample runs
        for doubt in tank.doubts():
            self.warn(doubt)
        if min(horizon, *map_horizons, MAX_HORIZON) * tank.gain < _SHORTEST_VIEW:
            self.warn(
                f"the tank takes {task.period / tank.gain:.3g} s to fill, and a horizon that is "
                "not well beyond that acts late and comes to no rest. Lengthen the period or the "
                "horizon."
            )
        if map_horizons:
            self._attach_map(map_horizons)

    def step(self, sample: Sample) -> list[float]:
        tank = self._tank
        for alarm in tank.alarms(sample):
            self.warn(alarm)
        if not np.isfinite(sample.y).all():
            return sample.u.tolist()
        level, inlet, outlet = tank.fractions(sample.y, sample.u)
        plan = self._program.plan(*np.array([[level], [outlet], [inlet]]))
        if plan is None:
            self.flag_failure("the linear program was not solved")
            return [tank.safe_move(outlet, level, inlet)]
        if plan.shortfall > _FEASIBLE:
            self.flag_failure("no plan keeps the level within its limits for every inlet flow")
        worst_move = plan.worst_move * (tank.outlet.one - tank.outlet.zero)
        if worst_move > tank.task.max_move[0] * (1 + _FEASIBLE):
            self.warn("the worst inlet flow would take larger moves than max_move allows.")
        self.log({"worst_move": worst_move})
        return [tank.safe_move(float(plan.first_input[0]), level, inlet)]

    def _attach_map(self, horizons: Sequence[int]) -> None:
        from .level.resting_map import as_csv, as_svg

        tank, inlets = self._tank, np.linspace(0, 1, _MAP_POINTS)
        levels = {"straight line": inlets}
        levels |= {f"horizon {each}": resting_levels(tank, each, inlets) for each in horizons}
        curves = {name: tank.level.value(level) for name, level in levels.items()}
        self.attach("resting-levels.csv", as_csv(tank.inlet.value(inlets), curves))
        self.attach("resting-levels.svg", as_svg(tank.task, tank.inlet.value(inlets), curves))


def tank_program(tank: BufferTank, horizon: int, *, feedback: bool = True) -> RobustProgram:
    """Return the robust program of a tank, in fractions."""
    one = np.ones((1, 1))
    whole = Box(np.zeros(1), np.ones(1))
    outlet = Box(*np.reshape(tank.outlet_limits, (2, 1)))
    system = BoundedSystem(one, -tank.gain * one, tank.gain * one, whole, outlet, whole)
    return RobustProgram(system, horizon, feedback=feedback)


def resting_levels(tank: BufferTank, horizon: int, inlets: np.ndarray) -> np.ndarray:
    """Return the level at which the loop settles under each steady inlet flow, as fractions."""
    program, levels = tank_program(tank, horizon), []
    for inlet in inlets:
        best = program.best_state(np.array([inlet]), np.array([inlet]))
        lowest, highest = tank.reserves(inlet)
        safe = tank.gain * (inlet - lowest), 1 - tank.gain * (highest - inlet)
        levels.append(np.nan if best is None else np.clip(best[0], *safe))
    return np.array(levels)
