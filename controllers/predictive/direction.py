"""The Gauss-Newton step from a plan: the answer to the problem linearised around it."""

from dataclasses import dataclass
from functools import cached_property, partial

import casadi as ca
import numpy as np
from casadi import DM, MX, Function

from orchestrator.compilers import native

from ..symbolic import Kernel, all_finite, largest, only_if, portable
from .problem import Problem
from .programs import FEASIBLE, Shape, dense_program, sparse_program
from .riccati import backward, backward_step, forward_step

_ALL_DENSE = 160
"""The number of unknowns up to which the dense program covers the whole horizon."""
_DENSE_HEAD = 20
"""The samples that it covers otherwise. Limits are mostly met early, and then that is enough."""


@dataclass(frozen=True)
class Machinery:
    """The libraries and the compiler that a law is built with."""

    dense: str
    sparse: str
    kernel: Kernel


FASTEST = Machinery("daqp", "piqp", native)
PLAIN_C = Machinery("qrqp", "qrqp", portable)


@dataclass(frozen=True, eq=False)
class Direction:
    """Finds the step by the cheapest program whose answer keeps every limit."""

    problem: Problem
    machinery: Machinery

    def linearise(self, first: MX, plan: MX, given: MX) -> tuple[list[MX], MX, MX]:
        """Return the stages' matrices, the plan's cost, and its summed gaps to the plant."""
        problem, horizon = self.problem, self.problem.tuning.horizon
        before = ca.horzcat(first, plan[:, :-1])
        reached = problem.advance(before, plan, given)
        matrices = problem.linearised.map(horizon).call([before, plan, given, *reached])
        width = matrices[0].size2() // horizon
        gaps, residuals, rows = (each[:, problem.nx + problem.nu :: width] for each in matrices)
        cost = ca.sumsqr(residuals) + problem.stage.penalty(rows)
        # fmax drops a NaN, so one in a row or a slope is brought back by hand.
        slopes = ca.vertcat(*(ca.sumsqr(each) for each in matrices))
        cost = ca.if_else(all_finite(slopes), cost, np.nan)
        return matrices, cost, ca.norm_1(ca.vec(gaps[: problem.nx, :]))

    def step(self, matrices: list[MX], damping: MX) -> tuple[MX, MX]:
        """Return the change of the plan and the cost that it promises; NaN if none was found."""
        problem, horizon = self.problem, self.problem.tuning.horizon
        least, closed = backward(problem, self._backward, matrices, damping)
        free = outcome = self._outcome(closed, DM.zeros(problem.nu, horizon))
        n, covered = problem.nx + problem.nu, 0
        for samples, program in self._programs():

            def solved(closed: MX, free: MX, program: partial[MX] = program) -> MX:
                return self._outcome(closed, program(closed, free[n + problem.nu :, :]))

            failed = ca.logic_not(all_finite(outcome))
            broken = self._excess(outcome[n + problem.nu :, covered:]) > FEASIBLE
            needed = ca.logic_and(ca.logic_or(failed, broken), all_finite(free))
            outcome = only_if(needed, f"limited_{samples}", solved, outcome, closed, free)
            covered = samples
        change, v, rows = ca.vertsplit(outcome, [0, n, n + problem.nu, outcome.size1()])
        return change, least + ca.sumsqr(v) + problem.stage.penalty(rows)

    def _programs(self) -> list[tuple[int, partial[MX]]]:
        """Return the programs to try in turn, and the samples whose limits each one keeps."""
        horizon, machinery = self.problem.tuning.horizon, self.machinery
        whole = Shape(self.problem, horizon)
        if not whole.kept:
            return []
        small = len(whole.least) <= _ALL_DENSE or horizon <= _DENSE_HEAD
        head = whole if small else Shape(self.problem, _DENSE_HEAD)
        dense = head.samples, partial(dense_program, head, machinery.dense, machinery.kernel)
        sparse = horizon, partial(sparse_program, whole, machinery.sparse)
        return [dense] if small else [dense, sparse]

    def _outcome(self, closed: MX, v: MX | DM) -> MX:
        """Return, for each sample, the change of the plan, then v, then the rows."""
        start = np.append(np.zeros(self.problem.nx + self.problem.nu), 1.0)
        states, rows = self._forward(start, closed, v)
        return ca.vertcat(states[:-1, :], v, rows)

    def _excess(self, rows: MX) -> MX:
        stage, samples = self.problem.stage, rows.size2()
        lower, upper = (np.tile(each[:, None], samples) for each in (stage.lower, stage.upper))
        return largest(ca.fmax(lower - rows, rows - upper))

    @cached_property
    def _backward(self) -> Function:
        return self.machinery.kernel(backward_step(self.problem))

    @cached_property
    def _forward(self) -> Function:
        step = forward_step(self.problem, self._backward.sparsity_out(1), 1)
        return step.expand().mapaccum(self.problem.tuning.horizon)
