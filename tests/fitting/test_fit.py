"""`zoh fit`, on logs that SciPy has made."""

import json
import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

from orchestrator import InputError, Study, load_study
from orchestrator.compilers import compile_fmu
from orchestrator.sources import Source

LAG = """
model Lag
  parameter Real gain(max = 50) = 1, tau(min = 0.01) = 1, area = 1, idle = 1, first = 0;
  parameter Real rate = 1/tau;
  input Real u;
  output Real y(start = first, fixed = true, unit = "m");
equation
  der(y) = rate*(gain*area*u - y);
end Lag;
"""
SWING = """
model Swing
  parameter Real k = 1, c = 0.5;
  input Real u;
  output Real y;
  Real v;
equation
  der(y) = v;
  der(v) = u - k*y - c*v;
end Swing;
"""
REACTOR = """
model Reactor
  parameter Real E = 9200, cooling(min = 0) = 3;
  input Real jacket(start = 290);
  output Real T(start = 313);
  Real c(start = 0.95), rate = 7.2e10*exp(-E/T)*c;
equation
  der(c) = 1 - c - rate;
  der(T) = 350 - T + 209.2*rate + cooling*(jacket - T);
end Reactor;
"""


@pytest.fixture
def study_of(write, tmp_path):
    def study_of(text=LAG, **plant):
        write("Plant.mo", text)
        data = {
            "simulation": {"stop_time": 20, "step": 0.1},
            "plants": {"p": {"source": "Plant.mo"} | plant},
        }
        return Study(data, folder=tmp_path)

    return study_of


@pytest.fixture
def log(write):
    def log(name, **columns):
        rows = (
            ",".join("" if it != it else repr(it) for it in row)
            for row in np.transpose(list(columns.values())).tolist()
        )
        return write(name, "\n".join([",".join(columns), *rows]))

    return log


def lag(times, gain, tau, start):
    """The answer to a unit step at 0 that is taken back at 10."""
    step = 1 - np.exp(-times / tau) - np.where(times > 10, 1 - np.exp(-(times - 10) / tau), 0)
    return start * np.exp(-times / tau) + gain * step


def lag_columns(seed, start=0.7):
    generator = np.random.default_rng(seed)
    times = np.unique([0, 10, *generator.uniform(0, 20, 80)])
    readings = generator.normal(lag(times, 2, 3, start), 0.05)
    readings[30:38] = np.nan
    return {"time": times, "u": 1.0 * (times < 10), "y": readings}


def test_values_and_covariance_are_those_of_scipy_on_the_closed_form(study_of, log):
    columns = lag_columns(0)
    fit = study_of(parameters={"gain": 40, "tau": 0.05}).fit(
        "gain,p.tau", data=log("a.csv", **columns)
    )
    values, covariance = curve_fit(lag, columns["time"], columns["y"], [2, 3, 0], nan_policy="omit")
    deviations = np.sqrt(np.diag(covariance))
    assert [each.value for each in fit.parameters.values()] == pytest.approx(values[:2], rel=1e-3)
    assert [each.std for each in fit.parameters.values()] == pytest.approx(deviations[:2], rel=0.01)
    assert fit.correlation[0, 1] == pytest.approx(
        covariance[0, 1] / deviations[:2].prod(), abs=0.01
    )
    assert (fit.errors["p.y"], fit.held_out_errors["p.y"]) == pytest.approx((0.05, 0.05), rel=0.4)
    assert not fit.warnings


def test_each_log_has_its_own_start_and_its_own_units(study_of, log):
    first, second = lag_columns(1), lag_columns(2, start=-4)
    second["y [cm]"] = 100 * second.pop("y")
    data = [log("a.csv", **first), log("b.csv", **second)]
    fit = study_of().fit(["gain", "rate"], data=data, validation=log("c.csv", **lag_columns(3, 9)))
    for each, true in zip(fit.parameters.values(), (2, 1 / 3), strict=True):
        assert abs(each.value - true) < 3 * each.std < 0.05 * true
    assert fit.held_out_errors["p.y"] < 0.07


def test_a_parameter_that_sets_a_start_is_fitted_too(study_of, log):
    fit = study_of().fit("gain,tau,first", data=log("a.csv", **lag_columns(0)))
    assert fit.parameters["first"].value == pytest.approx(0.7, abs=0.06)
    assert not fit.warnings


def test_it_says_what_the_logs_cannot_tell_and_leaves_that_certain(study_of, log, tmp_path):
    fit = study_of().fit(
        "gain,tau,area,idle", data=log("a.csv", **lag_columns(0)), out=tmp_path / "out"
    )
    assert sorted(fit.indistinguishable) == [("gain", "area"), ("idle",)]
    assert any("cannot tell gain and area apart" in each for each in fit.warnings)
    assert fit.parameters["gain"].value * fit.parameters["area"].value == pytest.approx(2, rel=0.03)
    assert fit.parameters["gain"].std > fit.parameters["gain"].value
    assert list(tomllib.loads((tmp_path / "out/study.toml").read_text())["uncertain"]) == [
        "p.gain",
        "p.tau",
    ]


def test_it_keeps_to_a_bound_and_tells_of_what_the_model_then_misses(study_of, log):
    fit = study_of(parameters={"area": 0.037}).fit("gain,tau", data=log("a.csv", **lag_columns(0)))
    assert 49.99 < fit.parameters["gain"].value <= 50
    assert "gain has ended on its max" in fit.warnings[0]
    assert "follow each other" in fit.warnings[1]


