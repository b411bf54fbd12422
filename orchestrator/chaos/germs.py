"""The uncertain parameters as series in independent random variables, the germs."""

from collections.abc import Mapping

import numpy as np

from orchestrator.chaos.basis import Term
from orchestrator.chaos.polynomials import Array, Family, Jacobi, Laguerre, represent
from orchestrator.distributions import Beta, Distribution, Gamma, Normal

Coefficients = dict[Term, float]


def parameter_series(
    uncertain: Mapping[str, Distribution], mixing: Array, order: int
) -> tuple[tuple[Family, ...], dict[str, Coefficients]]:
    """Return each germ's polynomials, and each parameter's coefficients up to `order`.

    `mixing` is the Cholesky factor of the correlations: a normal parameter is linear in its own
    germ and in those of the earlier parameters that it is correlated with.
    """

    def term(germ: int, degree: int) -> Term:
        return tuple(degree * (index == germ) for index in range(len(uncertain)))

    families, series = [], {}
    for own, (name, distribution) in enumerate(uncertain.items()):
        family, values = represent(distribution, order)
        families.append(family)
        series[name] = {term(own, degree): value for degree, value in enumerate(values)}
        if order and mixing[own, :own].any():
            shares = enumerate(mixing[own, : own + 1].tolist())
            series[name] |= {term(i, 1): values[1] * it for i, it in shares if it or i == own}
    return tuple(families), series


def germ_quantile(family: Family, shares: Array) -> Array:
    """Return the values of a family's random variable below which these shares of it lie."""
    match family:
        case Jacobi(alpha, beta):
            return Beta(float(beta) + 1, float(alpha) + 1, -1, 1).quantile(shares)
        case Laguerre(alpha):
            return Gamma(float(alpha) + 1, 1).quantile(shares)
    return Normal(0, 1).quantile(shares)


def polynomial_values(families: tuple[Family, ...], terms: list[Term], germs: Array) -> Array:
    """Return the polynomials at some points (points, germs), as (terms, points)."""
    degree = max(max(term) for term in terms)
    tables = [family.values(degree, at) for family, at in zip(families, germs.T, strict=True)]
    return np.array([np.prod([tables[i][n] for i, n in enumerate(it)], axis=0) for it in terms])
