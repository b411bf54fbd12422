"""A linear model cut down to some of its states."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from orchestrator.analysis import LinearModel


def with_states(model: LinearModel, places: Sequence[int]) -> LinearModel:
    """Return the model with these states, and the others held at its operating point."""
    kept = np.array(places, dtype=int)
    return replace(
        model,
        a=model.a[np.ix_(kept, kept)],
        b=model.b[kept],
        c=model.c[:, kept],
        states=tuple(model.states[i] for i in kept),
        x0=model.x0[kept],
        drift=model.drift[kept],
    )
