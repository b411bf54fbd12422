"""A sampled plant in the solver's units."""

import casadi as ca
import numpy as np
from casadi import SX

from orchestrator import Task

from ..sampled import SampledPlant
from ..sampled.sizes import Array
from ..symbolic import Constants
from .generated import Fields, GeneratedCode


class Scaled:
    """A plant's functions of (x, u, (time, disturbances)), with x and u in the solver's units."""

    def __init__(self, task: Task, plant: SampledPlant, u_unit: Array, number: Constants) -> None:
        self.task, self.plant, self.number, self._u_unit = task, plant, number, u_unit
        x, u = SX.sym("x", len(plant.x_start)), SX.sym("u", len(u_unit))
        data = SX.sym("data", 1 + len(task.disturbances))
        self.arguments, self.point = [x, u, data], ca.vertcat(u, x)
        inputs = ca.vertcat(u * number(u_unit), data[1:, 0])
        self.own_units = data[0], x * number(plant.sizes.x), inputs

    def add(self, code: GeneratedCode, name: str, values: SX, factors: Array) -> Fields:
        """Add a function of the plant, with its Jacobian in the point."""
        values = values * self.number(factors)
        return code.add(name, self.arguments, values, ca.jacobian(values, self.point))

    def fields(self, code: GeneratedCode, prefix: str) -> Fields:
        """Return those of a `mpc_plant`."""
        plant, task, x_unit = self.plant, self.task, self.plant.sizes.x
        fields: Fields = {
            "inputs": len(task.actuate),
            "states": len(x_unit),
            "disturbances": len(task.disturbances),
            "period": task.period,
        }
        if plant.rates is None:
            return fields | {"linear": self._affine()}
        rates = plant.rates(*self.own_units)
        flowing = rates.numel()
        per_period = task.period / x_unit[:flowing]
        fields["rates"] = full = self.add(code, f"{prefix}rates", rates, per_period)
        bare = rates * self.number(per_period)
        fields["bare_rates"] = code.add(f"{prefix}bare_rates", self.arguments, bare)
        fields["is_autonomous"] = (
            not ca.depends_on(rates, self.own_units[0]) and plant.shift is None
        )
        fields["mirrors"] = _mirrors(full["starts"], full["columns"], len(task.actuate))
        if plant.shift is not None:
            shifted = plant.shift(*self.own_units)
            fields["shift"] = self.add(code, f"{prefix}shift", shifted, 1 / x_unit[flowing:])
        return fields

    def _affine(self) -> Array:
        model, nu, x_unit = self.plant.tangent, len(self._u_unit), self.plant.sizes.x
        constant = model.x0 + model.drift - model.a @ model.x0 - model.b @ model.u0
        parts = [model.b[:, :nu] * self._u_unit, model.a * x_unit, model.b[:, nu:], constant]
        return np.column_stack(parts) / x_unit[:, None]


def _mirrors(starts: list[int], columns: list[int], inputs: int) -> list[int]:
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts)).tolist()
    places = {(i, j - inputs): k for k, (i, j) in enumerate(zip(rows, columns, strict=True))}
    return [places.get((j, i), -1) for i, j in places]
