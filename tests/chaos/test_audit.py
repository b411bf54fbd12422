"""An expansion checks itself against the original model."""

import re

import numpy as np
import pytest

from orchestrator import Study
from orchestrator.chaos import expand
from orchestrator.chaos.audit import Audit, Trial
from orchestrator.distributions import Gamma, LogNormal, Normal, Uniform

IGNITE = """
model Ignite
  parameter Real UA = 5e4;
  input Real Tc(start = 302);
  output Real c(start = 0.877, fixed = true), T(start = 324.5, fixed = true);
  Real r = 7.2e10*exp(-8750/T)*c;
equation
  der(c) = 1 - c - r;
  der(T) = 350 - T + 5e4/239*r + UA/23900*(Tc - T);
end Ignite;
"""
SPRING = """
model Spring
  parameter Real k = 1;
  output Real x(start = 1, fixed = true);
  Real v(start = 0, fixed = true);
equation
  der(x) = v;
  der(v) = -k*x - 0.02*v;
end Spring;
"""


def run(folder, stop_time, step, **changes):
    data = {
        "simulation": {"stop_time": stop_time, "step": step},
        "plants": {"p": {"source": "Chaos.mo"}},
    }
    return Study(data, folder=folder).with_values(changes).run()


def test_a_spring_is_warned_of_and_the_order_that_is_offered_does(zoh, write, tmp_path):
    command = ("expand", write("Spring.mo", SPRING), "--uncertain", "k=uniform(0.8, 1.2)")
    zoh(*command, "-o", "Chaos.mo")
    (warning,) = run(tmp_path, 100, 0.5).record.warnings
    found = re.search(
        r"p: the expansion of order 2 is off in x from t = (\S+):.*Order (\d+)", warning
    )
    assert 10 < float(found[1]) < 25
    assert not run(tmp_path, 8, 0.5).record.warnings
    assert not run(tmp_path, 100, 0.5, **{"plants.p.parameters.k_c1": 0.02}).record.warnings

    assert (
        f"order {found[2]},"
        in zoh(*command, "-o", "Chaos.mo", "--order=auto", "--stop-time=100").out
    )
    result = run(tmp_path, 100, 0.5)
    rates = np.sqrt(np.linspace(0.8, 1.2, 10001) - 1e-4)
    true = np.exp(-1) * (np.cos(100 * rates) + 0.01 / rates * np.sin(100 * rates))
    assert result.frame["p.x_std"].iloc[-1] == pytest.approx(true.std(), rel=0.05)
    assert not result.record.warnings


def test_a_reactor_that_ignites_is_warned_of_only_on_the_inputs_that_ignite_it(
    zoh, write, tmp_path
):
    zoh(
        "expand",
        write("Ignite.mo", IGNITE),
        "--uncertain",
        "UA=uniform(45000, 55000)",
        "-o",
        "Chaos.mo",
    )
    (warning,) = run(tmp_path, 3.3, 0.1).record.warnings
    assert re.search(r"is off in [cT] from t = .* No order up to", warning)
    assert not run(tmp_path, 3.3, 0.1, **{"inputs.p.Tc": {"steps": [[0.2, 290]]}}).record.warnings


def test_a_damaged_original_is_told_of(zoh, write, tmp_path):
    zoh("expand", write("Spring.mo", SPRING), "--uncertain", "k=normal(1, 0.01)", "-o", "Chaos.mo")
    write("Chaos.mo", (tmp_path / "Chaos.mo").read_text().replace("//| e", "//| f"))
    assert "could not be checked" in run(tmp_path, 1, 0.5).record.warnings[0]


@pytest.mark.parametrize(
    "k2", [Uniform(2.7, 3.3), Normal(3, 0.15), Gamma(400, 0.0075), LogNormal(1.1, 0.05)]
)
@pytest.mark.parametrize("level", [0, 16])
def test_a_sound_expansion_gets_no_warning(two_tanks, k2, level):
    model = two_tanks.with_values({"h1_start": level, "h2_start": level})
    expansion = expand(model, {"k2": k2, "k3": Uniform(3.8, 4.2)}, 2)
    times = np.linspace(0, 20, 41)
    trial = Trial(times, {"F1": np.where(times < 10, 12.0, 6.0)})
    assert Audit(expansion.recipe).warning(expansion, [trial]) is None


def test_taylor_polynomials_far_from_their_point_are_blamed(two_tanks):
    empty = two_tanks.with_values({"h1_start": 0, "h2_start": 0})
    point = {"h1": 16, "h2": 9}
    expansion = expand(empty, {"k2": Uniform(2.7, 3.3)}, 2, taylor=1, taylor_point=point)
    assert "Taylor" in Audit(expansion.recipe).warning(expansion, [Trial(np.linspace(0, 5, 11))])
