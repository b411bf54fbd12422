"""Simulates Dynamics in this process, with CVODES and inputs that are held between instants."""

import contextlib
import io

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from orchestrator.model.dynamics import Dynamics

Array = NDArray[np.float64]

QUIET = {"disable_internal_warnings": True, "show_eval_warnings": False}
"""Options for an integrator whose failure is an answer, and no message for the user."""

_METHODS: tuple[dict[str, str], ...] = (
    {},
    # It needs no Jacobian, which a square root lacks at zero.
    {"linear_multistep_method": "adams", "nonlinear_solver_iteration": "functional"},
)


def simulate(dynamics: Dynamics, times: Array, inputs: Array, start: Array) -> Array:
    """Return the outputs, (times, outputs), for inputs (times, inputs) and a first state.

    They are NaN from where the equations cannot be integrated any further.
    """
    states = np.full((len(times), len(start)), np.nan)
    states[0] = start
    done, span = 0, len(times) - 1
    while len(start) and span and done < len(times) - 1:
        part = slice(done, done + span + 1)
        reached = _integrated(dynamics, times[part], inputs[part], states[done])
        if reached is None:
            span //= 2
        else:
            states[done + 1 : part.stop], done = reached, done + len(reached)
    with contextlib.redirect_stderr(io.StringIO()):
        outputs = dynamics.observe.map(len(times))(times[None], states.T, inputs.T).full().T
    return np.where(np.isnan(states).any(axis=1, keepdims=True), np.nan, outputs)


def _integrated(dynamics: Dynamics, times: Array, inputs: Array, start: Array) -> Array | None:
    t, x, u = dynamics.derivatives.sx_in()
    problem = {"t": t, "x": x, "u": u, "ode": ca.densify(dynamics.derivatives(t, x, u))}
    options = QUIET | {
        "reltol": 1e-7,
        "abstol": 1e-10 * min(abs(each.nominal) or 1 for each in dynamics.states),
        "max_step_size": float(np.diff(times).max()),
        "max_num_steps": 5000,
    }
    for method in _METHODS:
        flow = ca.integrator("flow", "cvodes", problem, times[0], times[1:], options | method)
        with contextlib.suppress(RuntimeError), contextlib.redirect_stderr(io.StringIO()):
            reached = flow(x0=start, u=inputs[:-1].T)["xf"].full().T
            if np.isfinite(reached).all():
                return reached
    return None
