"""An expansion's error, estimated against the original model.

The original is simulated at a few probes: values of the parameters from a Latin hypercube, none of
them a quadrature node. The expansion's polynomial is evaluated at the same values. The root mean
square e(t) of the differences bounds the error of both the mean and the standard deviation. It is
measured against the spread s(t) of the probes, or a quarter of its largest value if that is more.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import comb
from time import process_time

import numpy as np

from orchestrator.chaos.expansion import Expansion, Recipe
from orchestrator.chaos.germs import germ_quantile, parameter_series, polynomial_values
from orchestrator.chaos.polynomials import Array
from orchestrator.errors import InputError
from orchestrator.model import Dynamics, Model, dynamics
from orchestrator.model.simulation import simulate

PROBES = 16
TOLERANCE = 0.2
"""The error, as a share of the spread, from which an expansion is off."""
AIM = 0.05
"""The error that a chosen order keeps under, if one can."""

_ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20)
_MOST_STATES, _MOST_IMPLICIT = 400, 24
"""Of an order that is tried. Each implicit unknown adds to one dense block of equations."""
_PATIENCE = 10.0
"""The seconds of processor time after which no further order is tried."""
_RESOLUTION = 1e-5
"""Of a variable's size. A spread below this is lost in the integration."""


@dataclass(frozen=True, eq=False)
class Trial:
    """What the models are put through."""

    times: Array
    inputs: Mapping[str, Array] = field(default_factory=dict)
    """The value that each is held at from each time on. The others keep their start values."""
    start: Mapping[str, float] | None = None
    """The original's first state, the same for all plants; None for the model's own start."""


@dataclass(frozen=True)
class Discrepancy:
    """How far one variable is off in a trial."""

    share: float = 0.0
    """The largest error, as a share of the spread; infinite if the expansion diverges."""
    variable: str = ""
    since: float = np.nan
    """When it first exceeds the tolerance."""
    error: float = 0.0
    spread: float = 0.0


