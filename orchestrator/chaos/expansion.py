"""The polynomial-chaos expansion of a Model: what may be asked for, and what comes of it."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import casadi
import numpy as np
from numpy.typing import ArrayLike

from orchestrator.chaos.basis import Basis
from orchestrator.chaos.galerkin import Galerkin
from orchestrator.chaos.germs import parameter_series
from orchestrator.chaos.limits import MAX_TAYLOR_ORDER, Budget
from orchestrator.chaos.pedigree import by_spelling, spelling, with_pedigree
from orchestrator.chaos.polynomials import Array
from orchestrator.chaos.taylor import polynomial_model
from orchestrator.correlations import mixing
from orchestrator.distributions import Distribution, parse_distribution
from orchestrator.errors import InputError, suggest
from orchestrator.model import Model, Variable, stack, without_events
from orchestrator.model.expressions import column
from orchestrator.model.writer import start_values, write_modelica


@dataclass(frozen=True, eq=False)
class Expansion:
    """A deterministic model of the coefficients `X_c0`, `X_c1`, ..., `X_mean` and `X_std`."""

    model: Model
    basis: Basis
    warnings: tuple[str, ...]
    """What is doubtful at the start already. The model's assertions watch the rest of a run."""
    _notes: tuple[str, ...] = field(repr=False)
    _labels: Callable[[], Iterable[Variable]] = field(repr=False)
    recipe: "Recipe" = field(repr=False)

    def coefficients(self, name: str) -> list[str]:
        """Return the names of the coefficients of an output or a state, in the basis' order."""
        return [f"{name}_c{number}" for number in range(len(self.basis.terms))]

    def modelica(self, name: str, prefix: str = "") -> str:
        """Return the model as the Modelica class `name`. `prefix` is dropped from its variables."""
        text = write_modelica(
            self.model, name, notes=self._notes, labels=self._labels(), prefix=prefix
        )
        return with_pedigree(text, {"order": self.basis.order, **self.recipe.content(prefix)})


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that an expansion is made from, but its order."""

    model: Model
    """The original, with the outputs to expand, and its uncertain parameters at their means."""
    uncertain: Mapping[str, Distribution]
    mixing: Array
    """The Cholesky factor of their correlations."""
    taylor: int | None
    taylor_point: Mapping[str, float]

    def content(self, prefix: str) -> dict[str, Any]:
        """Return the recipe as JSON can hold it, with `prefix` dropped from its names."""
        return {
            "original": write_modelica(self.model, "Original", prefix=prefix),
            "uncertain": {k.removeprefix(prefix): str(v) for k, v in self.uncertain.items()},
            "mixing": self.mixing.tolist(),
            "taylor": self.taylor,
            "taylor_point": {k.removeprefix(prefix): v for k, v in self.taylor_point.items()},
        }

    @classmethod
    def of(cls, content: Mapping[str, Any], original: Model) -> "Recipe":
        """Return the recipe of some `content`, whose original has been read."""
        own = by_spelling(original.variables)
        return cls(
            original,
            {own[spelling(k)]: parse_distribution(v) for k, v in content["uncertain"].items()},
            np.array(content["mixing"], dtype=float),
            content["taylor"],
            {own[spelling(k)]: v for k, v in content["taylor_point"].items()},
        )

    def expand(self, order: int, sensitivities: bool = False) -> Expansion:
        """Return the expansion of an order."""
        source, uncertain, taylor, point = (
            self.model,
            self.uncertain,
            self.taylor,
            self.taylor_point,
        )
        _check_orders(order, taylor, point)
        variables = {*source.states, *source.algebraics, *source.outputs}
        budget = Budget(len(uncertain), order, len(variables))
        if taylor is not None:
            source = polynomial_model(
                without_events(source), list(uncertain), taylor, point, budget.spend
            )
        families, series = parameter_series(uncertain, self.mixing, order)
        basis = Basis(families, order)
        galerkin = Galerkin(source, basis, series, budget.spend)
        description = f"{source.name}, expanded in polynomial chaos of order {order}"
        expanded = replace(galerkin.model(sensitivities), description=description)
        expanded = _with_unique_names(expanded, source)
        notes = tuple(_notes(basis, self))
        return Expansion(expanded, basis, _check_start(expanded), notes, galerkin.labels, self)


def expand(
    model: Model,
    uncertain: Mapping[str, Distribution],
    order: int,
    *,
    taylor: int | None = None,
    taylor_point: Mapping[str, float] | None = None,
    outputs: Sequence[str] | None = None,
    correlation: ArrayLike | None = None,
    sensitivities: bool = False,
) -> Expansion:
    """Return the Galerkin projection of a model whose parameters have the given distributions.

    - `order` is the polynomials' total degree.
    - `taylor` first replaces each function that is no polynomial by its Taylor polynomial of that
      order, around the start or `taylor_point`.
    - `outputs` default to the model's, else its states.
    - `correlation` is a matrix, ordered as `uncertain`, between normal distributions.
    - `sensitivities` adds the total Sobol index of each output X in each parameter P, `X_sobol_P`.
    """
    _check_orders(order, taylor, taylor_point)
    without_events(model)
    _check_uncertain(model, uncertain)
    factor = mixing(uncertain, correlation)
    if sensitivities and np.count_nonzero(factor) > np.count_nonzero(np.diag(factor)):
        raise InputError(
            "correlated parameters cause a variance together, so they have no Sobol indices.",
            fix="Do without the correlations, or without the sensitivities.",
        )
    source = _with_outputs(model, outputs).with_values({k: v.mean for k, v in uncertain.items()})
    return Recipe(source, dict(uncertain), factor, taylor, taylor_point or {}).expand(
        order, sensitivities
    )


def _check_orders(order: int, taylor: int | None, point: Mapping[str, float] | None) -> None:
    if order < 0:
        raise InputError(f"the order is {order}.", fix="Give 0 or more; 2 or 3 suits most plants.")
    if taylor is not None and not 1 <= taylor <= MAX_TAYLOR_ORDER:
        raise InputError(
            f"the Taylor order is {taylor}.",
            fix=f"Give 1 to {MAX_TAYLOR_ORDER}, or none to project the true equations.",
        )
    if point and taylor is None:
        raise InputError("there is a Taylor point but no Taylor order.", fix="Give both.")


def _check_uncertain(model: Model, uncertain: Mapping[str, Distribution]) -> None:
    free = [each.name for each in model.parameters if each.type == "Real"]
    if not uncertain:
        raise InputError("no parameter is uncertain.", fix="Give at least one a distribution.")
    for name in uncertain:
        if name in free:
            continue
        variable = model.variables.get(name.removesuffix(".start"))
        if variable is None:
            raise InputError(f'"{name}" is no parameter of {model.name}.', fix=suggest(name, free))
        what, fix = _why_certain(model, variable)
        raise InputError(f'"{name}" cannot be uncertain: it is {what}.', fix=fix)


def _why_certain(model: Model, variable: Variable) -> tuple[str, str]:
    if variable.type != "Real":
        return f"of type {variable.type}", "Only Real parameters can have a distribution."
    if variable.role == "structural":
        return "fixed when the model is read", "Declare it as a parameter that is not final."
    if variable.role == "parameter":
        return (
            "calculated from other parameters",
            "Make those uncertain, or set it in the plant's `parameters`.",
        )
    if variable in model.inputs:
        return "an input", "Multiply it by a parameter, or add one to it, and make that uncertain."
    start = model.initial.states[model.states.index(variable)] if variable in model.states else None
    if names := [each.name for each in model.parameters if _uses(start, each)]:
        return "a state", f"For an uncertain start value, name {' or '.join(names[:3])}."
    return "a variable", "For an uncertain start, set it by a parameter, as in x(start = x0)."


def _uses(expression: casadi.SX | None, parameter: Variable) -> bool:
    return expression is not None and casadi.depends_on(expression, parameter.value)


def _with_outputs(model: Model, names: Sequence[str] | None) -> Model:
    """Return the model with just these outputs. A parameter or an input cannot become one."""
    chosen = set(model.outputs or model.states if names is None else map(model.variable, names))
    for each in chosen.intersection((*model.parameters, *model.inputs)):
        raise InputError(f'"{each.name}" is set from outside, so it cannot be an output.')

    def marked(group: tuple[Variable, ...]) -> tuple[Variable, ...]:
        return tuple(
            replace(each, role="output" if each in chosen else "local")
            if each in chosen or each.role == "output"
            else each
            for each in group
        )

    return replace(
        model,
        states=marked(model.states),
        algebraics=marked(model.algebraics),
        defined=marked(model.defined),
    )


def _with_unique_names(model: Model, source: Model) -> Model:
    """A parameter `T_mean` beside a state `T` gives way, and becomes `T_mean_`."""
    groups = (model.parameters, model.inputs, model.states, model.algebraics, model.defined)
    counts = Counter(each.name for group in groups for each in group)
    for each in model.inputs:
        if counts[each.name] > 1:
            raise InputError(
                f'the input "{each.name}" has a name that the expansion needs.', fix="Rename it."
            )

    kept = {each.value.element_hash() for each in source.parameters}

    def renamed(parameter: Variable) -> Variable:
        name = parameter.name
        while counts[name] > (name == parameter.name) and parameter.value.element_hash() in kept:
            name += "_"
        return replace(parameter, name=name)

    return replace(model, parameters=tuple(map(renamed, model.parameters)))


def _check_start(model: Model) -> tuple[str, ...]:
    """Refuse a model that fails where it starts, and return its warnings there."""
    model = without_events(model)
    guessed = casadi.vertcat(stack(model.algebraics), model.initial.unknowns)
    if model.initial.unknowns.numel():
        guessed = casadi.vertcat(guessed, stack(model.states))
    known = [each for each in model.assertions if not casadi.depends_on(each.condition, guessed)]
    holds = start_values(model, column(each.condition for each in known))
    failed = [each for each, held in zip(known, holds, strict=True) if not held]
    for each in failed:
        if not each.warning:
            raise InputError(f"{model.name} cannot be expanded. {each.message}", place=each.place)
    return tuple(dict.fromkeys(each.message for each in failed))


def _notes(basis: Basis, recipe: Recipe) -> Iterator[str]:
    uncertain, taylor, point = recipe.uncertain, recipe.taylor, recipe.taylor_point
    yield "A variable X of the source is the sum of X_ci * phi_i, with"
    for number, term in enumerate(basis.terms):
        factors = (f"P{degree}(xi{i})" for i, degree in enumerate(term, start=1) if degree)
        yield f"  phi_{number} = {' '.join(factors) or 1}, of mean square {basis.norms[number]:.6g}"
    for i, (name, distribution) in enumerate(uncertain.items(), start=1):
        yield f"xi{i} stands for {name} ~ {distribution}, with {basis.families[i - 1]} polynomials."
        if recipe.mixing[i - 1, : i - 1].any():
            mix = (f"{it:+.6g} xi{j}" for j, it in enumerate(recipe.mixing[i - 1], 1) if it)
            yield f"  It is correlated: it lies {' '.join(mix)} standard deviations off its mean."
    if taylor is not None:
        given = "".join(f", {name} = {value:g}" for name, value in point.items())
        yield f"Functions are Taylor polynomials of order {taylor} around the start values{given}."
