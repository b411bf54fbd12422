"""`pct_nmpc` on a linear plant whose setpoint lies on its limit."""

import numpy as np
import pytest

from orchestrator import Study
from orchestrator.distributions import Normal

ZONE = """
model Zone
  parameter Real Ga = 0.05, Gw = 1, eta = 1;
  input Real heat(start = 3);
  output Real T(start = 22, fixed = true), Tw(start = 18, fixed = true);
  Real Tout = 5*sin(0.2617993878*(time - 9));
equation
  der(T) = eta*heat + Gw*(Tw - T) + Ga*(Tout - T);
  10*der(Tw) = Gw*(T - Tw) + 0.1*(Tout - Tw);
end Zone;
"""


@pytest.fixture
def study(write, tmp_path):
    write("Zone.mo", ZONE)
    limits = {"p.heat": {"min": 0, "max": 10}, "p.T": {"min": 21}}
    loop = {"measure": ["p.T"], "actuate": ["p.heat"], "setpoints": {"p.T": 21}, "limits": limits}
    data = {
        "simulation": {"stop_time": 10, "step": 0.5},
        "plants": {"p": {"source": "Zone.mo"}},
        "uncertain": {"p.Ga": "normal(0.05, 0.01)"},
        "loops": {"c": loop},
        "controllers": {"pct": {"type": "pct_nmpc"}},
    }
    return Study(data, folder=tmp_path)


def test_no_solve_fails_with_three_uncertain_parameters(study):
    more = {"uncertain.p.Gw": "normal(1, 0.1)", "uncertain.p.eta": "normal(1, 0.05)"}
    result = study.with_values(more | {"loops.c.measure": ["p.T", "p.Tw"]}).run()
    assert result.kpis["c.failed_solves"] == 0
    assert not result.record.warnings


def test_with_a_noisy_sensor_at_most_the_promised_share_of_rows_is_beyond_the_limit(study):
    noisy = study.with_values({"loops.c.noise.p.T": 0.2, "plants.p.parameters.heat": 4})
    plants = enumerate(Normal(0.05, 0.01).quantile((np.arange(10) + 0.5) / 10))
    runs = (noisy.with_values({"plants.p.actual.Ga": it, "simulation.seed": n}) for n, it in plants)
    assert np.mean([each.run().kpis["c.p.T.violation_share"] for each in runs]) <= 0.05