class Audit:
    """Checks the expansions of one recipe. `settings` are values for their parameters, by name."""

    def __init__(self, recipe: Recipe, settings: Mapping[str, float] | None = None) -> None:
        self._recipe, self._settings = recipe, dict(settings or {})
        self._expansions: dict[int, Expansion] = {}
        self._truths: dict[Trial, Array] = {}

    def warning(self, expansion: Expansion, trials: Sequence[Trial]) -> str | None:
        """Return what is wrong with an expansion and what would do, or None if it is sound."""
        order = expansion.basis.order
        self._expansions[order] = expansion
        if not order or (found := self.discrepancy(order, trials)).share <= TOLERANCE:
            return None
        size = f"its error reaches {found.error:.3g}, where the spread is {found.spread:.3g}"
        better = self._first_within(self._shares(trials, above=order))
        if better is not None:
            fix = f"Order {better} would do."
        elif self._recipe.taylor is not None:
            fix = "No order would do with these Taylor polynomials. Do without them."
        else:
            fix = (
                f"No order up to {max(self._expansions)} would do. Narrow the distributions, "
                "shorten the time, or sweep the plant itself."
            )
        return (
            f"the expansion of order {order} is off in {found.variable} from t = "
            f"{found.since:.6g}: against {PROBES} runs of the original model, "
            f"{size if np.isfinite(found.share) else 'it diverges'}. {fix}"
        )

    def best_order(self, trials: Sequence[Trial]) -> int:
        """Return the lowest order that is accurate, else one that would do, else the least bad."""
        shares = self._shares(trials, above=0)
        return self._first_within(shares) or min(shares, key=shares.__getitem__, default=1)

    def discrepancy(self, order: int, trials: Sequence[Trial]) -> Discrepancy:
        """Return that of the variable that is off first or, if none is, of the worst."""
        found = [each for trial in trials for each in self._discrepancies(order, trial)]
        if off := [each for each in found if each.share > TOLERANCE]:
            return min(off, key=lambda each: (each.since, -each.share))
        return max(found, key=lambda each: each.share, default=Discrepancy())

    def _shares(self, trials: Sequence[Trial], above: int) -> dict[int, float]:
        """Try ever higher orders, until one is accurate or too large."""
        shares: dict[int, float] = {}
        began = process_time()
        for order in (each for each in _ORDERS if each > above):
            if (shares or above) and (
                not self._is_small(order) or process_time() - began > _PATIENCE
            ):
                break
            try:
                shares[order] = self.discrepancy(order, trials).share
            except InputError:  # it is beyond a limit, or fails at its start
                break
            if shares[order] <= AIM:
                break
        return shares

    def _is_small(self, order: int) -> bool:
        model, terms = self._recipe.model, comb(len(self._recipe.uncertain) + order, order)
        implicit = len(model.algebraics) + model.initial.unknowns.numel()
        return terms * len(model.states) <= _MOST_STATES and terms * implicit <= _MOST_IMPLICIT

    @staticmethod
    def _first_within(shares: Mapping[int, float]) -> int | None:
        within = (order for most in (AIM, TOLERANCE) for order, it in shares.items() if it <= most)
        return next(within, None)

    def _expansion(self, order: int) -> Expansion:
        if order not in self._expansions:
            self._expansions[order] = self._recipe.expand(order)
        return self._expansions[order]

    def _discrepancies(self, order: int, trial: Trial) -> Iterator[Discrepancy]:
        expansion, names = self._expansion(order), self._variables
        if trial not in self._truths:
            runs = [self._run(model, names, trial, trial.start) for model in self._probe_models]
            self._truths[trial] = np.stack(runs, axis=-1)
        truths = np.ma.masked_invalid(self._truths[trial])  # (times, variables, probes)
        outputs = [each for name in names for each in expansion.coefficients(name)]
        start = trial.start and {f"{name}_c0": value for name, value in trial.start.items()}
        coefficients = self._run(self._set(expansion.model), outputs, trial, start)
        basis = expansion.basis
        polynomials = polynomial_values(basis.families, list(basis.terms), self._germs)
        with np.errstate(all="ignore"):
            guesses = coefficients.reshape(*truths.shape[:2], -1) @ polynomials
            wrong = np.nan_to_num(guesses, nan=np.inf, posinf=np.inf) - truths.filled(0)
            squares = np.where(truths.mask, 0, wrong**2).sum(axis=-1)
            errors = np.sqrt(squares / np.maximum(truths.count(axis=-1), 1))
        spreads, sizes = truths.std(axis=-1).filled(0), np.abs(truths.filled(0)).max(axis=(0, 2))
        least = np.maximum(spreads.max(axis=0) / 4, _RESOLUTION * sizes / AIM + 1e-12)
        shares = errors / np.maximum(spreads, least)
        for column, name in enumerate(names):
            worst, off = np.argmax(shares[:, column]), shares[:, column] > TOLERANCE
            at = worst, column
            yield Discrepancy(
                shares[at], name, trial.times[np.argmax(off)], errors[at], spreads[at]
            )

    @cached_property
    def _variables(self) -> list[str]:
        return [each.name for each in self._recipe.model.outputs]

    @cached_property
    def _germs(self) -> Array:
        families, _ = parameter_series(self._recipe.uncertain, self._recipe.mixing, 1)
        generator = np.random.default_rng(0)
        strata = [generator.permutation(PROBES) for _ in families]
        return np.column_stack(
            [
                germ_quantile(it, (at + 0.47) / PROBES)
                for it, at in zip(families, strata, strict=True)
            ]
        )

    @cached_property
    def _probe_models(self) -> list[Model]:
        """The original at each probe. A coefficient among the settings moves the probes too."""
        recipe = self._recipe
        families, series = parameter_series(recipe.uncertain, recipe.mixing, 20)
        basis = self._expansions[min(filter(None, self._expansions))].basis
        values = {}
        for name, given in series.items():
            stated = {it: self._settings.get(f"{name}_c{n}") for n, it in enumerate(basis.terms)}
            given = given | {term: it for term, it in stated.items() if it is not None}
            polynomials = polynomial_values(families, list(given), self._germs)
            values[name] = np.array(list(given.values())) @ polynomials
        model = self._set(recipe.model)
        return [model.with_values({k: v[i] for k, v in values.items()}) for i in range(PROBES)]

    def _set(self, model: Model) -> Model:
        settable = {each.name for each in model.parameters}
        return model.with_values({k: v for k, v in self._settings.items() if k in settable})

    @staticmethod
    def _run(
        model: Model, outputs: list[str], trial: Trial, start: Mapping[str, float] | None
    ) -> Array:
        inputs = np.array(list(trial.inputs.values())).reshape(-1, len(trial.times)).T
        try:
            model = model.with_values(dict(zip(trial.inputs, inputs[0].tolist(), strict=True)))
            system: Dynamics = dynamics(model, list(trial.inputs), outputs, trial.times[0])
        except InputError:  # the equations have no solution at the start
            return np.full((len(trial.times), len(outputs)), np.nan)
        first = [start.get(each.name, 0.0) for each in system.states] if start else system.x_start
        return simulate(system, trial.times, inputs, np.array(first, dtype=float))


def settling_trial(model: Model) -> Trial:
    """Return a trial from a model's start that lasts four of its slowest time constants."""
    from casadi import Function, jacobian

    system = dynamics(model, [], [])
    t, x, u = system.derivatives.sx_in()
    at_start = Function("jacobian", [t, x, u], [jacobian(system.derivatives(t, x, u), x)])
    a = at_start(0, system.x_start, []).full()
    if not a.size:
        return Trial(np.array([0.0, 1.0]))
    rates = np.abs(np.linalg.eigvals(a).real) if np.isfinite(a).all() else np.zeros(1)
    if rates.min() <= 1e-9 * np.abs(np.nan_to_num(a)).max():
        raise InputError(
            f"{model.name} has no time in which it settles from its start.",
            fix="Say for how long the expansion must hold, with --stop-time.",
        )
    return Trial(np.linspace(0, 4 / rates.min(), 401))
