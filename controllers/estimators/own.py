"""A user's own estimator: a class that is built from the Task, and whose `step` gives the state."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from orchestrator import InputError, Sample, Task, suggest

from ..sampled import SampledPlant
from ..sampled.sizes import Array
from .disturbances import at_outputs
from .estimator import Estimator


def given_state(task: Task, plant: SampledPlant) -> Estimator:
    """Return the estimator that is told the state, and predicts whatever of it is left out."""
    sensors = at_outputs(task, plant)
    return Estimator("own", plant, sensors.pick([]), 0, sensors.sizes)


class OwnEstimator:
    """Runs the user's class, and checks what it returns."""

    def __init__(self, task: Task, kind: str | type, estimator: Estimator) -> None:
        from orchestrator.runs.plugins.loading import load_class

        found = load_class(kind, task.folder) if isinstance(kind, str) else kind
        if not callable(getattr(found, "step", None)):
            raise InputError(
                f"{found.__name__} has no method `step`.",
                place="estimator",
                fix="Add `def step(self, sample)`, which returns the states by name.",
            )
        self._own: Any = found(task)
        self._places = {name: i for i, name in enumerate(estimator.plant.tangent.states)}

    def __call__(self, sample: Sample) -> Array:
        """Return the state; NaN for each element that the user's class leaves to the model."""
        given, state = self._own.step(sample), np.full(len(self._places), np.nan)
        if not isinstance(given, Mapping):
            raise TypeError(
                f"the estimator returned {type(given).__name__}. It must return a dict with any of "
                f"the states: {', '.join(list(self._places)[:10])}."
            )
        for name, value in given.items():
            if name not in self._places:
                hint = suggest(str(name), self._places)
                raise ValueError(f'the estimator returned "{name}", which is no state. {hint}')
            state[self._places[name]] = value
        return state
