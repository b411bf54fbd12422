"""How a sample's solve ends. The numbers are those of the solver's `mpc_status`."""

from enum import IntEnum


class Status(IntEnum):
    """What the column `status` logs."""

    SOLVED = 0
    ITERATION_LIMIT = 1
    NO_STEP = 2
    UNDEFINED = 3
    NO_ESTIMATE = 4


REASONS = {
    Status.ITERATION_LIMIT: "the optimiser did not converge within max_iterations",
    Status.NO_STEP: "the optimiser found no step that improves the plan",
    Status.UNDEFINED: "the model could not be integrated over the horizon",
    Status.NO_ESTIMATE: "moving-horizon estimation failed, and the Kalman filter stood in",
}
