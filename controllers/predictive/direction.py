"""The Gauss-Newton step from a plan: the answer to the problem linearised around it."""

from collections.abc import Callable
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
from .solvers import Solver, daqp, piqp, qrqp

Attempt = Callable[[Shape, MX, MX], MX]
"""From the stages under feedback and their rows at v = 0 to a program's unknowns."""

_SMALL = 160
"""The number of unknowns up to which one dense program covers the whole horizon."""
_HEAD = 20
"""The samples that the first program covers otherwise: limits are mostly met early."""


@dataclass(frozen=True)
class Machinery:
    """The solvers and the compiler that a law is built with."""

    dense: Solver | None
    sparse: Solver
    kernel: Kernel


FASTEST = Machinery(daqp, piqp, native)
PLAIN_C = Machinery(None, qrqp, portable)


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
        n, covered = len(problem.units), 0
        for shape, solve in self._attempts():
            broken = self._excess(outcome[n + problem.nu :, covered:]) > FEASIBLE
            unsolved = ca.logic_or(broken, ca.logic_not(all_finite(outcome)))
            needed = ca.logic_and(unsolved, all_finite(free))
            limited, rows = partial(self._limited, shape, solve), free[n + problem.nu :, :]
            outcome = only_if(needed, "limited", limited, outcome, closed, rows)
            covered = shape.samples
        change, v, rows = ca.vertsplit(outcome, [0, n, n + problem.nu, outcome.size1()])
        return change, least + ca.sumsqr(v) + problem.stage.penalty(rows)

    def _attempts(self) -> list[tuple[Shape, Attempt]]:
        """Return the programs to try in turn. A sparse one also stands in if a dense one fails."""
        machinery, whole = self.machinery, Shape(self.problem, self.problem.tuning.horizon)
        is_small = len(whole.least) <= _SMALL or whole.samples <= _HEAD
        head = whole if is_small else Shape(self.problem, _HEAD)

        def sparse(shape: Shape, closed: MX, rows: MX) -> MX:
            return machinery.sparse(sparse_program(shape, closed, rows))

        if not whole.kept:
            return []
        if (solver := machinery.dense) is None:
            return [(shape, sparse) for shape in dict.fromkeys([head, whole])]

        def dense(shape: Shape, closed: MX, rows: MX) -> MX:
            return solver(dense_program(shape, closed, rows, machinery.kernel))

        return [(head, dense), (whole, sparse)]

    def _limited(self, shape: Shape, solve: Attempt, closed: MX, rows: MX) -> MX:
        """Return the outcome that keeps the limits of a program's samples."""
        problem, unknowns = self.problem, solve(shape, closed, rows)
        rest = DM.zeros(problem.nu * problem.tuning.horizon - shape.corrections)
        v = ca.vertcat(unknowns[: shape.corrections], rest)
        return self._outcome(closed, ca.reshape(v, problem.nu, -1))

    def _outcome(self, closed: MX, v: MX | DM) -> MX:
        """Return, for each sample, the change of the plan, then v, then the rows."""
        start, horizon = np.append(np.zeros(len(self.problem.units)), 1.0), v.size2()
        results = self._forward(DM(start).T, closed, ca.reshape(v, 1, -1))
        states, rows = (ca.reshape(each, each.numel() // horizon, horizon) for each in results)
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
