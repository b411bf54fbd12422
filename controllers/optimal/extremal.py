"""Pontryagin's two-point problem for the quadratic cost, with a free end and limited inputs."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from casadi import SX, Function

from orchestrator import Task
from orchestrator.model import Dynamics

from ..sampled.sizes import Array, Sizes
from ..symbolic import clip, dense_function
from .cost import Cost

_SWEEPS = 15
_MAX_NODES = 3000
_STAGES = 5


class Aim(NamedTuple):
    """What a plan is made for, and what it takes to be constant."""

    y: Array
    u: Array
    disturbances: Array
    drift: Array
    """Added to x'."""
    offset: Array
    """Added to y."""


class EndCost(NamedTuple):
    """(x - centre)' weight (x - centre), charged for the state in which a plan ends."""

    weight: Array
    centre: Array


@dataclass(frozen=True, eq=False)
class Plan:
    """An extremal: each of its functions takes times, and returns one column for each."""

    start: float
    end: float
    aim: Aim
    states: Callable[[Array], Array]
    costates: Callable[[Array], Array]
    inputs: Callable[[Array], Array]
    cost: float


class TwoPointProblem:
    """With H = L + p' f: x' = f, p' = -dH/dx, and u makes H least.

    At the end p is the gradient of the end's cost: 0 if there is none.
    """

    def __init__(self, task: Task, dynamics: Dynamics, cost: Cost, sizes: Sizes) -> None:
        n, m = len(dynamics.states), len(task.actuate)
        # The solver's tolerance is absolute, so it works on z = (x, p) in typical sizes.
        typical_cost = task.period * (cost.q @ sizes.y**2 + cost.r @ sizes.u[:m] ** 2)
        self._scale = np.append(sizes.x, typical_cost / sizes.x)
        t, z, u = SX.sym("t"), SX.sym("z", 2 * n), SX.sym("u", m)
        counts = (len(task.measure), m, len(task.disturbances), n, len(task.measure))
        aim = Aim(*(SX.sym(name, count) for name, count in zip(Aim._fields, counts, strict=True)))

        inputs = ca.vertcat(u, aim.disturbances)
        x, p = ca.vertsplit(z * self._scale, [0, n, 2 * n])
        f = dynamics.derivatives(t, x, inputs) + aim.drift
        error = dynamics.observe(t, x, inputs) + aim.offset - aim.y
        rate = ca.dot(SX(cost.q), error**2) + ca.dot(SX(cost.r), (u - aim.u) ** 2)
        hamiltonian = rate + ca.dot(p, f)
        motion = ca.vertcat(f, -ca.gradient(hamiltonian, z)[:n] / sizes.x) / self._scale

        best, unfinished = _minimiser(task, hamiltonian, u, aim.u, cost.r)
        motion, rate = ca.substitute([motion, rate], [u], [best])
        arguments = [t, z, ca.vertcat(*aim)]
        self._motion = dense_function("motion", arguments, [motion])
        self._jacobian = dense_function("jacobian", arguments, [ca.jacobian(motion, z)])
        self._inputs = dense_function("inputs", arguments, [best])
        self._rate = dense_function("rate", arguments, [rate])
        self._unfinished = dense_function("unfinished", arguments, [unfinished / sizes.u[:m]])

    def solve(
        self,
        start: float,
        duration: float,
        aim: Aim,
        end_cost: EndCost,
        guess: Callable[[Array, float], Array],
    ) -> Plan | None:
        """Return the plan, or None if the solver finds none.

        `guess(times, share)` gives (x, p) along a motion that begins `share` of the way from
        the target to the present state.
        """
        early = np.geomspace(1e-5, 1, 40)
        mesh = np.unique(np.concatenate([np.linspace(0, 1, 41), early, 1 - early[20:]]).round(9))
        given, n = np.concatenate(aim), len(self._scale) // 2

        def scaled_guess(share: float) -> Array:
            return guess(duration * mesh, share) / self._scale[:, None]

        def gaps(first: Array, begin: Array, end: Array) -> Array:
            gradient = 2 * end_cost.weight @ (end[:n] * self._scale[:n] - end_cost.centre)
            return np.append(begin[:n] - first, end[n:] - gradient / self._scale[n:])

        for stages, tolerance in ((1, 1e-6), (1, 1e-4), (_STAGES, 1e-3)):
            found, z = None, scaled_guess(1 / stages)
            for share in np.arange(1, stages + 1) / stages:
                boundary = partial(gaps, scaled_guess(share)[:n, 0])
                found = self._collocate(start, duration, given, boundary, (mesh, z), tolerance)
                if found is None:
                    break
                z = found.sol(mesh)
            if found is not None:
                return self._plan(start, duration, aim, found)
        return None

    def _collocate(
        self,
        start: float,
        duration: float,
        given: Array,
        boundary: Callable[[Array, Array], Array],
        guess: tuple[Array, Array],
        tolerance: float,
    ) -> Any:
        """Solve over the time s = (t - start) / duration. Return SciPy's result, or None."""
        from scipy.integrate import solve_bvp

        n = len(self._scale) // 2

        def at(function: Function, s: Array, z: Array) -> Array:
            return function((start + duration * s)[None], z, given).full()

        with warnings.catch_warnings(action="ignore"):
            found = solve_bvp(
                lambda s, z: duration * at(self._motion, s, z),
                boundary,
                *guess,
                fun_jac=lambda s, z: (
                    duration * at(self._jacobian, s, z).reshape(2 * n, -1, 2 * n).transpose(0, 2, 1)
                ),
                tol=tolerance,
                max_nodes=_MAX_NODES,
            )
        solved = found.success and np.isfinite(found.rms_residuals).all()
        return (
            found
            if solved and np.abs(at(self._unfinished, found.x, found.y)).max() < 1e-4
            else None
        )

    def _plan(self, start: float, duration: float, aim: Aim, found: Any) -> Plan:
        from scipy.integrate import simpson

        n, given = len(self._scale) // 2, np.concatenate(aim)

        def z(times: Array) -> Array:
            return found.sol(np.clip((times - start) / duration, 0, 1))

        times = start + duration * np.union1d(found.x, (found.x[1:] + found.x[:-1]) / 2)
        rates = self._rate(times[None], z(times), given).full().ravel()
        return Plan(
            start,
            start + duration,
            aim,
            states=lambda times: (self._scale[:, None] * z(times))[:n],
            costates=lambda times: (self._scale[:, None] * z(times))[n:],
            inputs=lambda times: self._inputs(times[None], z(times), given).full(),
            cost=float(simpson(rates, x=times)),
        )


def _minimiser(task: Task, hamiltonian: SX, u: SX, start: SX, r: Array) -> tuple[SX, SX]:
    """Return the u within limits that makes H least, and what one more step would change.

    Newton steps on one input at a time find it; a single round, if the inputs enter f linearly.
    """
    curvature, gradient = ca.hessian(hamiltonian, u)
    steps: SX = clip(u - gradient / ca.fmax(ca.diag(curvature), r), task.u_min, task.u_max)
    separable = curvature.sparsity().is_diag() and not ca.depends_on(curvature, u)
    best: SX = SX(clip(start, task.u_min, task.u_max))
    for _ in range(1 if separable else _SWEEPS):
        for i in range(len(r)):
            best[i] = ca.substitute(steps[i], u, best)
    return best, ca.substitute(steps - u, u, best)
