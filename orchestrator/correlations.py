"""Correlations between normally distributed parameters."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orchestrator.distributions import Distribution, Normal
from orchestrator.errors import InputError, suggest

Array = NDArray[np.float64]

_ROUNDING = 1e-10


def correlation_matrix(
    uncertain: Mapping[str, Distribution], table: Mapping[str, Mapping[str, float]]
) -> Array | None:
    """Return the matrix of `{ first = { second = value } }`, ordered as `uncertain`.

    It is None where no pair is correlated.
    """
    names = list(uncertain)
    given: dict[frozenset[str], float] = {}
    matrix = np.eye(len(names))
    for first, row in table.items():
        for second, value in row.items():
            for name in (name for name in (first, second) if name not in uncertain):
                raise InputError(f'"{name}" is not uncertain.', fix=suggest(name, names))
            if first == second and value != 1:
                raise InputError(f'the correlation of "{first}" with itself is 1.')
            if given.setdefault(frozenset((first, second)), value) != value:
                raise InputError(
                    f'"{first}" and "{second}" are given two correlations.', fix="Remove one."
                )
            i, j = names.index(first), names.index(second)
            matrix[i, j] = matrix[j, i] = value
    if (matrix == np.eye(len(names))).all():
        return None
    mixing(uncertain, matrix)
    return matrix


def mixing(uncertain: Mapping[str, Distribution], correlation: ArrayLike | None) -> Array:
    """Return the lower triangular L with L L' = correlation, or refuse a matrix that has none.

    The i-th parameter is its mean + its std * (L xi)_i, for independent standard normal xi.
    """
    count = len(uncertain)
    matrix = np.eye(count) if correlation is None else np.asarray(correlation, dtype=float)
    if matrix.shape != (count, count) or not np.allclose(matrix, matrix.T):
        raise InputError(f"the correlations must be a symmetric matrix of {count} by {count}.")
    for (name, distribution), row in zip(uncertain.items(), matrix, strict=True):
        if np.count_nonzero(row) > 1 and not isinstance(distribution, Normal):
            raise InputError(
                f'"{name}" is {distribution}, and only normal distributions can be correlated.',
                fix=f"Write normal({distribution.mean:.6g}, {distribution.std:.6g}).",
            )
    # Cholesky's method, which goes on past a parameter that the earlier ones fix wholly.
    factor = np.zeros((count, count))
    for j in range(count):
        left = matrix[j:, j] - factor[j:, :j] @ factor[j, :j]
        if left[0] > _ROUNDING:
            factor[j:, j] = left / np.sqrt(left[0])
    if not np.allclose(factor @ factor.T, matrix, atol=1e-5) or not np.allclose(np.diag(matrix), 1):
        raise InputError(
            "these correlations contradict each other: their matrix is not positive semidefinite.",
            fix="Keep each within -1 to 1. If A follows B, and B follows C, A must follow C.",
        )
    return factor


def correlated_shares(shares: Array, factor: Array) -> Array:
    """Return independent shares within (0, 1), (draws, parameters), as correlated ones."""
    from scipy.special import ndtr, ndtri

    mixed = ndtr(ndtri(shares) @ factor.T).clip(1e-12, 1 - 1e-12)
    return np.where(np.diag(factor) == 1, shares, mixed)
