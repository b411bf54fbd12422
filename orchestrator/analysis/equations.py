"""A linear model as a Model, for the controllers that predict with equations."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.analysis.linear_model import LinearModel, exponential
from orchestrator.errors import InputError

if TYPE_CHECKING:
    from orchestrator.model import Model

_FASTEST_POLE = 1e-6
"""What is left after a sample of a mode that stands for a pole at zero."""


def linear_equations(model: LinearModel, name: str) -> "Model":
    """Return the Model of a linear one, which starts at its operating point."""
    from casadi import DM, SX, sparsify

    from orchestrator.model import Initial, Model, Variable, stack

    model = continuous(model)
    states, inputs = (
        tuple(Variable(it, SX.sym(it), start) for it, start in zip(names, at.tolist(), strict=True))
        for names, at in ((model.states, model.x0), (model.inputs, model.u0))
    )
    x, u = stack(states) - model.x0, stack(inputs) - model.u0
    a, b, c, d = (sparsify(DM(each)) for each in (model.a, model.b, model.c, model.d))
    y = c @ x + d @ u + model.y0
    outputs = tuple(
        Variable(output, y[row], role="output")
        for row, output in enumerate(model.outputs)
        if output not in (*model.inputs, *model.states)
    )
    rates, start = a @ x + b @ u + model.drift, Initial(SX(DM(model.x0)))
    return Model(name, SX.sym("time"), (), inputs, states, rates, start, outputs)


def continuous(model: LinearModel) -> LinearModel:
    """Return the continuous model that gives a discrete one under zero-order hold.

    No continuous mode has a negative real pole. Such a mode, which a fit to noisy data often
    has, is replaced by one that decays as fast and has the same steady state.
    """
    from scipy.linalg import logm

    if model.period is None:
        return model
    n, a, forcing = len(model.a), model.a, np.column_stack([model.b, model.drift])
    poles, vectors = np.linalg.eig(a)
    if (lacking := (poles.imag == 0) & (poles.real < _FASTEST_POLE)).any():
        if np.linalg.cond(vectors) > 1e8:
            raise InputError(
                "the model has a chain of pure delays, which no differential equation gives.",
                fix="Use mpc, or state the dead time as the loop's `delay`.",
            )
        moved = np.where(lacking, np.maximum(np.abs(poles), _FASTEST_POLE), poles)
        scale = np.divide(1 - moved, 1 - poles, out=np.ones(n, poles.dtype), where=lacking)
        inverse = np.linalg.inv(vectors)
        a, forcing = (
            ((vectors * moved) @ inverse).real,
            ((vectors * scale) @ inverse).real @ forcing,
        )
    rates = logm(a).real / model.period if n else a
    held = exponential(np.block([[rates, np.eye(n)], [np.zeros((n, 2 * n))]]) * model.period)
    forcing = np.linalg.solve(held[:n, n:], forcing).astype(float)
    return replace(model, a=rates, b=forcing[:, :-1], drift=forcing[:, -1], period=None)
