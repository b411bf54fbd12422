"""The solver's sample, called from Python."""

import ctypes

import numpy as np

from orchestrator import Sample

from ..predictive.problem import Problem
from ..sampled.sizes import Array
from .libraries import model_library, solver_library
from .program import Program
from .structures import in_memory, structure

_BLOCK = 4096
"""The samples for which the schedule is tabulated at a time."""


class NativeSampler:
    """Holds the memory of one run.

    Attributes:
        report: The last sample's status and iterations, and then the estimator's columns.
        plan: The last plan, (horizon + 1, inputs and states), in `Problem.units`.
        present: What that sample was planned from, as `StageData.present`.
        given: The state that a user's own estimator has found, for the next sample.
    """

    def __init__(self, problem: Problem, program: Program) -> None:
        solver, task = solver_library(), problem.task
        self._problem, self._code = problem, model_library(program.source)
        self._arrays: list[object] = []
        self._design = in_memory("mpc_design", program.design, self._code, self._arrays)
        self._tabulate(task.start_time)
        design = ctypes.byref(self._design)
        self.memory = _aligned_zeros(solver.mpc_memory_size(design) // 8)
        self._work = np.zeros(solver.mpc_work_size(design), dtype=np.uint8)
        estimator = self._design.estimator
        self.report = np.zeros(2 + estimator.plant.states + estimator.lasting)
        self.present = np.zeros(problem.data.present_layout.size)
        self.given = np.full(estimator.plant.states, np.nan)
        size, rows = len(problem.units), problem.tuning.horizon + 1
        padded = -(-size // 4) * 4
        self.plan = self.memory[: rows * padded].reshape(rows, padded)[:, :size]
        self._time = ctypes.c_double()
        self._y, self._setpoint = np.zeros((2, len(task.measure)))
        self._u, self._move = np.zeros((2, problem.nu))
        arrays = self._y, self._setpoint, self._u, self._move, self.report, self.present, self.given
        exchange = structure("mpc_exchange")(
            ctypes.addressof(self._design),
            self.memory.ctypes.data,
            self._work.ctypes.data,
            ctypes.addressof(self._time),
            *(each.ctypes.data for each in arrays),
        )
        self._exchange, self._run = ctypes.byref(exchange), solver.mpc_sample_once

    def __call__(self, sample: Sample) -> Array:
        """Return the moves."""
        self._time.value = time = sample.time
        if not self._first_time <= time < self._last_time:
            self._tabulate(time)
        self._y[...] = sample.y
        self._setpoint[...] = sample.setpoint
        self._u[...] = sample.u
        self._run(self._exchange)
        return self._move.copy()

    def _tabulate(self, time: float) -> None:
        schedule, task = self._problem.schedule, self._problem.task
        first = round((time - task.start_time) / task.period)
        count = min(_BLOCK, schedule.samples)
        self._table = np.ascontiguousarray(
            schedule.rows(first, count + self._problem.tuning.horizon)
        )
        self._design.schedule = structure("mpc_schedule")(
            task.start_time, first, *self._table.shape, self._table.ctypes.data
        )
        self._first_time = task.start_time + (first - 0.5) * task.period
        self._last_time = self._first_time + count * task.period if self._table.size else np.inf


def _aligned_zeros(count: int) -> Array:
    """Return zeros that start at a cache line, where vector instructions read them fastest."""
    block = np.zeros(count + 8)
    return block[-block.ctypes.data % 64 // 8 :][:count]
