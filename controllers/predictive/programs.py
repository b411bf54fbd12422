"""The quadratic programs for the corrections v, dense over a few samples or sparse over all.

Both minimise v'v plus the cost of the excesses over soft limits, for which they have slacks.
"""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from casadi import DM, MX

from ..sampled.sizes import Array
from ..symbolic import Kernel
from .problem import Problem
from .riccati import forward_step
from .solvers import Program

FEASIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Shape:
    """The program over the first `samples` samples: its unknowns are v, then the slacks."""

    problem: Problem
    samples: int

    @cached_property
    def corrections(self) -> int:
        """The number of elements of v."""
        return self.problem.nu * min(self.samples, self.problem.tuning.moves)

    @cached_property
    def slacks(self) -> int:
        """The number of slacks."""
        return self.samples * len(self.problem.stage.slope)

    @cached_property
    def kept(self) -> list[int]:
        """The rows that are constraints, hard ones first. Held inputs need none of their own."""
        stage = self.problem.stage
        rows = np.arange(self.samples * len(stage.lower)).reshape(self.samples, -1)
        hard, soft = rows[: self.problem.tuning.moves, : stage.hard], rows[:, stage.hard :]
        return [*hard.ravel().tolist(), *soft.ravel().tolist()]

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lower and upper bounds of the kept rows."""
        stage, kept = self.problem.stage, self.kept
        return np.tile(stage.lower, self.samples)[kept], np.tile(stage.upper, self.samples)[kept]

    @cached_property
    def relief(self) -> DM:
        """How the slacks enter the kept rows."""
        return ca.vertcat(DM(len(self.kept) - self.slacks, self.slacks), -DM.eye(self.slacks))

    @cached_property
    def gradient(self) -> Array:
        """The gradient of half the cost at zero; the Hessian is the identity."""
        slope = np.tile(self.problem.stage.slope, self.samples)
        return np.append(np.zeros(self.corrections), slope / 2)

    @cached_property
    def least(self) -> Array:
        """The lower bounds of the unknowns. A slack that has no linear cost needs none."""
        return np.where(self.gradient > 0, 0.0, -np.inf)


def dense_program(shape: Shape, closed: MX, rows: MX, kernel: Kernel) -> Program:
    """Return the program with the states eliminated. `rows` are the rows' values at v = 0."""
    problem, samples, width = shape.problem, shape.samples, shape.corrections
    columns = closed.size2() // problem.tuning.horizon
    step = kernel(forward_step(problem, closed[:, :columns].sparsity(), width))
    start, choose = DM.zeros(step.size_in(0)), DM(np.eye(width, samples * problem.nu))
    _, slopes = step.mapaccum(samples)(start, closed[:, : samples * columns], choose)
    return _program(
        shape, MX(0, len(shape.least)), ca.horzcat(slopes[:, shape.kept].T, shape.relief), rows
    )


def sparse_program(shape: Shape, closed: MX, rows: MX) -> Program:
    """Return the program that has the changes of the plan's columns as unknowns too."""
    problem, samples, n = shape.problem, shape.samples, len(shape.problem.units)
    stages = ca.horzsplit_n(closed, problem.tuning.horizon)[:samples]
    on_states = ca.diagcat(*(each[:, :n] for each in stages))[:, n:]
    on_corrections = ca.diagcat(*(each[:, n + 1 :] for each in stages))[:, : shape.corrections]
    lines = np.arange(on_states.size1()).reshape(samples, -1)
    follow, limit = lines[:-1, :n].ravel().tolist(), lines[:, n + 1 :].ravel()[shape.kept].tolist()
    gaps = on_states[follow, :] - DM.eye(len(follow))
    equalities = ca.horzcat(on_corrections[follow, :], MX(len(follow), shape.slacks), gaps)
    matrix = ca.horzcat(on_corrections[limit, :], shape.relief, on_states[limit, :])
    return _program(shape, equalities, matrix, rows)


def _program(shape: Shape, equalities: MX, matrix: MX, rows: MX) -> Program:
    values = ca.vec(rows)[shape.kept, 0]
    return Program(shape.gradient, shape.least, equalities, matrix, values, *shape.bounds)
