"""The probability distributions that an uncertain parameter may have."""

import math
import re
from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass, fields

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orchestrator.errors import InputError, suggest

__all__ = ["Beta", "Distribution", "Gamma", "LogNormal", "Normal", "Uniform", "parse_distribution"]

MAX_TEXT_LENGTH = 500

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Distribution(ABC):
    """The distribution of one real value. `str()` gives what `parse_distribution` reads."""

    def __post_init__(self) -> None:
        for each in fields(self):
            self._require(math.isfinite(getattr(self, each.name)), f"{each.name} must be finite")
        self._check()
        try:
            representable = math.isfinite(self.mean) and math.isfinite(self.std)
        except OverflowError:
            representable = False
        self._require(representable, "the mean or the spread is too large for a number")

    def __str__(self) -> str:
        numbers = (repr(float(value)).removesuffix(".0") for value in astuple(self))
        return f"{type(self).__name__.lower()}({', '.join(numbers)})"

    @property
    @abstractmethod
    def mean(self) -> float:
        """The expected value."""

    @property
    @abstractmethod
    def std(self) -> float:
        """The standard deviation."""

    def quantile(self, shares: ArrayLike) -> Array:
        """Return the values below which the given shares, each within (0, 1), of all draws lie."""
        return self._quantile(np.asarray(shares, dtype=float))

    @abstractmethod
    def _quantile(self, shares: Array) -> Array: ...

    @abstractmethod
    def _check(self) -> None: ...

    def _require(self, holds: bool, rule: str) -> None:
        if not holds:
            raise InputError(f"in {self}, {rule}.", fix=f"The form is {_form(type(self))}.")


@dataclass(frozen=True)
class Uniform(Distribution):
    """Evenly spread between two values."""

    low: float
    high: float

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    @property
    def std(self) -> float:
        return (self.high - self.low) / math.sqrt(12)

    def _quantile(self, shares: Array) -> Array:
        return self.low + (self.high - self.low) * shares

    def _check(self) -> None:
        self._require(self.low <= self.high, "low must not be above high")


@dataclass(frozen=True)
class Normal(Distribution):
    """The Gaussian with mean `mu` and standard deviation `sigma`."""

    mu: float
    sigma: float

    @property
    def mean(self) -> float:
        return self.mu

    @property
    def std(self) -> float:
        return self.sigma

    def _quantile(self, shares: Array) -> Array:
        from scipy.special import ndtri

        return self.mu + self.sigma * ndtri(shares)

    def _check(self) -> None:
        self._require(self.sigma >= 0, "the standard deviation must not be negative")


@dataclass(frozen=True)
class Beta(Distribution):
    """The beta distribution with shapes `a` and `b`, stretched over [low, high]."""

    a: float
    b: float
    low: float
    high: float

    @property
    def mean(self) -> float:
        return self.low + (self.high - self.low) * self.a / (self.a + self.b)

    @property
    def std(self) -> float:
        total = self.a + self.b
        return (self.high - self.low) * math.sqrt(self.a / total * self.b / total / (total + 1))

    def _quantile(self, shares: Array) -> Array:
        from scipy.special import betaincinv

        return self.low + (self.high - self.low) * betaincinv(self.a, self.b, shares)

    def _check(self) -> None:
        self._require(self.a > 0 and self.b > 0, "a and b must be above 0")
        self._require(self.low <= self.high, "low must not be above high")


@dataclass(frozen=True)
class Gamma(Distribution):
    """The gamma distribution, whose mean is `shape * scale`."""

    shape: float
    scale: float

    @property
    def mean(self) -> float:
        return self.shape * self.scale

    @property
    def std(self) -> float:
        return math.sqrt(self.shape) * self.scale

    def _quantile(self, shares: Array) -> Array:
        from scipy.special import gammaincinv

        return self.scale * gammaincinv(self.shape, shares)

    def _check(self) -> None:
        self._require(self.shape > 0 and self.scale > 0, "shape and scale must be above 0")


@dataclass(frozen=True)
class LogNormal(Distribution):
    """A value whose natural logarithm is normal(mu, sigma)."""

    mu: float
    sigma: float

    @property
    def mean(self) -> float:
        return math.exp(self.mu + self.sigma**2 / 2)

    @property
    def std(self) -> float:
        return self.mean * math.sqrt(math.expm1(self.sigma**2))

    def _quantile(self, shares: Array) -> Array:
        return np.exp(Normal(self.mu, self.sigma).quantile(shares))

    def _check(self) -> None:
        self._require(self.sigma >= 0, "sigma must not be negative")


_KINDS: dict[str, type[Distribution]] = {
    kind.__name__.lower(): kind for kind in (Uniform, Normal, Beta, Gamma, LogNormal)
}


def _form(kind: type[Distribution]) -> str:
    arguments = "mean, std" if kind is Normal else ", ".join(each.name for each in fields(kind))
    return f"{kind.__name__.lower()}({arguments})"


def parse_distribution(text: str) -> Distribution:
    """Return the distribution that a text such as "uniform(2.7, 3.3)" names."""
    forms = f"Write one of: {', '.join(map(_form, _KINDS.values()))}."
    call = re.fullmatch(r"(\w+)\s*\((.*)\)", text.strip()) if len(text) <= MAX_TEXT_LENGTH else None
    if call is None:
        raise InputError(f'"{text[:60]}" is not a distribution.', fix=forms)
    name, arguments = call.groups()
    kind = _KINDS.get(name.lower())
    if kind is None:
        nearest = suggest(name, _KINDS)
        fix = f"{nearest} {forms}" if nearest.startswith("Did") else forms
        raise InputError(f'there is no distribution "{name}".', fix=fix)
    try:
        numbers = [float(argument) for argument in arguments.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != len(fields(kind)):
        raise InputError(
            f'"{text}" needs {len(fields(kind))} numbers.', fix=f"The form is {_form(kind)}."
        )
    return kind(*numbers)
