"""What is known in advance of a run, as noise-free functions of time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

Vector = NDArray[np.float64]
Course = Callable[[Vector], Vector]
"""From times to the values at those times."""


@dataclass(frozen=True)
class Outlook:
    """The courses of a loop, each under the name of its signal or variable."""

    signals: Mapping[str, Course] = field(default_factory=dict)
    forecasts: Mapping[str, Course] = field(default_factory=dict)
    minima: Mapping[str, Course] = field(default_factory=dict)
    maxima: Mapping[str, Course] = field(default_factory=dict)
    """The limits that vary."""


def tabulate(
    courses: Mapping[str, Course], names: Sequence[str], otherwise: ArrayLike, times: ArrayLike
) -> Vector:
    """Return the values, (times, names). A name that has no course keeps its `otherwise`."""
    times = np.atleast_1d(np.asarray(times, dtype=float))
    values = np.full((len(times), len(names)), otherwise, dtype=float)
    for column, name in enumerate(names):
        if name in courses:
            values[:, column] = courses[name](times)
    return values
