"""A study's loop as a Gymnasium environment."""

from collections.abc import Callable, Mapping
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from orchestrator.errors import InputError, located
from orchestrator.master.row import measured_column, setpoint_column
from orchestrator.plugin import Controller, Sample, Task, Vector
from orchestrator.results import Result
from orchestrator.runs.building.assembly import Assembly
from orchestrator.runs.plugins.choice import Wanted, only_loop
from orchestrator.runs.simulation import Simulation
from orchestrator.sweep.cases import SEED_KEY, Cases, Settings
from orchestrator.sweep.preparation import undrawn


class Environment(gymnasium.Env[Vector, Vector]):
    """One episode is one run, and one step is one sample of the loop. `Study.environment` makes it.

    An action holds the moves, in the order and the units of `task.actuate`; it is clipped to the
    loop's limits. An observation holds the readings, the setpoints and the last moves, as
    `observed` names them. The reward is minus the loop's cost over the sample or, if it has none,
    minus the period times the squared errors at the sample's end. Both come from true values.
    """

    def __init__(self, assembly: Assembly, loop: str | None, others: Wanted) -> None:
        with located(assembly.document.label):
            self._name = only_loop(assembly.document.spec, loop)
        self._assembly, self._others = assembly, others
        self.task = task = assembly.task(self._name)
        self._tracked = list(assembly.document.spec.loops[self._name].setpoints)
        self._has_cost = bool(task.cost_text or task.final_cost_text)
        if not (self._tracked or self._has_cost):
            raise InputError(
                "the loop has neither a cost nor a setpoint, so there is no reward.",
                place=f"{assembly.document.label}: loops.{self._name}",
                fix="Add `cost` or `setpoints`.",
            )
        self.observed = (
            *(measured_column(task.name, name) for name in task.measure),
            *(setpoint_column(task.name, name) for name in task.controlled),
            *(f"{task.name}.move.{name}" if name in task.delays else name for name in task.actuate),
            *task.signals,
        )
        """The columns of the results that make up an observation."""
        # A limit on an output is soft, so a reading may lie anywhere.
        self.observation_space = gymnasium.spaces.Box(
            -np.inf, np.inf, (len(self.observed),), np.float64
        )
        self.action_space = gymnasium.spaces.Box(
            task.u_min.copy(), task.u_max.copy(), dtype=np.float64
        )
        self._undrawn = undrawn(assembly.document, assembly.catalog)
        self._simulation: Simulation | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        """Start a run with new noise and newly drawn uncertain parameters, which `info` has."""
        super().reset(seed=seed)
        self.close()
        document = self._assembly.document.with_values({SEED_KEY: self.np_random.integers(2**62)})
        drawn: Mapping[str, float] = {}
        if document.spec.uncertain.keys() - set(self._undrawn):
            case = Cases(document, Settings(1, method="random"), self._undrawn)[0]
            document, drawn = document.with_values(case.changes), case.varied
        assembly = Assembly(document, self._assembly.catalog)
        self._simulation = simulation = Simulation(assembly, self._name, self._others)
        row, task = simulation._stepper.row, self.task
        self._values, self._array = row.values, row.array
        self._slots = np.array([row.slots[column] for column in self.observed])
        self._cost = row.slots[f"{task.name}.cost"] if self._has_cost else 0
        self._errors = [
            (row.slots[name], row.slots[setpoint_column(task.name, name)]) for name in self._tracked
        ]
        return self._array[self._slots], {"time": simulation.time, "parameters": dict(drawn)}

    def step(self, action: ArrayLike) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        """Make the moves and run to the next sample. At the stop time the episode is truncated."""
        simulation = self._simulation
        if simulation is None or (loop := simulation._waiting) is None:
            raise InputError("no episode is under way.", fix="Call `reset` first.")
        values = self._values
        began, spent = values[0], values[self._cost]
        aims = [(output, values[setpoint]) for output, setpoint in self._errors]
        # `Simulation.step` would double the time of a sample, for the wording of a refusal.
        loop.apply(action.tolist() if type(action) is np.ndarray else action)
        simulation._resume()
        now, reward = values[0], 0.0
        if self._cost:
            reward = spent - values[self._cost]
        else:
            for output, aim in aims:
                error = values[output] - aim
                reward -= (now - began) * error * error
        over = simulation._waiting is None
        early = over and now < self.task.stop_time  # a plant has ended the run
        return self._array[self._slots], reward, early, over and not early, {"time": now}

    def result(self) -> Result:
        """Return the present episode's rows so far, to plot or score as any run's."""
        if self._simulation is None:
            raise InputError("there has been no episode.", fix="Call `reset` first.")
        return self._simulation.result()

    def controller(self, policy: Callable[[Vector], ArrayLike]) -> type[Controller]:
        """Return a controller that moves as `policy(observation)` says, to run or compare."""

        # The closure holds the policy alone, so that a sweep can send it and tell it from another.
        class Policy(Controller):
            def __init__(self, task: Task) -> None:
                self._task = task
                self._aimed = [task.measure.index(name) for name in task.controlled]

            def step(self, sample: Sample) -> Any:
                signals = self._task.signal_values(sample.time)[0] if self._task.signals else ()
                parts = (sample.y, sample.setpoint[self._aimed], sample.u, signals)
                return policy(np.concatenate(parts))

        Policy.__name__ = "policy"
        return Policy

    def close(self) -> None:
        """Release the plants."""
        if self._simulation is not None:
            self._simulation.close()
