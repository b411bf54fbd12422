"""`pct_nmpc`: the optimiser of `nmpc`, on the polynomial-chaos expansion of the plant."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import sqrt
from statistics import NormalDist
from typing import Annotated, Any, Literal

import casadi as ca
import numpy as np
from casadi import SX
from pydantic import Field, FiniteFloat

from orchestrator import InputError, Law, Sample

from .estimators import Estimator
from .estimators.errors import prediction_variances
from .nmpc import NMPC
from .predictive import Prediction, Quantities, SoftLimit, by_name
from .predictive.chaos_audit import doubt_of_plans, doubt_of_run, sufficient_order
from .predictive.chaos_log import ChaosLog
from .predictive.chaos_models import ChaosModels, chaos_models, owner, recipe_of
from .predictive.horizon import DEFAULT_HORIZONS
from .predictive.prediction import Reading
from .predictive.tuning import Layer, Tuning, Weights
from .sampled import SampledPlant, nonlinear_plant
from .sampled.dead_time import undelayed
from .sampled.sizes import Array, spectral_radius
from .symbolic import Constants

_LEAST_SPREAD = 1e-6
"""Of an output's size. It keeps a standard deviation smooth where there is no spread."""
_MOST_AUDITED = 2000
"""The first samples of a run, over which an expansion beside the plant is checked."""
_SHARED_TABLES = ("weights", "limit_weights", "limit_linear_weights")
"""The options of `nmpc` that take coefficients too."""


