"""The integral of (y - ys)' Q (y - ys) + (u - us)' R (u - us), and the gain that minimises it."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from orchestrator import InputError, Task
from orchestrator.analysis import LinearModel, Mode, unobservable_modes

from ..estimators.estimator import sensors_of
from ..predictive import by_name
from ..sampled.sizes import Array, Sizes, spectral_radius

InputWeights = dict[str, Annotated[float, Field(gt=0, le=1e100)]] | None


@dataclass(frozen=True, eq=False)
class Cost:
    """The diagonals of Q, ordered as `Task.measure`, and of R."""

    q: Array
    r: Array
    held: list[int]
    """The measurements whose steady values are prescribed."""


def cost_of(
    task: Task,
    model: LinearModel,
    weights: dict[str, float] | None,
    input_weights: InputWeights,
) -> Cost:
    """Return the cost for a discrete model, or refuse one that leaves a lasting mode alone.

    With no setpoints at all, every measured output is held at the operating point.
    """
    given = by_name("weights", weights, task.measure)
    of_inputs = by_name("input_weights", input_weights, task.actuate)
    sensors = [task.measure[i] for i in sensors_of(task)]
    held = task.controlled or sensors
    for weighted in (held, [*held, *sensors]):
        q = np.array([given.get(name, float(name in weighted)) for name in task.measure])
        if not (ignored := _ignored(model, q)):
            defaults = zip(task.actuate, _input_weights(task, model, q), strict=True)
            r = np.array([of_inputs.get(name, weight) for name, weight in defaults])
            return Cost(q, r, [task.measure.index(name) for name in held])
    raise InputError(
        f"{ignored[0]} neither decays nor shows in a weighted measurement, so no gain is best.",
        place="weights",
        fix="Give a positive weight to a measurement that depends on it.",
    )


def riccati(model: LinearModel, cost: Cost, period: float, sizes: Sizes) -> tuple[Array, Array]:
    """Return K and P: with inputs held over `period`, du = -K dx is best, and costs dx' P dx."""
    from scipy.linalg import solve_discrete_are

    n, m = model.b.shape
    if not n:
        return np.zeros((m, 0)), np.zeros((0, 0))
    scale = np.append(sizes.x, sizes.u[:m])
    weight = _sampled_weight(model, cost, period) * np.outer(scale, scale)
    level = np.diag(weight)[n:].max()
    weight /= level
    sampled = model.discretise(period)
    a, b = np.hsplit(np.hstack([sampled.a, sampled.b]) * scale / sizes.x[:, None], [n])
    q, cross, r = weight[:n, :n], weight[:n, n:], weight[n:, n:]
    try:
        p = solve_discrete_are(a, b, q, r, s=cross)
        gain = np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a + cross.T)
    except (np.linalg.LinAlgError, ValueError):
        gain = None
    if gain is None or spectral_radius(a - b @ gain) >= 1:
        raise InputError(
            "the Riccati equation has no stabilising solution that can be computed.",
            fix="Bring the weights nearer to one over each variable's typical change, squared.",
        )
    return scale[n:, None] * gain / sizes.x, level * p / np.outer(sizes.x, sizes.x)


def _input_weights(task: Task, model: LinearModel, q: Array) -> Array:
    """Return 1 or, where that would ask for ten times an actuator's range, Bryson's weight."""
    setpoints = task.setpoints(np.linspace(task.start_time, task.stop_time, 101))
    travel = np.nan_to_num(np.abs(setpoints - model.y0)).max(axis=0)
    span = task.u_max - task.u_min
    matched = q @ travel**2 / np.where(span > 0, span, np.inf) ** 2
    return np.where(matched > 100, 4 * matched, 1.0)


def _sampled_weight(model: LinearModel, cost: Cost, period: float) -> Array:
    """Return the W for which one sample costs (dx, du)' W (dx, du)."""
    n, m = model.b.shape
    outputs = np.hstack([model.c, model.d])
    rate = outputs.T * cost.q @ outputs + np.diag(np.append(np.zeros(n), cost.r))
    stays = np.zeros((m, m)) if model.period is None else np.eye(m)
    motion = np.block([[model.a, model.b], [np.zeros((m, n)), stays]])
    # A cost gathers along the motion as noise does along the transposed one.
    dual = LinearModel.from_matrices(motion.T, outputs.T, outputs, period=model.period)
    return dual.discretise_noise((rate + rate.T) / 2 * (model.period or 1.0), period)


def _ignored(model: LinearModel, q: Array) -> list[Mode]:
    weighted = [name for name, weight in zip(model.outputs, q, strict=True) if weight]
    hidden = unobservable_modes(model.select(outputs=weighted))
    return [mode for mode in hidden if abs(abs(mode.pole) - 1) < 1e-9]
