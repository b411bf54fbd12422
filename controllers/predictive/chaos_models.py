"""The models that `pct_nmpc` estimates and predicts with, all made from the task's Model."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from casadi import DM, SX, chol, triu, triu2symm, vertcat

from orchestrator import Distribution, InputError, Task
from orchestrator.chaos import Expansion, expand
from orchestrator.chaos.expansion import Recipe
from orchestrator.model import Dynamics, Model, Variable

from ..sampled.learning import Learnt, loop_dynamics
from ..sampled.sizes import Array

_TRACE = 1e-12
"""A share that changes no result."""
_COEFFICIENT = re.compile(r"(.+)_c(0|[1-9]\d*)")


@dataclass(frozen=True, eq=False)
class ChaosModels:
    """An expansion, as differential equations with the task's inputs."""

    expansion: Expansion
    variables: tuple[str, ...]
    """Those whose statistics are predicted."""
    predicting: Dynamics
    """Gives the mean of each measurement, then the other coefficients of `variables`."""
    means: Dynamics
    """The same states, with the mean of each measurement as its outputs."""
    central: Dynamics
    """The plant whose uncertain parameters are all at their means."""
    checks: Dynamics
    """The same states, with an output for each assertion: 0 where the expansion is in doubt."""
    modelica: str
    learnt: Learnt
    held: tuple[str, ...]
    """The last states of `predicting`: the learnt parameters, or their coefficients."""

    def read(self, y: SX, offset: SX) -> tuple[SX, dict[str, SX]]:
        """Return the measurements' corrected means, and the outputs of `predicting` by name."""
        count = offset.numel()
        y = vertcat(y[:count, 0] + offset, y[count:, 0])
        return y[:count, 0], {each.name: y[i] for i, each in enumerate(self.predicting.outputs)}

    def variance(self, named: Mapping[str, SX], variable: str) -> SX:
        """Return a variable's variance; 0 for a measured input."""
        spread = self.spread(named, variable)
        return spread.T @ spread

    def spread(self, named: Mapping[str, SX], variable: str) -> SX:
        """Return the terms whose squares sum to a variable's variance."""
        if variable not in self.variables:
            return SX(0, 1)
        coefficients = vertcat(*(named[name] for name in self.expansion.coefficients(variable)))
        return (coefficients * np.sqrt(self.expansion.basis.norms))[1:, 0]

    def centred(self, state: SX) -> SX:
        """Return the coefficients that have a state of `central` as their mean, and no spread."""
        owners, numbers = self._owners()
        return vertcat(
            DM(0, 1), *(0 if n else state[i] for i, n in zip(owners, numbers, strict=True))
        )

    def start(self, state: SX, covariance: SX) -> SX:
        """Return `centred`, with the spread that is left in the parameters that are being learnt.

        Each keeps the shape of its distribution, about its estimate.
        """
        first, basis, uncertain = (
            self.centred(state),
            self.expansion.basis,
            self.expansion.recipe.uncertain,
        )
        names = [name for name in uncertain if name in self.learnt.names and uncertain[name].std]
        places = [self.learnt.names.index(name) for name in names]
        if not names:
            return first
        least = np.diag(_TRACE * np.diag(self.learnt.covariance)[places])
        root = chol(triu2symm(triu(covariance[places, places])) + least).T
        for index, each in enumerate(self.predicting.states):
            name, _, number = each.name.rpartition("_c")
            if each.name not in self.held or name not in names or number == "0":
                continue
            germ, row = list(uncertain)[np.argmax(basis.terms[int(number)])], names.index(name)
            if germ == name:
                prior = (
                    uncertain[name].std
                    * self.expansion.recipe.mixing.diagonal()[list(uncertain).index(name)]
                )
                first[index] = each.start * root[row, row] / prior if prior else 0
            elif germ in names:
                first[index] = root[row, names.index(germ)] / np.sqrt(basis.norms[int(number)])
        return first

    def sizes(self, central: Array) -> Array:
        """Return each coefficient's typical size: what spreads its state by that state's size."""
        owners, numbers = self._owners()
        return central[owners] / np.sqrt(np.maximum(self.expansion.basis.norms[numbers], 1))

    def sized_means(self, central: Array) -> Dynamics:
        """Return `means` with sizes on its states: left to itself, no spread would have no size."""
        sizes = np.nextafter(self.sizes(central), np.inf)  # a nominal of exactly 1 means "unknown"
        states = zip(self.means.states, sizes.tolist(), strict=True)
        return replace(self.means, states=tuple(replace(x, nominal=size) for x, size in states))

    def _owners(self) -> tuple[list[int], list[int]]:
        index = {each.name: i for i, each in enumerate(self.central.states)}
        names = (each.name for each in self.predicting.states)
        parts = [(it, "", "0") if it in self.learnt.names else it.rpartition("_c") for it in names]
        return [index[name] for name, _, _ in parts], [int(number) for _, _, number in parts]