@dataclass(eq=False, kw_only=True)
class PCTNMPC(NMPC):
    """Predicts the mean and spread of all plants that the study's `uncertain` table allows.

    With `estimator = "bias"` the expanded model runs beside the plant, and its spread lives on.
    Otherwise each sample starts the mean at the estimate, and the spread grows along the horizon.
    What is learnt of a parameter in `estimate` moves its distribution, and narrows it.

    Beside the options of `NMPC`:

    Args:
        order: The polynomials' degree; "auto" for the lowest that is accurate over the horizon.
        taylor: The order of the Taylor polynomials that first replace the model's functions.
        taylor_point: Where they are taken, by variable; by default at the start.
        confidence: The probability with which each output keeps each limit.
        bound: How that becomes a number of standard deviations.
        spread_weights: Of each named variable's variance.
        coefficient_limits: Soft limits on single coefficients, such as `tanks.h1_c1`.
        coefficient_setpoints: Their setpoints.
    """

    order: Annotated[int, Field(ge=0)] | Literal["auto"] = 2
    taylor: Annotated[int, Field(ge=1)] | None = None
    taylor_point: dict[str, FiniteFloat] | None = None
    confidence: Annotated[float, Field(ge=0.5, lt=1)] = 0.95
    bound: Literal["normal", "cantelli"] = "normal"
    spread_weights: Weights = None
    coefficient_limits: dict[str, Layer] | None = None
    coefficient_setpoints: dict[str, FiniteFloat] | None = None

    def __post_init__(self) -> None:
        if self.estimate and self.estimator == "bias":
            raise InputError(
                '"bias" learns nothing.', place="estimate", fix='Remove it, or use "kalman".'
            )
        self._check_coefficients()
        super().__post_init__()
        self.attach("ChaosModel.mo", self._models.modelica)
        self._warn_of_growth()
        self._inputs: list[Array] = []
        if self.order == "auto":
            self.log({"order": self._models.expansion.basis.order})
        self._log = ChaosLog(self._design.problem, self._models, restarts=self.estimator != "bias")

    def _warn_of_growth(self) -> None:
        problem = self._design.problem
        growth = np.log10(max(1, spectral_radius(problem.plant.tangent.a))) * problem.tuning.horizon
        if growth > 1 and self.order and (problem.tuning.limits or self.spread_weights):
            self.warn(
                "the plant is unstable, and the prediction has no feedback: its spread grows about "
                f"{10 ** min(growth, 99):.2g} times over the horizon, which makes pct_nmpc very "
                "cautious. A shorter horizon helps."
            )

    def prediction(self) -> Prediction:
        models = self._models
        if self.estimator == "bias":
            key = nonlinear_plant, models
            central = self.task.shared(key, lambda: nonlinear_plant(self.task, models.central))
            return Prediction(
                estimated=models.sized_means(undelayed(central).sizes.x),
                dynamics=models.predicting,
                sizes=np.copy,
            )
        return Prediction(
            estimated=models.central,
            dynamics=models.predicting,
            start=models.start,
            embed=models.centred,
            sizes=models.sizes,
        )

    def reading(self, prediction: Prediction, estimator: Estimator, tuning: Tuning) -> Reading:
        errors = prediction_variances(self.task, estimator)
        return replace(prediction, quantities=partial(self._costed, tuning, errors), is_curved=True)

    def tuning(self, plant: SampledPlant, **more: Any) -> Tuning:
        tables = {option: self._of_variables(option) for option in _SHARED_TABLES}
        return super().tuning(plant, **more, **tables)

    def step(self, sample: Sample) -> Array:
        move = super().step(sample)
        values, doubts = self._log.take(self._sampler.present, move, *self.planned())
        self.log(values)
        for doubt in doubts:
            self.warn(f"In the prediction: {doubt}")
        if self.estimator == "bias" and len(self._inputs) < _MOST_AUDITED:
            readings = self._sampler.present[
                self._design.problem.data.present_layout.span("disturbances")
            ]
            self._inputs.append(np.append(move, readings))
        return move

    def close(self) -> None:
        super().close()
        if self.estimator == "bias":
            doubt = doubt_of_run(self.task, self._models, self._inputs)
        else:
            doubt = doubt_of_plans(self._design.problem, self._models, self._plans.kept)
        if doubt:
            self.warn(doubt)

    def law(self) -> Law | None:
        """Return the law of `nmpc` on these models: `step` adds only logs to it."""
        return super().law()

    @cached_property
    def _models(self) -> ChaosModels:
        task, model = self.task, self.task.model
        more = list(by_name("spread_weights", self.spread_weights, list(model.variables)))
        more += filter(None, (owner(model, name) for name in self._keys()))
        horizon = self.horizon or DEFAULT_HORIZONS[0]

        def expanded() -> ChaosModels:
            recipe = recipe_of(task, more, self.taylor, self.taylor_point, self.learnt)
            order = sufficient_order(task, recipe, horizon) if self.order == "auto" else self.order
            return chaos_models(task, recipe, int(order), self.learnt)

        key = more, self.order, self.taylor, self.taylor_point, self.learnt.names
        return task.shared((chaos_models, repr(key), self.order == "auto" and horizon), expanded)

    def _keys(self) -> Iterator[str]:
        for option in (*_SHARED_TABLES, "coefficient_limits", "coefficient_setpoints"):
            yield from getattr(self, option) or ()

    def _of_coefficients(self, option: str) -> dict[str, float]:
        table = getattr(self, option) or {}
        return {name: value for name, value in table.items() if owner(self.task.model, name)}

    def _of_variables(self, option: str) -> dict[str, float]:
        table = getattr(self, option) or {}
        return {name: value for name, value in table.items() if not owner(self.task.model, name)}

    def _check_coefficients(self) -> None:
        models = self._models
        known = [each for name in models.variables for each in models.expansion.coefficients(name)]
        limited = by_name("coefficient_limits", self.coefficient_limits, known)
        setpoints = by_name("coefficient_setpoints", self.coefficient_setpoints, known)
        for name in by_name("weights", self._of_coefficients("weights"), known).keys() - setpoints:
            if name.endswith("_c0") and self._of_coefficients("weights")[name]:
                raise InputError(
                    f'"{name}" is a mean, and has a weight but no setpoint.',
                    place="weights",
                    fix=f'Give it one in coefficient_setpoints, or weigh "{name[:-3]}".',
                )
        for option in _SHARED_TABLES[1:]:
            by_name(option, self._of_coefficients(option), list(limited))

    def _costed(
        self, tuning: Tuning, errors: Array, y: SX, offset: SX, number: Constants
    ) -> Quantities:
        models = self._models
        means, named = models.read(y, offset)
        variances = ca.vertcat(*(models.variance(named, name) for name in self.task.measure))
        certain = number(errors + (_LEAST_SPREAD * tuning.sizes) ** 2)
        margin = number(self._deviations()) * ca.sqrt(variances + certain)
        setpoints = self.coefficient_setpoints or {}
        weights = dict.fromkeys(setpoints, 1.0) | self._of_coefficients("weights")
        residuals = ca.vertcat(
            SX(0, 1),
            *(
                number(sqrt(w)) * (named[k] - number(setpoints.get(k, 0)))
                for k, w in weights.items()
            ),
            *(
                number(sqrt(w)) * models.spread(named, k)
                for k, w in (self.spread_weights or {}).items()
            ),
        )
        return Quantities(
            means, means + margin, means - margin, residuals, list(self._limits(tuning, named))
        )

    def _deviations(self) -> float:
        """Return how many standard deviations the mean keeps away from a limit."""
        if self.bound == "cantelli":
            return sqrt(self.confidence / (1 - self.confidence))
        return NormalDist().inv_cdf(self.confidence)

    def _limits(self, tuning: Tuning, named: Mapping[str, SX]) -> Iterator[SoftLimit]:
        """A coefficient's limit weighs as that of its measurement, unless it is given a weight."""
        measured = dict(zip(self.task.measure, tuning.limit_weights.tolist(), strict=True))
        sizes = dict(zip(self.task.measure, tuning.sizes.tolist(), strict=True))
        for name, limit in (self.coefficient_limits or {}).items():
            default = (self.limit_weights or {}).get(name, measured.get(name.rpartition("_c")[0]))
            weight = default if limit.weight is None else limit.weight
            if weight is None:
                raise InputError(
                    f'"{name}" belongs to no measurement, so it has no default weight.',
                    place="coefficient_limits",
                    fix="Add weight = ... to its limits.",
                )
            linear = limit.linear_weight or (self.limit_linear_weights or {}).get(name, 0.0)
            size = sizes.get(name.rpartition("_c")[0], 1.0)
            yield SoftLimit(named[name], limit.min, limit.max, weight, linear, size)
