"""Reading and simulating the small models of these tests."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from orchestrator.model import dynamics, read_model
from orchestrator.sources import Source


@pytest.fixture(scope="session")
def modelica(tmp_path_factory):
    """Read a class from its text."""

    def read(text, **values):
        path = tmp_path_factory.mktemp("source") / "Model.mo"
        path.write_text(text, encoding="utf-8")
        return read_model(Source(path), values)

    return read


@pytest.fixture(scope="session")
def two_tanks():
    return read_model(Source(model="Plants.TwoTanks"))


@pytest.fixture(scope="session")
def simulate():
    """Return variables of a Model, (times, variables), with its inputs at their start values."""

    def run(model, names, times, **values):
        ode = dynamics(model.with_values(values), [], names)
        states = solve_ivp(
            lambda t, x: ode.derivatives(t, x, []).full().ravel(),
            (0, max(times)),
            ode.x_start,
            "LSODA",
            times,
            rtol=1e-9,
            atol=1e-11,
        ).y.T
        return np.array(
            [ode.observe(t, x, []).elements() for t, x in zip(times, states, strict=True)]
        )

    return run
