"""The model runs beside the plant, and their difference is added to the whole prediction."""

from casadi import MX, if_else

from orchestrator import InputError, Task

from ..sampled import SampledPlant
from ..sampled.sizes import spectral_radius
from .estimator import Estimator, Update, sensors_of


def bias_estimator(task: Task, plant: SampledPlant) -> Estimator:
    """Return the estimator that corrects the outputs and never the state."""
    if (growth := spectral_radius(plant.tangent.a)) > 1 + 1e-6:
        raise InputError(
            f'"bias" runs the model uncorrected, and this plant is unstable: a difference from '
            f"it would grow {growth:.4g} times each sample.",
            place="estimator",
            fix='Use "kalman" or "state".',
        )
    update = Update(task, plant, [task.measure[i] for i in sensors_of(task)])
    state, _, _ = update.predicted()
    error, _, present = update.innovation(state)
    bias = if_else(present, error, update.last["disturbance"])
    return update.estimator({"state": state, "disturbance": bias}, MX(*state.shape), bias, {})
