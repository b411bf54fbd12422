"""A differential equation over one period, with its sensitivities, as a CasADi function.

It serves the set-up, the laws that are CasADi functions and the interpreted solver.

An explicit method goes first, and hands over to an implicit one wherever the equations turn
stiff. An integrator that fails would abort the whole law, so neither is left to fail: outside its
domain the state stands still and an extra state counts the time outside. The result is then NaN.
"""

from dataclasses import dataclass
from functools import cached_property
from math import nan

import casadi as ca
import numpy as np
from casadi import DM, MX, SX, Function

from ..symbolic import Kernel, all_finite, dense_function, is_finite, largest, only_if
from .sizes import Array, power_of_two

TOLERANCE = 1e-7
"""The local error allowed, relative to a state's size."""
_STIFF = 500.0
"""The fastest rate, per period, at which explicit steps are still the cheaper ones."""
_HAND_OVER = 5000.0
"""The same where the implicit method only stands by, uncompiled to keep the set-up short."""
_RUNAWAY = 1e9
_SENSITIVITY_WEIGHT = 2.0**-6
"""Sensitivities only steer the search, so their errors count for less."""
_MAX_EXPANDED = 4000
_OPTIONS = {
    "abstol": TOLERANCE / 4,
    "reltol": TOLERANCE,
    "step0": 1.0,
    "min_step_size": 1e-20,
    "max_num_steps": 20_000,
    "show_eval_warnings": False,
}


@dataclass(frozen=True, eq=False)
class Flow:
    """x' = derivatives(t, x, u), in units of the signals' sizes and of the period."""

    derivatives: Function
    period: float
    x_size: Array
    u_size: Array

    def advance(self, kernel: Kernel, *point: Array) -> Function:
        """Return (t, x, u) -> (x, dx/dx, dx/du) after a period, fastest near a (t, x, u)."""
        t, x, u = point
        *_, speed = self._jacobians(t, x / power_of_two(self.x_size), u / power_of_two(self.u_size))
        implicit = self._in_own_units(self._implicit)
        given = implicit.mx_in()
        if float(speed) > _STIFF:
            end, _ = kernel(implicit)(*given)
        else:
            end, failed = kernel(self._in_own_units(self._explicit))(*given)
            end = only_if(failed, "stiff", lambda *given: implicit(*given)[0], end, *given)
        return Function("advance", given, ca.horzsplit(end, [0, 1, 1 + len(x), end.size2()]))

    def _in_own_units(self, flow: Function) -> Function:
        """Return a flow in the plant's own units, and whether it failed."""
        t, x, u = flow.mx_in()
        x_unit, u_unit = power_of_two(self.x_size), power_of_two(self.u_size)
        units = np.outer(x_unit, np.concatenate([[1.0], 1 / x_unit, 1 / u_unit]))
        end = flow(t, x / x_unit, u / u_unit) * units
        return dense_function(f"{flow.name()}_in_units", [t, x, u], [end, 1 - all_finite(end)])

    @cached_property
    def _rate(self) -> Function:
        """(t, x, u) -> the scaled derivatives, and whether they can be followed."""
        t, x, u = SX.sym("t"), SX.sym("x", len(self.x_size)), SX.sym("u", len(self.u_size))
        x_unit = power_of_two(self.x_size)
        rate = self.derivatives(t, x * x_unit, u * power_of_two(self.u_size)) * (
            self.period / x_unit
        )
        defined = ca.logic_and(all_finite(rate), largest(ca.fabs(x)) < _RUNAWAY)
        return dense_function("rate", [t, x, u], [rate, defined])

    @cached_property
    def _jacobians(self) -> Function:
        """(t, x, u) -> `_rate`, its Jacobians in x and u, and about the fastest mode's rate."""
        t, x, u = self._rate.sx_in()
        rate, defined = self._rate(t, x, u)
        a, b = ca.jacobian(rate, x), ca.jacobian(rate, u)
        speed = ca.sqrt(largest(ca.sum2(ca.fabs(a * a.T))))
        defined = ca.logic_and(defined, all_finite(ca.horzcat(a, b)))
        return Function("jacobians", [t, x, u], [rate, defined, a, b, speed], {"cse": True})

    @cached_property
    def _explicit(self) -> Function:
        """(t, x, u) -> [x, dx/dx, dx/du], from the variational equations."""
        n, m = len(self.x_size), len(self.u_size)
        t, x, u, elapsed = MX.sym("t"), MX.sym("x", n), MX.sym("u", m), MX.sym("elapsed")
        state = MX.sym("state", n * (1 + n + m) + 1)
        present, sensitivities = ca.horzsplit(
            ca.reshape(state[:-1, 0], n, 1 + n + m), [0, 1, 1 + n + m]
        )
        rate, defined, a, b, speed = self._jacobians(t + elapsed * self.period, present, u)
        change = ca.horzcat(rate, a @ sensitivities + ca.horzcat(MX(n, n), b * _SENSITIVITY_WEIGHT))
        ode = _guarded(ca.vec(change), ca.logic_and(defined, speed < _HAND_OVER))
        equations = {"t": elapsed, "x": state, "p": ca.vertcat(t, u), "ode": ode}
        small = self._jacobians.n_instructions() + 2 * a.nnz() * (n + m) < _MAX_EXPANDED
        integrate = ca.integrator("erk", "erk", equations, 0, 1, _OPTIONS | {"expand": small})
        start = ca.vertcat(x, ca.vec(DM(np.eye(n, n + m) * _SENSITIVITY_WEIGHT)), 0)
        end = integrate(x0=start, p=ca.vertcat(t, u))["xf"]
        weights = np.tile([1.0] + [_SENSITIVITY_WEIGHT] * (n + m), (n, 1))
        result = ca.reshape(end[:-1, 0], n, 1 + n + m) / weights
        return dense_function("explicit_flow", [t, x, u], [_unless_outside(result, end[-1])])

    @cached_property
    def _implicit(self) -> Function:
        """(t, x, u) -> [x, dx/dx, dx/du], from the derivatives of the method's own steps."""
        t, x, u = self._rate.sx_in()
        elapsed, outside = SX.sym("elapsed"), SX.sym("outside")
        ode = _guarded(*self._rate(t + elapsed * self.period, x, u))
        equations = {"t": elapsed, "x": ca.vertcat(x, outside), "p": ca.vertcat(t, u), "ode": ode}
        # At rest the error control would allow one step, too coarse for the sensitivities.
        options = _OPTIONS | {"max_step_size": 0.5}
        integrate = ca.integrator("rosenbrock", "rosenbrock", equations, 0, 1, options)
        t, x, u = MX.sym("t"), MX.sym("x", x.numel()), MX.sym("u", u.numel())
        end = integrate(x0=ca.vertcat(x, 0), p=ca.vertcat(t, u))["xf"]
        both = ca.vertcat(x, u)
        sensitivities = ca.densify(ca.jtimes(end[:-1, 0], both, DM.eye(both.numel())))
        result = ca.horzcat(end[:-1, 0], ca.if_else(is_finite(sensitivities), sensitivities, 0))
        return dense_function("implicit_flow", [t, x, u], [_unless_outside(result, end[-1])])


def _guarded(rate: SX | MX, defined: SX | MX) -> SX | MX:
    return ca.densify(ca.vertcat(ca.if_else(defined, rate, 0), 1 - defined))


def _unless_outside(result: MX, outside: MX) -> MX:
    return result * ca.if_else(ca.fabs(outside) < TOLERANCE, 1, nan)