@pytest.mark.parametrize(
    ("k", "c", "feedback", "guess"), [(-4, 0.3, 10, 1), (25, 0.1, 0, 1), (0.5, 0.1, 0, 30)]
)
def test_an_unstable_plant_and_a_wrong_frequency_converge(study_of, log, k, c, feedback, guess):
    generator, state, rows = np.random.default_rng(0), np.array([0.5, 0]), []
    for time in np.arange(0, 30, 0.1):
        move = np.sign(np.sin(time)) - feedback * (state[0] + 0.4 * state[1])
        rows.append([time, move, generator.normal(state[0], 0.01)])
        state = solve_ivp(
            lambda t, x, u: [x[1], u - k * x[0] - c * x[1]],
            (0, 0.1),
            state,
            args=(move,),
            rtol=1e-9,
        ).y[:, -1]
    data = log("a.csv", **dict(zip(("time", "u", "y"), np.transpose(rows), strict=True)))
    fit = study_of(SWING, parameters={"k": guess}).fit("k,c", data=data)
    for each, true in zip(fit.parameters.values(), (k, c), strict=True):
        assert abs(each.value - true) < 3 * each.std < 0.3 * abs(true)
    assert not fit.warnings


def test_a_reactor_that_ignites_between_two_rows_converges(study_of, log):
    def rates(t, x, jacket):
        rate = 7.2e10 * np.exp(-8700 / x[1]) * x[0]
        return [1 - x[0] - rate, 350 - x[1] + 209.2 * rate + 1.9 * (jacket - x[1])]

    generator, state, rows = np.random.default_rng(0), [0.95, 313], []
    for time in np.arange(0, 8, 0.1):
        rows.append([time, 310 if 2 < time < 5 else 285, generator.normal(state[1], 0.3)])
        state = solve_ivp(rates, (0, 0.1), state, "LSODA", args=rows[-1][1:2], rtol=1e-9).y[:, -1]
    assert np.max(rows) > 420
    data = log("a.csv", **dict(zip(("time", "jacket", "T"), np.transpose(rows), strict=True)))
    fit = study_of(REACTOR).fit("E,cooling", data=data)
    assert [each.value for each in fit.parameters.values()] == pytest.approx([8700, 1.9], rel=0.005)


def test_a_run_with_dead_times_is_a_log(pi_study, tmp_path):
    changes = {
        "plants.tanks.actual.k2": 2.8,
        "loops.level.period": 1,
        "loops.level.delay": {"tanks.F1": 0.7, "tanks.h1": 1.2},
    }
    study = load_study(pi_study(), changes)
    fit = study.fit("k2", data=study.run().save(tmp_path / "run") / "results.csv")
    assert fit.parameters["k2"].value == pytest.approx(2.8, abs=1e-4)
    assert max(fit.errors.values()) < 1e-4


def test_an_fmu_is_fitted_by_differences(study_of, log, write, tmp_path):
    (tmp_path / "Lag.fmu").write_bytes(compile_fmu(Source(write("Lag.mo", LAG))).path.read_bytes())
    data = log("a.csv", **lag_columns(0))
    exact = study_of().fit("gain,tau,first", data=data)
    fit = study_of(source="Lag.fmu").fit("gain,tau,first", data=data)
    for name, each in fit.parameters.items():
        assert (each.value, each.std) == pytest.approx(
            (exact.parameters[name].value, exact.parameters[name].std), rel=0.01
        )


def test_the_command_tests_the_plant_and_writes_a_study_for_pct_nmpc(zoh, pi_study, tmp_path):
    changes = [
        "plants.tanks.actual={k2=2.6,k3=4.4}",
        "loops.level.noise={tanks.h1=0.2,tanks.h2=0.1}",
    ]
    study = pi_study('[controllers.pct]\ntype = "pct_nmpc"')
    outcome = zoh(
        "fit", study, "--parameters", "k2,k3", "--out", "fitted", *(f"--set={it}" for it in changes)
    )
    assert (outcome.status, outcome.err) == (0, "")
    saved = json.loads((tmp_path / "fitted/fit.json").read_text())
    assert saved["format"] == 1
    for name, true in (("k2", 2.6), ("k3", 4.4)):
        assert (
            abs(saved["parameters"][name]["value"] - true)
            < 3 * saved["parameters"][name]["std"]
            < 0.02
        )
    fitted = load_study(tmp_path / "fitted")
    assert fitted.task().uncertain["tanks.k2"].mean == pytest.approx(
        saved["parameters"]["k2"]["value"]
    )
    assert fitted.task().correlation[0, 1] == pytest.approx(
        saved["correlations"]["k2"]["k3"], abs=1e-3
    )
    assert fitted.run("pct").frame["tanks.h2"].iloc[-1] == pytest.approx(11, abs=0.3)


@pytest.mark.parametrize(
    ("parameters", "columns", "words"),
    [
        ("gian", ("time", "u", "y"), 'Did you mean "gain"'),
        ("y", ("time", "u", "y"), "not a Real parameter"),
        ("gain,p.gain", ("time", "u", "y"), "named twice"),
        ("gain", ("time", "u", "level"), 'no column "p.y" or "y"'),
    ],
)
def test_what_cannot_be_fitted_is_refused(study_of, log, parameters, columns, words):
    data = log("a.csv", **dict(zip(columns, lag_columns(0).values(), strict=True)))
    with pytest.raises(InputError, match=words):
        study_of().fit(parameters, data=data)
