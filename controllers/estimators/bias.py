"""The model runs beside the plant, and their difference is added to the whole prediction."""

from functools import partial

from casadi import MX, Function, if_else

from orchestrator import InputError, Task

from ..sampled import SampledPlant
from ..sampled.sizes import Array, spectral_radius
from .disturbances import at_outputs
from .estimator import Estimator, Update


def bias_estimator(task: Task, plant: SampledPlant) -> Estimator:
    """Return the estimator that corrects the outputs and never the state."""
    if (growth := spectral_radius(plant.tangent.a)) > 1 + 1e-6:
        raise InputError(
            f'"bias" runs the model uncorrected, and this plant is unstable: a difference from '
            f"it would grow {growth:.4g} times each sample.",
            place="estimator",
            fix='Use "kalman" or "state".',
        )
    biases = at_outputs(task, plant)
    return Estimator("bias", plant, biases, len(biases.names), biases.sizes, partial(_step, task))


def _step(task: Task, estimator: Estimator) -> tuple[Function, Array]:
    update = Update(task, estimator)
    state, _, _ = update.predicted()
    error, _, present = update.innovation(state)
    bias = if_else(present, error, update.last["disturbance"])
    return update.finished({"state": state, "disturbance": bias}, MX(*state.shape), bias, {})
