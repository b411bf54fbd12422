"""The smoothest plan that keeps a linear system within limits, whatever a bounded disturbance does.

Each future input is a nominal value plus a linear function of the disturbances measured by then.
States, inputs and moves are then affine in the disturbances, so the worst case of each is its
nominal value plus the 1-norm of its gains, and the problem is a linear program.
"""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Box:
    """Finite bounds on a vector."""

    low: Array
    high: Array

    @property
    def centre(self) -> Array:
        return (self.low + self.high) / 2

    @property
    def radius(self) -> Array:
        return (self.high - self.low) / 2


@dataclass(frozen=True)
class BoundedSystem:
    """x(k+1) = a x(k) + b u(k) + e w(k), where w(k) is measured before u(k) is chosen."""

    a: Array
    b: Array
    e: Array
    states: Box
    inputs: Box
    disturbances: Box


@dataclass(frozen=True)
class Plan:
    first_input: Array
    worst_move: float
    """The largest change of an input, over the horizon and all disturbances."""
    shortfall: float
    """How far beyond its limits a state can be driven. Above zero, the problem is infeasible."""


class RobustProgram:
    """The program for one horizon. cvxpy compiles it at the first solve, and then only fills it in.

    Without `feedback` the inputs are one fixed sequence.
    """

    def __init__(self, system: BoundedSystem, horizon: int, *, feedback: bool = True) -> None:
        states, inputs = system.b.shape
        self._state = cp.Parameter(states)
        self._last_input = cp.Parameter(inputs)
        self._disturbance = cp.Parameter(system.e.shape[1])
        self._start = cp.Variable(states)
        self._inputs = cp.Variable((horizon, inputs))
        self._worst_move = cp.Variable()
        self._shortfall = cp.Variable((horizon, states), nonneg=True)

        constraints = self._constraints(system, horizon, feedback)
        # The penalty is far above what a limit can be worth, so none is violated that can be kept.
        penalty = 1e3 * max(1.0, 1 / abs(system.b).max())
        cost = cp.Minimize(self._worst_move + penalty * cp.sum(self._shortfall))
        self._planning = cp.Problem(cost, [*constraints, self._start == self._state])
        self._resting = cp.Problem(cost, [*constraints, self._inputs[0] == self._last_input])

    def plan(self, state: Array, last_input: Array, disturbance: Array) -> Plan | None:
        """Return the plan from the present sample; None if the solver fails."""
        self._state.value = state
        if not self._solve(self._planning, last_input, disturbance):
            return None
        inputs, worst_move, shortfall = map(
            _value, (self._inputs, self._worst_move, self._shortfall)
        )
        return Plan(inputs[0], float(worst_move), float(shortfall.max()))

    def best_state(self, held_input: Array, disturbance: Array) -> Array | None:
        """Return the state with the smoothest plan, of those that begin by holding the input."""
        return _value(self._start) if self._solve(self._resting, held_input, disturbance) else None

    def _solve(self, problem: cp.Problem, last_input: Array, disturbance: Array) -> bool:
        self._last_input.value, self._disturbance.value = last_input, disturbance
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=cp.CLARABEL, enforce_dpp=True, warm_start=False)
        except cp.SolverError:
            return False
        return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)

    def _constraints(self, system: BoundedSystem, horizon: int, feedback: bool) -> list:
        def first(row: cp.Expression) -> cp.Expression:
            """Return a vector as the first of `horizon` rows, with zeros below."""
            return cp.outer(np.eye(1, horizon)[0], row)

        # Row k of `x` is the state after sample k, with the later disturbances at their centre.
        x, u = cp.Variable(self._shortfall.shape), self._inputs
        delay = sparse.eye_array(horizon, k=-1, format="csr")
        centre = np.tile(system.disturbances.centre, (horizon, 1))
        w = centre + first(self._disturbance - system.disturbances.centre)
        moves = u - delay @ u - first(self._last_input)
        spread = _spread(system, horizon, feedback)

        def violation(nominal: cp.Expression, box: Box) -> cp.Expression:
            centre, radius = (np.tile(each, (horizon, 1)) for each in (box.centre, box.radius))
            return cp.abs(nominal - centre) - radius

        return [
            x == (delay @ x + first(self._start)) @ system.a.T + u @ system.b.T + w @ system.e.T,
            *spread.dynamics,
            violation(x, system.states) + spread.states <= self._shortfall,
            violation(u, system.inputs) + spread.inputs <= 0,
            cp.abs(moves) + spread.moves <= self._worst_move,
        ]


@dataclass(frozen=True)
class _Spread:
    """How far future disturbances can take each row of the plan from its nominal value."""

    states: cp.Expression | float = 0.0
    inputs: cp.Expression | float = 0.0
    moves: cp.Expression | float = 0.0
    dynamics: tuple[cp.Constraint, ...] = ()


def _spread(system: BoundedSystem, horizon: int, feedback: bool) -> _Spread:
    if horizon == 1:
        return _Spread()
    # One row of gains for each channel, each sample at which it strikes, and each sample from then.
    channels = system.e.shape[1]
    strike, sample = (np.tile(each + 1, channels) for each in np.triu_indices(horizon - 1))
    count, fresh = len(sample), sample == strike
    kicks = np.repeat((system.e * system.disturbances.radius).T, count // channels, axis=0)
    delay = sparse.eye_array(count, k=-1, format="csr").multiply(~fresh[:, None]).tocsr()
    total = sparse.csr_array((np.ones(count), (sample, np.arange(count))), shape=(horizon, count))

    shape = (count, system.b.shape[1])
    x = cp.Variable((count, len(system.a)))
    u = cp.Variable(shape) if feedback else cp.Constant(np.zeros(shape))
    dynamics = x == delay @ x @ system.a.T + u @ system.b.T + kicks * fresh[:, None]
    return _Spread(total @ cp.abs(x), total @ cp.abs(u), total @ cp.abs(u - delay @ u), (dynamics,))


def _value(variable: cp.Variable) -> Array:
    return np.array(variable.value, dtype=float)
