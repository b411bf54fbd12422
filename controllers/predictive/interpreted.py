"""A sample with no compiled solver: CasADi's estimator, and the whole problem given to a library.

It is slow. It serves where there is no C compiler, and as a reference that shares no numerical
method with the built-in solver.
"""

from contextlib import suppress

import numpy as np

from orchestrator import InputError, Sample

from ..estimators import Estimator
from ..runner import EvaluationError, Runner
from ..sampled.sizes import Array
from .nonlinear_program import NonlinearProgram, Solution
from .problem import Problem
from .status import Status

_WHOLE = 1e-6


class InterpretedSampler:
    """Holds the memory of one run. It has the `report`, `plan` and `present` of `NativeSampler`."""

    def __init__(
        self, problem: Problem, estimator: Estimator, solver: str, iterations: int
    ) -> None:
        if estimator.formulate is None:
            raise InputError(
                "this estimator runs on the built-in solver, which needs a C compiler.",
                place="estimator",
                fix='Remove `solver`; with no compiler, `pip install ziglang`. Or use "kalman".',
            )
        self._estimator = estimator
        data, horizon = problem.data, problem.tuning.horizon
        self._problem, self._program = problem, NonlinearProgram(problem, solver, iterations)
        self._estimate, self._memory = Runner(estimator.step), estimator.memory.copy()
        known = problem.constants.function("data", [data.present, data.known], [data.values])
        self._data = known.map(horizon)
        self._start = problem.constants.function("start", [data.present], [data.start])
        typical = problem.plant.tangent.u0[: problem.nu] / problem.units[: problem.nu]
        self.plan = np.tile(np.append(typical, np.full(problem.nx, np.nan)), (horizon + 1, 1))
        self.report = np.zeros(2 + len(estimator.columns))
        self.present = np.zeros(data.present_layout.size)

    def __call__(self, sample: Sample) -> Array:
        """Return the moves."""
        problem, task, nu = self._problem, self._problem.task, self._problem.nu
        horizon, u_unit = problem.tuning.horizon, problem.units[:nu]
        rows = problem.schedule.rows(
            round((sample.time - task.start_time) / task.period), horizon + 1
        )
        self._take_in(sample, rows[0])
        known = np.column_stack([np.arange(horizon), rows[[0] * horizon], rows[:-1], rows[1:]])
        data = self._data(self.present, known.T).full().T
        state, drift = np.split(self._start(self.present).full().ravel(), 2)

        plan = np.vstack([self.plan[1:], self.plan[-1]])
        plan[:, nu:] = np.where(np.isfinite(plan[:, nu:]), plan[:, nu:], state)
        plan[0, nu:] = state
        last = sample.u / u_unit
        bounds = self._bounds(data, last)
        found = self._solved(plan, np.concatenate([last, drift, data.ravel()]), bounds)
        if found.status == Status.SOLVED:
            plan = found.plan
        self.plan = plan
        self.report[:2] = found.status, found.iterations
        move = np.clip(plan[0, :nu], *bounds[:2, 0]) * u_unit
        return np.where(np.isin(task.actuate, task.whole), np.round(move), move)

    def _take_in(self, sample: Sample, row: Array) -> None:
        task, y = self._problem.task, sample.y.copy()
        for name, column in zip(
            task.disturbances, self._problem.schedule.forecast_columns(), strict=True
        ):
            if column >= 0 and not np.isfinite(y[task.measure.index(name)]):
                y[task.measure.index(name)] = row[column]
        span = self._problem.data.present_layout.span
        with suppress(EvaluationError):  # the last estimate stands
            self._memory[:], *estimate = self._estimate(self._memory, sample.time, y, sample.u)
            self.present[span("state").start : span("setpoints").start] = np.concatenate(estimate)
        self.present[span("time")], self.present[span("setpoints")] = sample.time, sample.setpoint
        self.present[span("covariance")] = self._estimator.learnt_covariance(self._memory).ravel()
        self.report[2:] = self._memory[: len(self.report) - 2]

    def _bounds(self, data: Array, last: Array) -> Array:
        """Return the lower and upper bounds of the free inputs and then of their moves.

        A move may exceed its bound only to get within range.
        """
        problem, moves = self._problem, self._problem.tuning.moves
        lower, upper = (data[:, problem.data.layout.span(side)] for side in ("lower", "upper"))
        most, bounds = problem.task.max_move / problem.units[: problem.nu], []
        low = high = last
        for k in range(moves):
            held = slice(k, None if k == moves - 1 else k + 1)
            least = np.minimum(lower[held].max(axis=0), upper[k])
            greatest = np.maximum(upper[held].min(axis=0), least)
            steps = np.minimum(-most, greatest - low), np.maximum(most, least - high)
            low, high = np.clip(low - most, least, greatest), np.clip(high + most, least, greatest)
            bounds.append([least, greatest, *steps] if k else [low, high, *steps])
        return np.array(bounds).transpose(1, 0, 2)

    def _solved(self, plan: Array, given: Array, bounds: Array) -> Solution:
        """Return the solution, with each whole actuator's first value rounded the cheaper way."""
        task = self._problem.task
        found = self._program.solve(plan, given, bounds)
        for index in map(task.actuate.index, task.whole):
            unit = self._problem.units[index]
            value, branches = found.plan[0, index] * unit, []
            for whole in {np.floor(value + _WHOLE), np.ceil(value - _WHOLE)}:
                fixed = bounds.copy()
                fixed[:2, 0, index] = whole / unit
                branches.append((self._program.solve(found.plan, given, fixed), fixed))
            found, bounds = min(branches, key=lambda each: (each[0].status, each[0].objective))
        return found
