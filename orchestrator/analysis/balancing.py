"""A linear model in units that make its matrices well scaled, and with no needless states."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from orchestrator.analysis.linear_model import Array, LinearModel
from orchestrator.analysis.modes import rest_point, uncontrollable_modes, unobservable_modes


def minimal(model: LinearModel) -> LinearModel:
    """Return a well scaled model with the same transfer functions and the fewest states."""
    model = balanced(_connected(model))
    uncontrollable, unobservable = uncontrollable_modes(model), unobservable_modes(model)
    shift = rest_point(model) * np.eye(len(model.a))
    a, b, c = model.a - shift, model.b, model.c
    if uncontrollable:
        basis = _reached(a, b)
        a, b, c = basis.T @ a @ basis, basis.T @ b, c @ basis
    if unobservable:
        c = np.where(np.abs(c) > 1e-10 * np.abs(model.c).max(axis=1, keepdims=True), c, 0.0)
        basis = _reached(a.T, c.T)
        a, b, c = basis.T @ a @ basis, basis.T @ b, c @ basis
    return _with_matrices(model, a + shift[: len(a), : len(a)], b, c)


def balanced(model: LinearModel) -> LinearModel:
    """Return the model with its states scaled so that their units no longer matter."""
    from scipy.linalg import matrix_balance

    n = len(model.a)
    if not n:
        return model
    a = model.a - rest_point(model) * np.eye(n)
    scale = _geometric_state_scales(a, model.b, model.c)
    a, b, c = a * scale / scale[:, None], model.b / scale[:, None], model.c * scale
    # One more node stands for all inputs and outputs, so that every state lies on a cycle.
    graph = np.zeros((n + 1, n + 1))
    graph[:n, :n] = np.abs(a - np.diag(np.diag(a)))
    rate = np.exp(np.log(np.abs(a[a != 0])).mean()) if a.any() else 1.0
    graph[:n, n] = rate * np.linalg.norm(unit_columns(b), axis=1)
    graph[n, :n] = rate * np.linalg.norm(unit_columns(c.T), axis=1)
    scale = scale * matrix_balance(graph, permute=False, separate=True)[1][0][:n]
    a, b, c = model.a * (scale / scale[:, None]), model.b / scale[:, None], model.c * scale
    return replace(model, a=a, b=b, c=c, x0=model.x0 / scale, drift=model.drift / scale)


def unit_columns(matrix: Array) -> Array:
    """Return the matrix with each column that is not zero scaled to length 1."""
    lengths = np.linalg.norm(matrix, axis=0)
    return matrix / np.where(lengths > 0, lengths, 1.0)


def _geometric_state_scales(a: Array, b: Array, c: Array) -> Array:
    """Return the powers of two that bring the logarithms of all entries nearest to one value."""
    from scipy.sparse import coo_array

    n, m, p = len(a), b.shape[1], len(c)
    system = np.block([[a, b], [c, np.zeros((p, m))]])
    rows, columns = np.nonzero(system)
    # The unknowns are the exponents of the states, the inputs, the outputs and time.
    unknowns = [columns, np.where(rows < n, rows, rows + m), np.full(len(rows), n + m + p)]
    signs = np.repeat([1.0, -1.0, -1.0], len(rows))
    places = (np.tile(np.arange(len(rows)), 3), np.concatenate(unknowns))
    design = coo_array((signs, places), shape=(len(rows), n + m + p + 1)).tocsr()
    normal = (design.T @ design).toarray() + 1e-9 * np.eye(n + m + p + 1)
    exponents = np.linalg.solve(normal, -(design.T @ np.log2(np.abs(system[rows, columns]))))
    return 2.0 ** np.round(np.clip(exponents[:n], -200, 200))


def _connected(model: LinearModel) -> LinearModel:
    """Drop the states that lie on no path from an input to an output."""
    links = model.a != 0
    kept = _spread(links, model.b) & _spread(links.T, model.c.T)
    return _with_matrices(model, model.a[kept][:, kept], model.b[kept], model.c[:, kept])


def _spread(links: NDArray[np.bool_], entries: Array) -> NDArray[np.bool_]:
    reached = np.count_nonzero(entries, axis=1) > 0
    while (new := links[:, reached].any(axis=1) & ~reached).any():
        reached = reached | new
    return reached


def _reached(a: Array, b: Array) -> Array:
    """Return an orthonormal basis of the span of b, a b, a a b, ...: the staircase algorithm."""
    basis, block = np.zeros((len(a), 0)), unit_columns(b)
    while block.size and basis.shape[1] < len(a):
        for _ in range(2):  # once is not enough in floating point
            block = block - basis @ (basis.T @ block)
        directions, values, _ = np.linalg.svd(block, full_matrices=False)
        new = directions[:, values > 1e-10]
        basis, block = np.hstack([basis, new]), a @ new / (np.linalg.norm(a) or 1.0)
    return basis


def _with_matrices(model: LinearModel, a: Array, b: Array, c: Array) -> LinearModel:
    states, zero = tuple(f"x{i + 1}" for i in range(len(a))), np.zeros(len(a))
    return replace(model, a=a, b=b, c=c, states=states, x0=zero, drift=zero)
