"""The models that `pct_nmpc` estimates and predicts with, all made from the task's Model."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from casadi import DM, SX, vertcat

from orchestrator import Distribution, InputError, Task
from orchestrator.chaos import Expansion, expand
from orchestrator.model import Dynamics, Model, Variable, dynamics

from ..sampled.sizes import Array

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
        parts = [each.name.rpartition("_c") for each in self.predicting.states]
        return [index[name] for name, _, _ in parts], [int(number) for _, _, number in parts]


def owner(model: Model, name: str) -> str | None:
    """Return the variable that a name such as `tanks.h1_c1` is a coefficient of, if it is one."""
    found = _COEFFICIENT.fullmatch(name)
    return (
        found[1] if found and found[1] in model.variables and name not in model.variables else None
    )


def chaos_models(
    task: Task,
    more: Sequence[str],
    order: int,
    taylor: int | None,
    taylor_point: Mapping[str, float] | None,
) -> ChaosModels:
    """Expand the task's model, with statistics for the measurements and for `more` variables."""
    model = task.model
    plants = {name.partition(".")[0] for name in model.variables}
    uncertain = _uncertain(task, plants)
    given = {each.name for each in (*model.inputs, *model.parameters)}
    variables = tuple(dict.fromkeys((*(each for each in task.measure if each not in given), *more)))
    means = [f"{name}_c0" if name in variables else name for name in task.measure]

    def of_order(order: int) -> Expansion:
        return expand(
            model, uncertain, order, taylor=taylor, taylor_point=taylor_point, outputs=variables
        )

    def ode(expanded: Model, outputs: Sequence[str]) -> Dynamics:
        inputs = (*task.actuate, *task.disturbances)
        return dynamics(expanded, inputs, outputs, task.start_time)

    expansion, nominal = of_order(order), task.dynamics
    if taylor is None and all(model.variable(k).start == v.mean for k, v in uncertain.items()):
        central = nominal
    else:
        central = replace(
            ode(of_order(0).model, means), states=nominal.states, outputs=nominal.outputs
        )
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
    )


def _uncertain(task: Task, plants: Collection[str]) -> dict[str, Distribution]:
    """Return the study's uncertain parameters, without those of plants outside the loop."""
    uncertain = {k: v for k, v in task.uncertain.items() if k.partition(".")[0] in plants}
    if not uncertain:
        raise InputError(
            "pct_nmpc needs an uncertain parameter in the loop's plants, and the study has none.",
            fix='Add [uncertain] with "PLANT.PARAMETER" = "uniform(low, high)", or use nmpc.',
        )
    return uncertain