def owner(model: Model, name: str) -> str | None:
    """Return the variable that a name such as `tanks.h1_c1` is a coefficient of, if it is one."""
    found = _COEFFICIENT.fullmatch(name)
    return (
        found[1] if found and found[1] in model.variables and name not in model.variables else None
    )


def recipe_of(
    task: Task,
    more: Sequence[str],
    taylor: int | None,
    taylor_point: Mapping[str, float] | None,
    learnt: Learnt,
) -> Recipe:
    """Return how to expand the task's model, with statistics for the measurements and `more`."""
    uncertain = _uncertain(task, _plants(task))
    places = [list(task.uncertain).index(name) for name in uncertain]
    given = {each.name for each in (*task.model.inputs, *task.model.parameters)}
    recipe = expand(
        task.model,
        uncertain,
        0,
        taylor=taylor,
        taylor_point=taylor_point,
        outputs=[*(each for each in task.measure if each not in given), *more],
        correlation=None if task.correlation is None else task.correlation[np.ix_(places, places)],
    ).recipe
    # What is learnt of parameters correlates them, so each needs a term in the others' germs.
    is_learnt = np.isin(list(uncertain), learnt.names)
    mixing = recipe.mixing + _TRACE * np.tril(np.outer(is_learnt, is_learnt), -1)
    return replace(recipe, mixing=mixing)


def chaos_models(task: Task, recipe: Recipe, order: int, learnt: Learnt) -> ChaosModels:
    """Return the models of an expansion of this order."""
    model, plants = task.model, _plants(task)
    outputs = [each.name for each in recipe.model.outputs]
    variables = tuple(dict.fromkeys((*filter(outputs.__contains__, task.measure), *outputs)))
    means = [f"{name}_c0" if name in variables else name for name in task.measure]

    def held_in(expanded: Model) -> list[str]:
        """Return the learnt parameters, or their coefficients where they are uncertain."""
        own = {it.name: owner(model, it.name) or it.name for it in expanded.parameters}
        return [it for name in learnt.names for it in own if own[it] == name]

    def ode(expanded: Model, outputs: Sequence[str]) -> Dynamics:
        return loop_dynamics(task, expanded, outputs, held_in(expanded))

    expansion = recipe.expand(order)
    nominal = ode(model, task.measure) if learnt.names else task.dynamics
    at_means = all(model.variable(k).start == v.mean for k, v in recipe.uncertain.items())
    if recipe.taylor is None and at_means:
        central = nominal
    else:
        central = ode(recipe.expand(0).model, means)
        central = replace(central, states=nominal.states, outputs=nominal.outputs)
    coefficients = (each for name in variables for each in expansion.coefficients(name))
    checks = tuple(
        Variable(f"assertion {i}", each.condition, description=each.message)
        for i, each in enumerate(expansion.model.assertions)
    )
    return ChaosModels(
        expansion,
        variables,
        predicting=ode(expansion.model, list(dict.fromkeys((*means, *coefficients)))),
        means=replace(ode(expansion.model, means), outputs=nominal.outputs),
        central=central,
        checks=ode(replace(expansion.model, defined=checks), [each.name for each in checks]),
        modelica=expansion.modelica("ChaosModel", f"{min(plants)}." if len(plants) == 1 else ""),
        learnt=learnt,
        held=tuple(held_in(expansion.model)),
    )


def _plants(task: Task) -> set[str]:
    return {name.partition(".")[0] for name in task.model.variables}


def _uncertain(task: Task, plants: Collection[str]) -> dict[str, Distribution]:
    """Return the study's uncertain parameters, without those of plants outside the loop."""
    uncertain = {k: v for k, v in task.uncertain.items() if k.partition(".")[0] in plants}
    if not uncertain:
        raise InputError(
            "pct_nmpc needs an uncertain parameter in the loop's plants, and the study has none.",
            fix='Add [uncertain] with "PLANT.PARAMETER" = "uniform(low, high)", or use nmpc.',
        )
    return uncertain
