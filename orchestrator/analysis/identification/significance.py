"""Whether a richer model fits better than chance would have it."""

import numpy as np

from orchestrator.analysis.linear_model import Array

_FEWEST_SAMPLES = 8


def is_better(errors: Array, rival: Array, extra: int, floor: float) -> bool:
    """Say whether `errors`, (rows, outputs), beat the rival's by what `extra` parameters cost.

    This is Schwarz's criterion. Errors below `floor` count as none, and errors that vary slowly,
    as those of a nonlinear plant do, count as few samples.
    """
    power, rival_power = (np.mean(each**2, axis=0) + floor**2 for each in (errors, rival))
    likeness = np.clip((np.mean(errors[1:] * errors[:-1], axis=0) + floor**2) / power, 0, 1)
    samples = np.maximum(len(errors) * (1 - likeness) / (1 + likeness), _FEWEST_SAMPLES)
    return bool(samples @ np.log(rival_power / power) > extra * np.log(samples.sum()))
