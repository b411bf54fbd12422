"""What a search varies, what it minimises, and what it must keep."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import exp, inf, isfinite, log, nan

import numpy as np

from orchestrator.errors import InputError, suggest

_CONSTRAINT = re.compile(r"\s*(.+?)\s*([<>]=?|[≤≥])\s*(\S+)\s*")


@dataclass(frozen=True)
class Range:
    """The values that an option may take. One that spans a decade is searched by its logarithm."""

    option: str
    low: float
    high: float
    whole: bool = False

    def __post_init__(self) -> None:
        if not -inf < self.low < self.high < inf:
            raise InputError(
                f"the range of {self.option} is {self.low:g} to {self.high:g}.",
                fix="Give two finite numbers, the lower first.",
            )

    @property
    def logarithmic(self) -> bool:
        """Whether equal ratios, and not equal differences, count alike."""
        small, large = sorted((abs(self.low), abs(self.high)))
        return self.low * self.high > 0 and large >= 10 * small

    def value(self, share: float) -> float:
        """Return the value at a share of the range, from 0 to 1, with digits that one can type."""
        if self.logarithmic:
            value = self.low * exp(share * log(self.high / self.low))
        else:
            value = self.low + share * (self.high - self.low)
        digits = 4 + max(0, round(np.log10(abs(value) / (self.high - self.low) + 1)))
        value = min(max(float(f"{value:.{digits}g}"), self.low), self.high)
        return round(value) if self.whole else float(value)

    def share(self, value: float) -> float:
        """Return where a value lies in the range."""
        if self.logarithmic:
            return log(value / self.low) / log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class Constraint:
    """sign * kpi <= sign * bound"""

    kpi: str
    sign: int
    bound: float

    def __str__(self) -> str:
        return f"{self.kpi} {'<=' if self.sign > 0 else '>='} {self.bound:g}"


@dataclass(frozen=True)
class Goal:
    """Minimise sign * kpi under constraints. Over draws, that is its mean, and their worst."""

    kpi: str
    sign: int
    constraints: tuple[Constraint, ...]

    @classmethod
    def read(
        cls,
        minimize: str | None,
        maximize: str | None,
        such_that: Iterable[str],
        known: Sequence[str],
    ) -> "Goal":
        """Return the goal that the user's words state, in the study's `known` KPIs."""
        if (minimize is None) == (maximize is None):
            raise InputError(
                "the search needs one goal.", fix="Give --minimize KPI or --maximize KPI."
            )
        constraints = tuple(_constraint(text, known) for text in such_that)
        return cls(_kpi(minimize or maximize or "", known), -1 if maximize else 1, constraints)

    def objective(self, draws: Sequence[Mapping[str, float]]) -> float:
        """Return the mean of the KPI. A draw that failed has none, which gives NaN."""
        return sum(draw.get(self.kpi, nan) for draw in draws) / len(draws)

    def worst(self, draws: Sequence[Mapping[str, float]]) -> list[float]:
        """Return each constraint's KPI in the draw that is nearest to violating it."""
        return [
            it.sign * float(np.max([it.sign * draw.get(it.kpi, nan) for draw in draws]))
            for it in self.constraints
        ]

    def scores(self, draws: Sequence[Mapping[str, float]]) -> list[float]:
        """Return what is to be minimised, and then what is to be at most 0."""
        pairs = zip(self.constraints, self.worst(draws), strict=True)
        return [self.sign * self.objective(draws), *(it.sign * (v - it.bound) for it, v in pairs)]


def parse_range(text: str) -> tuple[str, tuple[float, float]]:
    """Read OPTION=LOW:HIGH."""
    option, _, span = text.rpartition("=")
    try:
        low, high = map(float, span.split(":"))
        if not option.strip():
            raise ValueError
    except ValueError:
        fix = "Write OPTION=LOW:HIGH, such as kp=0.1:10."
        raise InputError(f'"{text}" cannot be read.', fix=fix) from None
    return option.strip().replace('"', ""), (low, high)


def _constraint(text: str, known: Sequence[str]) -> Constraint:
    parts = _CONSTRAINT.fullmatch(text)
    try:
        if not (parts and isfinite(bound := float(parts[3]))):
            raise ValueError
    except ValueError:
        fix = 'Write "KPI<=NUMBER" or "KPI>=NUMBER", in quotes.'
        raise InputError(f'"{text}" cannot be read.', fix=fix) from None
    return Constraint(_kpi(parts[1], known), 1 if parts[2][0] in "<≤" else -1, bound)


def _kpi(name: str, known: Sequence[str]) -> str:
    """A KPI may go by the end of its key, such as `iae`, if only one has that."""
    found = [name] if name in known else [key for key in known if key.endswith(f".{name}")]
    if len(found) > 1:
        raise InputError(f'"{name}" could be {" or ".join(found[:4])}.', fix="Write the whole key.")
    if not found:
        ends = [key.rpartition(".")[2] for key in known]
        fix = f"{suggest(name, [*known, *ends])} `zoh run` lists them all.".strip()
        raise InputError(f'there is no KPI "{name}".', fix=fix)
    return found[0]
