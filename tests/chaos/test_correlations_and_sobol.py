"""Correlated parameters, and which parameter matters."""

from math import pi

import numpy as np
import pytest

from orchestrator import InputError, Study, load_study
from orchestrator.chaos import expand
from orchestrator.distributions import Normal, Uniform
from orchestrator.model import dynamics
from orchestrator.sweep.cases import Cases, Settings

PAIR = """
model Pair
  parameter Real a = 1, b = 2;
  output Real product = a*b;
  output Real x(start = 0, fixed = true);
equation
  der(x) = a + b;
end Pair;
"""
ISHIGAMI = """
model Ishigami
  parameter Real p = 0, q = 0, r = 0;
  output Real y = sin(p) + 7*sin(q)^2 + 0.1*r^4*sin(p);
end Ishigami;
"""
NORMALS = {"uncertain": {"tanks.k2": "normal(3, 0.1)", "tanks.k3": "normal(4, 0.3)"}}


@pytest.mark.parametrize("rho", [-0.8, 1])
def test_correlated_parameters_have_the_closed_form_moments(zoh, write, tmp_path, rho):
    given = ("--uncertain", "a=normal(1, 0.3)", "--uncertain", "b=normal(2, 0.4)")
    zoh("expand", write("Pair.mo", PAIR), *given, "--correlation", f"a,b={rho}", "-o", "Chaos.mo")
    data = {"simulation": {"stop_time": 1, "step": 1}, "plants": {"p": {"source": "Chaos.mo"}}}
    result = Study(data, folder=tmp_path).run()
    last = result.frame.iloc[-1]
    assert last["p.x_std"] ** 2 == pytest.approx(0.09 + 0.16 + 2 * rho * 0.12)
    assert last["p.product_mean"] == pytest.approx(2 + rho * 0.12)
    variance = 4 * 0.09 + 0.16 + 4 * rho * 0.12 + (1 + rho**2) * 0.12**2
    assert last["p.product_std"] ** 2 == pytest.approx(variance)
    assert not result.record.warnings


def test_the_task_and_a_sweep_have_the_correlation(pi_study):
    study = load_study(pi_study("[correlations]\ntanks.k3.tanks.k2 = -0.8"), NORMALS)
    assert study.task().correlation.tolist() == [[1, -0.8], [-0.8, 1]]
    cases = Cases(study._document, Settings(samples=2000))
    draws = np.array([list(cases[number].varied.values()) for number in range(2000)])
    assert np.corrcoef(draws.T)[0, 1] == pytest.approx(-0.8, abs=0.02)
    assert draws.std(axis=0) == pytest.approx([0.1, 0.3], rel=0.03)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"correlations": {"tanks.k2": {"tanks.k33": 0.1}}}, 'Did you mean "tanks.k3"'),
        ({"correlations": {"tanks.k2": {"tanks.k3": 1.5}}}, "less than or equal to 1"),
        ({"correlations": {"tanks.k2": 0.5}}, "between two"),
        (
            {"uncertain.tanks.k3": "uniform(3, 5)", "correlations.tanks.k2.tanks.k3": 0.5},
            "only normal",
        ),
        (
            {
                "uncertain.tanks.A1": "normal(1, 0.1)",
                "correlations.tanks.k2": {"tanks.k3": 0.9, "tanks.A1": 0.9},
                "correlations.tanks.k3": {"tanks.A1": -0.9},
            },
            "contradict",
        ),
    ],
)
def test_correlations_that_cannot_be_are_refused(pi_study, changes, words):
    with pytest.raises(InputError, match=words):
        load_study(pi_study(), NORMALS | changes)


def test_the_sobol_indices_of_the_ishigami_function_match_the_closed_form(modelica):
    uncertain = dict.fromkeys("pqr", Uniform(-pi, pi))
    expansion = expand(modelica(ISHIGAMI), uncertain, 12, sensitivities=True)
    system = dynamics(expansion.model, [], [f"y_sobol_{name}" for name in "pqr"])
    first, second, mixed = (1 + 0.1 * pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * pi**8 * (1 / 18 - 1 / 50)
    totals = np.array([first + mixed, second, mixed]) / (first + second + mixed)
    assert system.observe(0, [], []).full().ravel() == pytest.approx(totals, abs=1e-5)


def test_correlated_parameters_have_no_sobol_indices(modelica):
    uncertain = {"a": Normal(1, 1), "b": Normal(1, 1)}
    with pytest.raises(InputError, match="no Sobol"):
        expand(modelica(PAIR), uncertain, 1, correlation=[[1, 0.5], [0.5, 1]], sensitivities=True)
