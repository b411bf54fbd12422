"""The steady state to steer to: nearest the setpoints, then with the least change of the inputs."""

import casadi as ca
import numpy as np
from casadi import DM, MX

from ..sampled import SampledPlant
from ..sampled.sizes import Array
from ..symbolic import all_finite, largest, only_if
from .cost import Cost

_QUIET = {"print_header": False, "print_iter": False, "print_info": False, "error_on_fail": False}


def steady_target(
    plant: SampledPlant, cost: Cost, load: MX, wanted: MX, room: tuple[Array, Array]
) -> tuple[MX, MX]:
    """Return (dx, du) with dx = a dx + b du + load, and c dx + d du near `wanted`.

    `wanted` has a row for each of `cost.held`. du keeps within `room`, if it can at rest.
    """
    model, m = plant.tangent, len(cost.r)
    n, x_size = len(model.a), plant.sizes.x
    scale = np.append(x_size, plant.sizes.u[:m])
    # w is (dx, du) in typical sizes. Those at rest are one w plus any mix of the columns `free`.
    at_rest = np.hstack([np.eye(n) - model.a, -model.b[:, :m]]) * scale / x_size[:, None]
    to_rest, free = _inverse_and_null(at_rest, np.ones(n), np.eye(n + m))
    w = DM(to_rest / x_size) @ load

    outputs, root_q = (
        np.hstack([model.c, model.d[:, :m]])[cost.held] * scale,
        cost.q[cost.held] ** 0.5,
    )
    to_setpoints, spare = _inverse_and_null(outputs, root_q, free)
    w += DM(to_setpoints) @ (wanted - DM(outputs) @ w)

    effort = np.sqrt(cost.r) * scale[n:]
    effort = np.append(np.full(n, 1e-6 * effort.min()), effort) / effort.max()
    w -= DM(spare @ np.linalg.pinv(effort[:, None] * spare) * effort) @ w

    if np.isfinite(room).any():
        tracking = root_q[:, None] * outputs @ free
        strengths = np.linalg.svd(tracking, compute_uv=False)[: m - spare.shape[1]]
        weak = 1e-3 * (strengths.min() if strengths.size else 1.0)
        metric = np.linalg.qr(np.vstack([tracking, weak * effort[:, None] * free]), mode="r")
        w = _within(w, free @ np.linalg.inv(metric), *(side / scale[n:] for side in room))
    return w[:n, 0] * x_size, w[n:, 0] * scale[n:]


def _inverse_and_null(matrix: Array, weights: Array, basis: Array) -> tuple[Array, Array]:
    """Return the weighted least-squares inverse within a basis's span, and what it leaves free."""
    lengths = np.linalg.norm(matrix, axis=1)
    unit = matrix * ((weights > 0) / np.where(lengths > 0, lengths, 1.0))[:, None] @ basis
    _, values, right = np.linalg.svd(unit)
    used, free = np.hsplit(basis @ right.T, [np.count_nonzero(values > 1e-9)])
    return used @ np.linalg.pinv(weights[:, None] * matrix @ used, rtol=0) * weights, free


def _within(w: MX, directions: Array, low: Array, high: Array) -> MX:
    """Return w + directions @ v, for the shortest v that brings its last rows within bounds."""
    m = len(low)
    rows = directions[-m:]
    lengths = np.linalg.norm(rows, axis=1)
    # An input that is fixed at rest, as an integrator's is, can only be clipped.
    movable = np.flatnonzero(lengths > 1e-9 * np.linalg.norm(directions, axis=0).min()).tolist()
    if not movable:
        return w
    directions = directions / lengths.max()
    lengths, matrix = lengths[movable] / lengths.max(), DM(rows[movable] / lengths[movable, None])
    u = w[[len(directions) - m + i for i in movable], 0]
    below, above = (low[movable] - u) / lengths, (high[movable] - u) / lengths
    solver = ca.conic("target", "qrqp", {"h": DM.eye(m).sparsity(), "a": matrix.sparsity()}, _QUIET)

    def shortest(below: MX, above: MX) -> MX:
        v = solver(h=DM.eye(m), a=matrix, lba=below, uba=above)["x"]
        violation = largest(ca.vertcat(below - matrix @ v, matrix @ v - above))
        return ca.if_else(ca.logic_and(all_finite(v), violation < 1e-6 * (1 + ca.norm_1(v))), v, 0)

    beyond = ca.logic_and(all_finite(u), largest(ca.vertcat(below, -above)) > 0)
    return w + DM(directions) @ only_if(beyond, "limited", shortest, MX.zeros(m), below, above)
