"""The classical orthogonal polynomials of one random variable, and their Gauss rules."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from math import factorial, prod

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orchestrator.distributions import Beta, Distribution, Gamma, LogNormal, Normal, Uniform

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Family(ABC):
    """Polynomials phi_n = leading(n) p_n, where p_(n+1) = (x - shift(n)) p_n - weight(n) p_(n-1).

    The recurrence is rational, so that products are exact and their zeros are true zeros.
    """

    @abstractmethod
    def shift(self, n: int) -> Fraction: ...

    @abstractmethod
    def weight(self, n: int) -> Fraction: ...

    @abstractmethod
    def leading(self, n: int) -> Fraction: ...

    def norm(self, n: int) -> float:
        """Return E[phi_n^2]."""
        return float(self.leading(n) ** 2 * prod(self.weight(i) for i in range(1, n + 1)))

    def values(self, degree: int, x: ArrayLike) -> Array:
        """Return phi_0 to phi_degree at the points, (degree + 1, points)."""
        x = np.asarray(x, dtype=float)
        monic = [np.ones_like(x), x - float(self.shift(0))]
        for n in range(1, degree):
            monic.append(
                (x - float(self.shift(n))) * monic[n] - float(self.weight(n)) * monic[n - 1]
            )
        return np.array([float(self.leading(n)) * monic[n] for n in range(degree + 1)])

    def gauss(self, points: int) -> tuple[Array, Array]:
        """Return the nodes and weights that give the mean of any polynomial below 2 `points`."""
        shifts = [float(self.shift(n)) for n in range(points)]
        couplings = np.sqrt([float(self.weight(n)) for n in range(1, points)])
        nodes = np.linalg.eigvalsh(np.diag(shifts) + np.diag(couplings, -1))
        if not any(shifts):
            nodes = (nodes - nodes[::-1]) / 2  # symmetric to the last bit, with a true 0
        norms = np.array([self.norm(n) for n in range(points)])
        return nodes, 1 / (self.values(points - 1, nodes) ** 2 / norms[:, None]).sum(axis=0)


@dataclass(frozen=True)
class Jacobi(Family):
    """For the density (1 - x)^alpha (1 + x)^beta on [-1, 1]. Legendre's have both at 0."""

    alpha: Fraction
    beta: Fraction

    def __str__(self) -> str:
        if self.alpha == self.beta == 0:
            return "Legendre"
        return f"Jacobi({float(self.alpha):g}, {float(self.beta):g})"

    def shift(self, n: int) -> Fraction:
        m = 2 * n + self.alpha + self.beta
        return (self.beta - self.alpha) / (m + 2) * ((self.alpha + self.beta) / m if n else 1)

    def weight(self, n: int) -> Fraction:
        m = 2 * n + self.alpha + self.beta
        last = (m - n) / (m - 1) if n > 1 else 1
        return 4 * n * (n + self.alpha) * (n + self.beta) / (m**2 * (m + 1)) * last

    def leading(self, n: int) -> Fraction:
        rising = prod(self.alpha + self.beta + n + i for i in range(1, n + 1))
        return Fraction(rising, 2**n * factorial(n))


@dataclass(frozen=True)
class Hermite(Family):
    """The probabilists' polynomials, for the standard normal density."""

    def __str__(self) -> str:
        return "Hermite"

    def shift(self, n: int) -> Fraction:
        return Fraction(0)

    def weight(self, n: int) -> Fraction:
        return Fraction(n)

    def leading(self, n: int) -> Fraction:
        return Fraction(1)


@dataclass(frozen=True)
class Laguerre(Family):
    """For the density x^alpha exp(-x) on x > 0."""

    alpha: Fraction

    def __str__(self) -> str:
        return f"Laguerre({float(self.alpha):g})"

    def shift(self, n: int) -> Fraction:
        return 2 * n + self.alpha + 1

    def weight(self, n: int) -> Fraction:
        return n * (n + self.alpha)

    def leading(self, n: int) -> Fraction:
        return Fraction((-1) ** n, factorial(n))


def represent(distribution: Distribution, order: int) -> tuple[Family, list[float]]:
    """Return the distribution's polynomials, and its coefficients in them up to `order`."""
    family: Family
    match distribution:
        case Uniform(low, high):
            family, spread = Jacobi(Fraction(0), Fraction(0)), [_width(low, high) / 2]
        case Beta(a, b, low, high):
            family, spread = Jacobi(Fraction(b) - 1, Fraction(a) - 1), [_width(low, high) / (a + b)]
        case Gamma(shape, scale):
            family, spread = Laguerre(Fraction(shape) - 1), [-scale]
        case Normal(_, sigma):
            family, spread = Hermite(), [sigma]
        case LogNormal(_, sigma):
            # The lognormal's own polynomials are not complete, so it is a series in Hermite's.
            family = Hermite()
            spread = [distribution.mean * sigma**n / factorial(n) for n in range(1, order + 1)]
        case _:
            raise TypeError(f"{distribution!r} has no polynomials")
    return family, [distribution.mean, *spread][: order + 1]


def _width(low: float, high: float) -> float:
    """Subtract as the user would, in decimals: 3.3 - 2.7 is 0.6, not 0.5999999999999996."""
    return float(Fraction(str(high)) - Fraction(str(low)))


@lru_cache(maxsize=4096)
def product(family: Family, i: int, j: int) -> dict[int, float]:
    """Return the coefficients, by degree, of phi_i phi_j."""
    before: dict[int, Fraction] = {}
    monic = {max(i, j): Fraction(1)}
    for n in range(min(i, j)):
        after = {k: -family.weight(n) * value for k, value in before.items()}
        for k, value in monic.items():
            after[k + 1] = after.get(k + 1, 0) + value
            after[k] = after.get(k, 0) + (family.shift(k) - family.shift(n)) * value
            after[k - 1] = after.get(k - 1, 0) + family.weight(k) * value
        before, monic = monic, after
    scale = family.leading(i) * family.leading(j)
    return {k: float(scale * monic[k] / family.leading(k)) for k in sorted(monic) if monic[k]}
