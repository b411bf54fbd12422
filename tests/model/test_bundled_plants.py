"""The four plants, against the values of their papers and of SciPy."""

from functools import cache

import casadi
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from orchestrator.model import dynamics, read_model
from orchestrator.sources import Source

PLANTS = ["TwoTanks", "QuadrupleTank", "MixingTank", "BufferTank"]


@cache
def plant(name):
    return read_model(Source(model=f"Plants.{name}"))


def ode(name, **values):
    model = plant(name).with_values(values)
    return dynamics(
        model, *([each.name for each in group] for group in (model.inputs, model.outputs))
    )


def run(system, start, inputs, duration):
    def rates(time, x):
        return system.derivatives(time, x, inputs).full().ravel()

    return solve_ivp(rates, (0, duration), start, "LSODA", rtol=1e-11, atol=1e-12).y[:, -1]


@pytest.mark.parametrize("name", PLANTS)
def test_plant_is_explicit_and_describes_every_variable(name):
    model = plant(name)
    assert not model.algebraics
    assert not model.events.relations
    assert all(each.unit and each.description for each in model.variables.values())


@pytest.mark.parametrize(
    ("name", "values", "outputs"),
    [
        ("TwoTanks", {}, [16, 9]),
        ("QuadrupleTank", {}, [108.0357, 96.8675, 62.5759, 58.2863]),
        ("QuadrupleTank", {"gamma1": 0.65, "gamma2": 0.55}, [113.8482, 91.5118, 50.1640, 42.6508]),
        ("MixingTank", {}, [1.44, 0.4]),
        ("BufferTank", {}, [50]),
    ],
)
def test_plant_starts_at_rest_in_its_published_state(name, values, outputs):
    system = ode(name, **values)
    point = 0, system.x_start, system.u_start
    assert system.observe(*point).full().ravel() == pytest.approx(outputs, abs=5e-5)
    assert system.derivatives(*point).full() == pytest.approx(0, abs=1e-10)


def test_two_tanks_fill_from_empty_as_with_a_bare_square_root():
    assert run(ode("TwoTanks"), [0, 0], [12, 0], 5) == pytest.approx(
        [14.140649, 5.948115], abs=1e-6
    )


@pytest.mark.parametrize(
    ("name", "duration"), [("TwoTanks", 200), ("QuadrupleTank", 5000), ("MixingTank", 200)]
)
def test_plant_drains_to_empty_with_finite_slopes_and_refills(name, duration):
    system = ode(name)
    empty = run(system, system.x_start, 0 * system.u_start, duration)
    assert empty[0] == pytest.approx(0, abs=1e-8)
    t, x, u = system.derivatives.sx_in()
    slopes = casadi.Function("slopes", [t, x, u], [casadi.jacobian(system.derivatives(t, x, u), x)])
    assert np.isfinite(slopes(0, 0 * empty, system.u_start).full()).all()
    assert run(system, empty, system.u_start, duration) == pytest.approx(system.x_start, rel=1e-6)
