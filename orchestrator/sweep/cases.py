"""The numbered cases of a sweep: grid points, times draws, times controllers."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from orchestrator.correlations import correlated_shares, correlation_matrix, mixing
from orchestrator.distributions import parse_distribution
from orchestrator.errors import InputError, located, suggest
from orchestrator.master.system import local, owner
from orchestrator.runs.plugins.choice import loop_of
from orchestrator.study import Document

MAX_CASES = 10_000_000
MAX_TRACED = 1000
"""For each controller, about this many cases keep their course over time, for the bands."""

Method = Literal["latin-hypercube", "random", "sobol"]
SEED_KEY = "simulation.seed"


@dataclass(frozen=True)
class Settings:
    """What a sweep varies."""

    samples: int | None = None
    grid: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    controllers: Sequence[str] = ()
    method: str = "latin-hypercube"
    vary_noise: bool = False


@dataclass(frozen=True)
class Case:
    """One run of a sweep."""

    number: int
    controller: str | None
    varied: Mapping[str, Any]
    """The values that make this case, under their names in cases.csv."""
    changes: Mapping[str, Any]
    """The same values, under their keys in the study."""
    traced: bool = False


class Cases:
    """Makes any case from its number, so that a sweep never holds them all.

    `undrawn` are uncertain parameters of nominal models, which the plants do not have.
    """

    def __init__(self, document: Document, settings: Settings, undrawn: Sequence[str] = ()) -> None:
        self.document, self.settings = document, settings
        with located(document.label):
            self.controllers = _controllers(document, settings.controllers)
            _check(document, settings)
        self._draws = settings.samples or 1
        self._shape = tuple(len(values) for values in settings.grid.values())
        self.count = math.prod(self._shape) * self._draws * len(self.controllers)
        if self.count > MAX_CASES:
            raise InputError(
                f"this sweep has {self.count:,} cases; the limit is {MAX_CASES:,}.",
                fix="Take fewer samples, or a coarser grid.",
            )
        drawn = [name for name in document.spec.uncertain if name not in undrawn]
        self.uncertain = drawn if settings.samples else []
        if settings.samples and not drawn and not settings.vary_noise:
            raise InputError(
                "there is nothing to draw: only the nominal models have these parameters.",
                place=f"{document.label}: uncertain",
                fix="Name them as the plant names its own, or use --vary-noise.",
            )
        self._quantiles = lru_cache(maxsize=len(self.uncertain) + 1)(self._all_quantiles)

    def __getitem__(self, number: int) -> Case:
        shared, controller = divmod(number, len(self.controllers))
        point, draw = divmod(shared, self._draws)
        indices = np.unravel_index(point, self._shape) if self._shape else ()
        axes = self.settings.grid.items()
        varied = {key: values[int(at)] for (key, values), at in zip(axes, indices, strict=True)}
        if self.settings.vary_noise:
            varied[SEED_KEY] = self.document.spec.simulation.seed + draw
        changes = dict(varied)
        for column, name in enumerate(self.uncertain):
            text = changes.get(f"uncertain.{name}", self.document.spec.uncertain[name])
            varied[name] = changes[actual_key(name)] = float(self._quantiles(column, text)[draw])
        # Steps of the golden ratio pick evenly, and keep time with no axis of a grid.
        share = MAX_TRACED * len(self.controllers) / self.count
        traced = (shared * 0.6180339887498949) % 1 < share
        return Case(number, self.controllers[controller], varied, changes, traced)

    def at(self, indices: Mapping[str, int], draw: int = 0) -> Iterator[Case]:
        """Yield each controller's case at a grid point; an axis not named is at its first value."""
        place = [indices.get(key, 0) for key in self.settings.grid]
        point = int(np.ravel_multi_index(place, self._shape)) if place else 0
        first = (point * self._draws + draw) * len(self.controllers)
        return (self[first + offset] for offset in range(len(self.controllers)))

    def _all_quantiles(self, column: int, text: str) -> NDArray[np.float64]:
        return parse_distribution(text).quantile(self._shares[:, column])

    @cached_property
    def _shares(self) -> NDArray[np.float64]:
        """The draws as shares within (0, 1): (draws, uncertain parameters)."""
        generator = np.random.default_rng([self.document.spec.simulation.seed, 0x5EED])
        shares = generator.random((self._draws, len(self.uncertain)))
        if self.settings.method == "latin-hypercube":  # SciPy's would take half a second to import
            strata = generator.random(shares.shape).argsort(axis=0)
            shares = (strata + shares) / self._draws
        elif self.settings.method == "sobol":
            from scipy.stats import qmc

            with warnings.catch_warnings():  # the docs say that a power of two is best
                warnings.simplefilter("ignore", UserWarning)
                shares = qmc.Sobol(len(self.uncertain), seed=generator).random(self._draws)
        shares, spec = shares.clip(1e-12, 1 - 1e-12), self.document.spec
        every = {name: parse_distribution(text) for name, text in spec.uncertain.items()}
        if (matrix := correlation_matrix(every, spec.correlations)) is None:
            return shares
        kept = [list(every).index(name) for name in self.uncertain]
        drawn = {name: every[name] for name in self.uncertain}
        return correlated_shares(shares, mixing(drawn, matrix[np.ix_(kept, kept)]))


def actual_key(name: str) -> str:
    """Return the study key that an uncertain parameter is drawn into."""
    return f"plants.{owner(name)}.actual.{local(name)}"


def _controllers(document: Document, named: Sequence[str]) -> Sequence[str | None]:
    names = [text.rpartition("=")[2] for text in named]
    for name in names:
        loop_of(document.spec, name)
    return list(dict.fromkeys(names or document.spec.controllers)) or [None]


def _check(document: Document, settings: Settings) -> None:
    if settings.method not in get_args(Method):
        raise InputError(
            f'there is no method "{settings.method}".',
            fix=suggest(settings.method, get_args(Method)),
        )
    for key, values in settings.grid.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"the grid's {key} needs a list of values, not {values!r}.")
    if settings.samples is None:
        if not settings.grid or settings.vary_noise:
            raise InputError(
                "the sweep varies nothing." if not settings.grid else "the noise varies by sample.",
                fix="Give a number of samples (--samples N), a grid (--grid KEY=A,B,C) or both.",
            )
        return
    if not isinstance(settings.samples, int) or settings.samples < 1:
        raise InputError(f"samples must be a whole number above 0, not {settings.samples!r}.")
    if not document.spec.uncertain and not settings.vary_noise:
        raise InputError(
            "there is nothing to draw samples from.",
            place="uncertain",
            fix='Add [uncertain], such as "tanks.k2" = "uniform(2.7, 3.3)", or use --vary-noise.',
        )
    drawn = [*map(actual_key, document.spec.uncertain), *[SEED_KEY] * settings.vary_noise]
    if any(key.startswith("correlations") for key in settings.grid):
        raise InputError("the draws are the same all over a grid, so correlations cannot be on it.")
    if clash := settings.grid.keys() & drawn:
        raise InputError(f"{min(clash)} is both drawn and on the grid.", fix="Choose one.")
