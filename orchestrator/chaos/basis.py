"""The polynomials in several independent random variables that an expansion is written in."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from math import prod

import numpy as np
from numpy.typing import NDArray

from orchestrator.chaos.polynomials import Family, product

Term = tuple[int, ...]
"""A polynomial of the basis, as its degree in each random variable."""
Support = frozenset[int]
"""The random variables that something depends on."""


@dataclass(frozen=True)
class Basis:
    """All products of one polynomial from each family, up to the total degree `order`."""

    families: tuple[Family, ...]
    order: int

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The polynomials, by degree. Within a degree, mixed ones come before pure powers."""
        variables = range(len(self.families))
        terms = (
            tuple(factors.count(i) for i in variables)
            for degree in range(self.order + 1)
            for factors in combinations_with_replacement(variables, degree)
        )
        return tuple(sorted(terms, key=lambda term: (sum(term), max(term))))

    @cached_property
    def norms(self) -> NDArray[np.float64]:
        """E[phi_i^2]. The variance is the sum of c_i^2 norms[i] over i > 0."""
        return np.array([prod(map(_norm, self.families, term)) for term in self.terms])

    def within(self, support: Support) -> Iterator[tuple[int, Term]]:
        """Yield the number and term of each polynomial that has no other random variables."""
        for number, term in enumerate(self.terms):
            if all(i in support for i, degree in enumerate(term) if degree):
                yield number, term

    def product(self, first: Term, second: Term, limit: float) -> dict[Term, float]:
        """Return the coefficients of a product of two polynomials, up to the degree `limit`."""
        partial: dict[Term, float] = {(): 1.0}
        for family, i, j in zip(self.families, first, second, strict=True):
            factors = product(family, i, j) if i and j else {i + j: 1.0}
            partial = {
                (*head, k): value * factor
                for head, value in partial.items()
                for k, factor in factors.items()
                if sum(head) + k <= limit
            }
        return partial

    def tensor(self, *indices: int) -> float:
        """Return E[phi_i phi_j ... phi_k] / E[phi_k^2]: the tensors C_ijk, D_ijlk and so on."""
        first, *others, last = (self.terms[index] for index in indices)
        series = {first: 1.0}
        for other in others:
            before, series = series, {}
            for term, value in before.items():
                for result, factor in self.product(term, other, np.inf).items():
                    series[result] = series.get(result, 0.0) + value * factor
        return series.get(last, 0.0)


def _norm(family: Family, degree: int) -> float:
    return family.norm(degree) if degree else 1.0
