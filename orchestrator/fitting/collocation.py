"""Integrates all the intervals of a log at once, with exact sensitivities.

The method is Radau IIA with three stages: of order 5, and fit for stiff models. The stages K solve
K_i = x + h sum_j a_ij f(t + c_j h, K_j), and the implicit function theorem gives their Jacobians.
"""

import casadi as ca
import numpy as np
from casadi import SX, Function

from orchestrator.fitting.logs import Array

_NODES = np.array([(4 - np.sqrt(6)) / 10, (4 + np.sqrt(6)) / 10, 1.0])
_POWERS = np.arange(3)
_BUTCHER = (_NODES[:, None] ** (_POWERS + 1) / (_POWERS + 1)) @ np.linalg.inv(
    _NODES[:, None] ** _POWERS
)
_NEWTON_STEPS = 10
_HALVINGS = 5
_MOST_ENTRIES = 4_000_000
"""Of the Newton matrices that are held at once."""


class Batched:
    """A function of (t, x, u, p), with its Jacobian in (x, p), for many points at once.

    Where it is undefined for a state below zero, as a root of a noisy level is, that state is
    taken to be just above zero.
    """

    def __init__(self, arguments: list[SX], values: SX) -> None:
        _, x, _, p = arguments
        unknowns = ca.vertcat(x, p)
        plain = Function("plain", arguments, [values])
        operations = {plain.instruction_id(k) for k in range(plain.n_instructions())}
        if operations & {ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW, ca.OP_LOG}:
            raised = ca.substitute(values, x, ca.fmax(x, 1e-12))
            values = ca.if_else(ca.fabs(values) < np.inf, values, raised)
        # In reverse mode, the NaN of a branch that is not taken would leak.
        jacobian = ca.jacobian(values, unknowns, {"allow_reverse": False})
        self.size = values.numel()
        self._function = Function("rows", arguments, [ca.densify(ca.horzcat(values, jacobian).T)])
        self._mapped: dict[int, Function] = {}

    def __call__(self, t: Array, x: Array, u: Array, p: Array) -> tuple[Array, Array]:
        """Return the values, (points, size), and the Jacobians, (points, size, states + p)."""
        count = len(t)
        if count not in self._mapped:
            self._mapped[count] = self._function.map(count)
        result = np.zeros((count, self.size, 1 + x.shape[1] + len(p)))
        arguments = [np.ascontiguousarray(it, float) for it in (t, x, u, np.tile(p, (count, 1)))]
        buffer, evaluate = self._mapped[count].buffer()
        for index, argument in enumerate(arguments):
            buffer.set_arg(index, argument.ravel().data)
        buffer.set_res(0, result.ravel().data)
        evaluate()
        return result[..., 0], np.nan_to_num(result[..., 1:], nan=0.0, posinf=0.0, neginf=0.0)


def advance(
    rates: Batched,
    t: Array,
    h: Array,
    x: Array,
    u: Array,
    p: Array,
    sizes: Array,
    substeps: int,
    halvings: int = _HALVINGS,
) -> tuple[Array, Array]:
    """Return each row of `x` a time `h` later, and its Jacobian in (x, p); NaN where it fails."""
    rows, n = x.shape
    if not n:
        return x, np.zeros((rows, 0, len(p)))
    if rows > 1 and rows * (3 * n) ** 2 > _MOST_ENTRIES:
        halves = (slice(rows // 2), slice(rows // 2, None))
        parts = [
            advance(rates, t[i], h[i], x[i], u[i], p, sizes, substeps, halvings) for i in halves
        ]
        return np.concatenate([it[0] for it in parts]), np.concatenate([it[1] for it in parts])
    total, h = np.tile(np.eye(n, n + len(p)), (rows, 1, 1)), h / substeps
    for done in range(substeps):
        now = t + done * h
        reached, jacobian = _step(rates, now, h, x, u, p, sizes)
        # Where Newton's method fails, as when a reactor ignites, that row takes shorter steps.
        failed = np.flatnonzero(np.isnan(reached).any(axis=1) & np.isfinite(x).all(axis=1))
        if len(failed) and halvings:
            reached[failed], jacobian[failed] = advance(
                rates, now[failed], h[failed], x[failed], u[failed], p, sizes, 2, halvings - 1
            )
        x, total = reached, jacobian[..., :n] @ total
        total[..., n:] += jacobian[..., n:]
    return x, total


def _step(
    rates: Batched, t: Array, h: Array, x: Array, u: Array, p: Array, sizes: Array
) -> tuple[Array, Array]:
    rows, n = x.shape
    times, weights = t[:, None] + h[:, None] * _NODES, h[:, None, None] * _BUTCHER
    stages, changes = np.repeat(x[:, None], 3, axis=1), np.zeros(rows)
    jacobians, matrices = np.zeros((rows, 3, n, n + len(p))), np.zeros((rows, 3 * n, 3 * n))
    left = np.arange(rows)  # the rows that have yet to converge
    for _ in range(_NEWTON_STEPS):
        points, own = stages[left], weights[left]
        f, jacobian = rates(times[left].ravel(), points.reshape(-1, n), np.repeat(u[left], 3, 0), p)
        jacobians[left] = jacobian = jacobian.reshape(len(left), 3, n, -1)
        coupled = own[:, :, None, :, None] * jacobian[..., :n].transpose(0, 2, 1, 3)[:, None]
        matrices[left] = matrix = np.eye(3 * n) - coupled.reshape(-1, 3 * n, 3 * n)
        residual = points - x[left, None] - own @ f.reshape(points.shape)
        change = _solved(matrix, residual.reshape(-1, 3 * n, 1)).reshape(points.shape)
        stages[left], changes[left] = points - change, np.abs(change / sizes).max(axis=(1, 2))
        if not len(left := left[(changes[left] > 1e-7) & (changes[left] < 1e3)]):
            break
    direct = np.broadcast_to(np.eye(n), (rows, 3, n, n))
    forced = (weights @ jacobians[..., n:].reshape(rows, 3, -1)).reshape(rows, 3, n, -1)
    sides = np.concatenate([direct, forced], axis=-1).reshape(rows, 3 * n, -1)
    # At a kink Newton's method may hop for ever between two answers that are as good as equal.
    reached = np.where(changes[:, None] < 5e-2, stages[:, -1], np.nan)
    return reached, _solved(matrices, sides)[:, -n:]


def _solved(matrices: Array, sides: Array) -> Array:
    """Solve a stack of linear systems, with NaN for those that are singular."""
    try:
        return np.asarray(np.linalg.solve(matrices, sides), dtype=float)
    except np.linalg.LinAlgError:
        is_singular = (np.linalg.slogdet(matrices)[0] == 0)[:, None, None]
        regular = np.where(is_singular, np.eye(matrices.shape[1]), matrices)
        return np.where(is_singular, np.nan, np.linalg.solve(regular, sides))
