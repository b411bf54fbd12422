"""`lqr`: the sampled-data linear-quadratic regulator, with setpoint tracking."""

from orchestrator import Controller, Law, Sample, Task
from orchestrator.analysis import load_linear

from .estimators import EstimatorName, KalmanOptions, build_estimator
from .optimal.cost import InputWeights, cost_of, riccati
from .optimal.regulator import Running, regulator
from .predictive.tuning import Weights
from .sampled import linear_plant, require_effect, require_stabilisable
from .sampled.dead_time import DelayedPlant
from .sampled.operating_point import without_constants
from .sampled.sizes import Array
from .symbolic import dense_function


class LQR(Controller):
    """u = us - K (x - xs), where (xs, us) is the steady state that meets the setpoints.

    K minimises the integral of the weighted squares of y - ys and u - us, for inputs that are held
    over the period. `gain` is K, (actuators, states), and `cost_to_go` the Riccati solution P.
    """

    infers = True

    def __init__(
        self,
        task: Task,
        *,
        weights: Weights = None,
        input_weights: InputWeights = None,
        estimator: EstimatorName = "kalman",
        kalman: KalmanOptions | None = None,
        model: str | None = None,
    ) -> None:
        task.require_real_actuators("lqr")
        saved = None if model is None else load_linear(task.folder / model)
        plant = linear_plant(task, saved)
        require_stabilisable(plant, len(task.actuate))
        require_effect(plant, task.actuate, task.controlled)
        observer = build_estimator(task, plant, estimator, kalman)
        cost = cost_of(task, plant.tangent, weights, input_weights)
        own = saved or without_constants(task.linear, task.linear.x0)[0]
        model_of = plant.tangent if isinstance(plant, DelayedPlant) else own
        actuated = model_of.select(task.actuate, task.measure)
        self.gain, self.cost_to_go = riccati(actuated, cost, task.period, plant.sizes)
        self._regulator = regulator(task, plant, observer, cost, self.gain)
        self._running = Running(self._regulator)

    def step(self, sample: Sample) -> Array:
        move, failed, *_ = self._running(sample.time, sample.y, sample.setpoint, sample.u)
        if failed[0]:
            self.flag_failure("the estimate is not finite")
        self.log(self._regulator.estimator.logged(self._running.memory))
        return move

    def law(self) -> Law:
        arguments = self._regulator.step.mx_in()
        results = self._regulator.step(*arguments)[:3]
        return Law(dense_function("lqr", arguments, results), self._regulator.estimator.memory)
