"""Ranks, null spaces and least squares that do not depend on the units of rows and columns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from orchestrator.analysis.linear_model import Array

RANK_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Decomposition:
    """The singular value decomposition of diag(rows) matrix diag(columns)."""

    rows: Array
    columns: Array
    left: NDArray
    values: Array
    right: NDArray
    rank: int

    def solve(self, target: NDArray) -> NDArray:
        """Return an x for which matrix @ x is `target`, or as near as can be."""
        k = self.rank
        inverse = self.right[:, :k] / self.values[:k] @ self.left[:, :k].conj().T
        return (self.columns[:, None] * inverse * self.rows) @ target

    @property
    def null(self) -> NDArray:
        """Columns v with matrix @ v = 0."""
        return self.columns[:, None] * _cleaned(self.right[:, self.rank :])

    @property
    def left_null(self) -> NDArray:
        """Rows w with w @ matrix = 0."""
        return _cleaned(self.left[:, self.rank :]).conj().T * self.rows


def decompose(
    matrix: NDArray, sizes: Array | None = None, tolerance: float = RANK_TOLERANCE
) -> Decomposition:
    """Scale and decompose a matrix.

    `sizes` holds the size of the terms that each entry is the sum of, so that what is left of a
    cancellation is not taken for a small number in other units.
    """
    sizes = np.abs(matrix) if sizes is None else sizes
    ones = (np.ones(matrix.shape[0]), np.ones(matrix.shape[1]))
    best = None
    # No scaling can show a rank that is not there, so the higher of two is the truer.
    for start in (_geometric_scales(sizes), ones):
        rows, columns = _equilibrated(sizes, *start)
        left, values, right = np.linalg.svd(rows[:, None] * matrix * columns)
        rank = int(np.sum(values > tolerance))
        if best is None or rank > best.rank:
            best = Decomposition(rows, columns, left, values, right.conj().T, rank)
        if rank == len(values):
            break
    assert best is not None
    return best


def _geometric_scales(sizes: Array) -> tuple[Array, Array]:
    """Return the scales that bring the logarithms of the entries nearest to zero."""
    present = (sizes > 0).astype(float)
    logarithms = np.log(np.where(sizes > 0, sizes, 1.0))
    normal = np.block([[np.diag(present.sum(1)), present], [present.T, np.diag(present.sum(0))]])
    sums = np.concatenate([logarithms.sum(1), logarithms.sum(0)])
    exponents = np.linalg.solve(normal + 1e-9 * np.eye(len(sums)), -sums)
    scales = np.exp(np.clip(exponents, -150, 150))
    return scales[: len(sizes)], scales[len(sizes) :]


def _equilibrated(sizes: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Return scales that make the largest entry of every row and column about 1."""
    for _ in range(12):
        scaled = rows[:, None] * sizes * columns
        by_row, by_column = scaled.max(1, initial=0.0), scaled.max(0, initial=0.0)
        rows = rows / np.sqrt(np.where(by_row > 0, by_row, 1.0))
        columns = columns / np.sqrt(np.where(by_column > 0, by_column, 1.0))
    return rows, columns


def _cleaned(unit_vectors: NDArray) -> NDArray:
    return np.where(np.abs(unit_vectors) > 1e-13, unit_vectors, 0)
