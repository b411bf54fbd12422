import numpy as np
import pytest
from scipy.optimize import brentq

from controllers.nmpc import NMPC
from controllers.pct_nmpc import PCTNMPC
from orchestrator import InputError, Study, load_study

LOOP = {
    "measure": ["tanks.h1", "tanks.h2"],
    "actuate": ["tanks.F1"],
    "setpoints": {"tanks.h2": 11},
    "limits": {"tanks.F1": {"min": 0, "max": 20}, "tanks.h1": {"max": 20}},
}
TUNING = {"horizon": 15, "move_weights": {"tanks.F1": 0.1}, "limit_weights": {"tanks.h1": 1000}}


def study(valve="uniform(2.7, 3.3)", actual=2.8, loop=LOOP, kind="pct_nmpc", stop=10, **options):
    data = {
        "simulation": {"stop_time": stop, "step": 0.5},
        "plants": {"tanks": {"model": "Plants.TwoTanks", "actual": {"k2": actual}}},
        "uncertain": {"tanks.k2": valve} if valve else {},
        "loops": {"level": loop},
        "controllers": {"c": {"type": kind, "estimator": "state"} | TUNING | options},
    }
    return Study(data)


def test_the_reference_case_keeps_every_plant_within_its_limit_for_a_quarter_more_error():
    example = load_study("two-tanks-pct")
    task = example.task()  # one for all plants, so that each controller is set up once

    def kpis(kind, k2):
        controller = kind(task, estimator="state", **TUNING)
        simulation = example.with_values({"plants.tanks.actual.k2": k2}).start()
        while not simulation.done:
            simulation.step(controller.step(simulation.sample()))
        found = simulation.result().kpis
        return found["level.tanks.h1.max"], found["level.tanks.h2.iae"]

    valves = (2.7 + 0.6 * (np.arange(20) + 0.5) / 20).tolist()
    nominal, chaos = (np.array([kpis(kind, k2) for k2 in valves]) for kind in (NMPC, PCTNMPC))
    assert np.mean(nominal[:, 0] > 20.02) in (0.45, 0.5)
    assert chaos[:, 0].max() < 20.02
    assert chaos[:, 1].sum() / nominal[:, 1].sum() == pytest.approx(1.25, abs=0.03)


@pytest.mark.parametrize(
    ("estimator", "valve", "order"),
    [("state", "normal(3, 1e-9)", 2), ("bias", "normal(3, 0)", 2), ("kalman", "uniform(2, 4)", 0)],
)
def test_no_spread_gives_the_moves_of_nmpc(estimator, valve, order):
    ours = study(valve, estimator=estimator, order=order).run().frame
    nominal = study(kind="nmpc", estimator=estimator).run().frame
    assert ours["tanks.F1"].to_numpy() == pytest.approx(nominal["tanks.F1"], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "deviations"),
    [({}, 1.644854), ({"confidence": 0.8, "bound": "cantelli"}, 2), ({"confidence": 0.5}, 0)],
)
def test_the_mean_keeps_its_distance_from_the_limit(options, deviations):
    loop = LOOP | {"setpoints": {"tanks.h2": 12}}
    last = study(loop=loop, limit_weights={"tanks.h1": 1e6}, **options).run().frame.iloc[-2]
    assert last["level.tanks.h1.mean"] + deviations * last["level.tanks.h1.std"] == pytest.approx(
        20, abs=2e-3
    )
    assert 0.3 < last["level.tanks.h1.std"] < 0.4  # about period * sqrt(h1) * 0.173


def test_a_lower_limit_is_kept_from_below_as_well():
    limits = LOOP["limits"] | {"tanks.h1": {"min": 14}}
    loop = LOOP | {"setpoints": {"tanks.h2": 6}, "limits": limits}
    assert 13.99 < study(loop=loop, actual=3.25).run().kpis["level.tanks.h1.min"] < 14.2


def test_the_kalman_filter_leaves_no_offset_if_the_mean_is_not_the_nominal_value():
    loop = LOOP | {"setpoints": {"tanks.h2": 8}}
    result = study("normal(3.6, 0.01)", loop=loop, estimator="kalman", order=1, stop=40).run()
    assert result.frame["tanks.h2"].iloc[-1] == pytest.approx(8, abs=2e-3)


def test_a_weight_on_the_spread_settles_where_the_steady_cost_is_least():
    """With one move and a long horizon, the plan's end is steady: h2 = (F/4)^2, h1 = (F/k2)^2."""
    loop = LOOP | {"limits": {}}
    options = {"estimator": "bias", "moves": 1, "horizon": 300, "limit_weights": {}, "stop": 30}
    feed = study(loop=loop, actual=3, spread_weights={"tanks.h1": 0.5}, **options).run()
    # Over q = F^2 the cost is (q/16 - 11)^2 + 0.5 (1.875584 q/144)^2.
    least = brentq(lambda q: (q / 16 - 11) / 16 + 0.5 * (1.875584 / 144) ** 2 * q, 1, 400)
    assert feed.frame["tanks.F1"].iloc[-1] == pytest.approx(np.sqrt(least), abs=0.01)


def test_a_coefficient_follows_its_own_setpoint():
    loop = LOOP | {"setpoints": {}, "limits": {}}
    options = {"coefficient_setpoints": {"tanks.h1_c1": -2}, "weights": {"tanks.h1_c1": 100}}
    frame = study(loop=loop, estimator="bias", stop=30, **options).run().frame
    # The steady coefficient is -3.2388 at F1 = 12, and grows with its square.
    assert frame["tanks.F1"].iloc[-1] == pytest.approx(12 * np.sqrt(2 / 3.2388), abs=0.01)


def test_a_run_saves_the_model_that_it_predicts_with(tmp_path, modelica, simulate):
    study(order=1, taylor=1, stop=1).run().save(tmp_path)
    saved = modelica((tmp_path / "ChaosModel.mo").read_text(encoding="utf-8"))
    assert [each.name for each in saved.inputs] == ["F1", "F_extra"]
    (spreads,) = simulate(saved, ["h1_c1", "h2_c1"], [5], h1_start=0, h2_start=0)
    assert spreads == pytest.approx([-2.251390, 0.487887], abs=1e-6)


def test_a_measured_disturbance_and_an_unmeasured_spread_are_predicted():
    loop = LOOP | {"measure": ["tanks.F_extra", "tanks.h2", "tanks.h1"]}
    plain = study().run().frame
    more = study(loop=loop, spread_weights={"tanks.q1": 0}).with_values(
        {"inputs": {"tanks.F_extra": 1}}
    )
    frame = more.run().frame
    assert frame["tanks.F1"].iloc[-1] == pytest.approx(plain["tanks.F1"].iloc[-1] - 1, abs=0.01)
    assert frame["level.tanks.q1.std"].iloc[0] == pytest.approx(4 * 0.6 / np.sqrt(12))


def test_a_prediction_that_leaves_a_functions_domain_is_reported(tmp_path):
    (tmp_path / "Tank.mo").write_text(
        """
        model Tank
          parameter Real leak = 0.5;
          input Real u(start = 2);
          output Real h(start = 2, fixed = true);
        equation
          der(h) = u - leak - sqrt(h);
        end Tank;
        """
    )

    def warnings(level):
        data = {
            "simulation": {"stop_time": 0.3, "step": 0.1},
            "plants": {"p": {"source": "Tank.mo"}},
            "uncertain": {"p.leak": "normal(0.5, 0.3)"},
            "loops": {"l": {"measure": ["p.h"], "actuate": ["p.u"], "setpoints": {"p.h": level}}},
            "controllers": {"c": {"type": "pct_nmpc", "order": 1}},
        }
        return " ".join(Study(data, folder=tmp_path).run().record.warnings)

    assert not warnings(2)
    assert "square root of p.h is outside its domain" in warnings(0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"valve": None}, "needs an uncertain parameter"),
        ({"confidence": 1}, "confidence"),
        ({"order": 500}, "too large"),
        ({"spread_weights": {"tanks.h3": 1}}, "tanks.h3"),
        ({"coefficient_limits": {"tanks.h1_c3": {"max": 1}}}, "tanks.h1_c3"),
        ({"coefficient_limits": {"tanks.q1_c1": {"max": 1}}}, "no default weight"),
        ({"weights": {"tanks.h1_c0": 1}}, "no setpoint"),
        ({"limit_weights": {"tanks.h1_c1": 1}}, "tanks.h1_c1"),
    ],
)
def test_senseless_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        study(**options).run()


def test_a_chance_limit_holds_as_promised_with_a_noisy_sensor():
    limits = LOOP["limits"] | {"tanks.h1": {"max": 18}}
    loop = LOOP | {"limits": limits, "noise": {"tanks.h1": 0.3, "tanks.h2": 0.3}}
    noisy = study("normal(3, 0.01)", 3, loop, stop=400, limit_weights={}, confidence=0.9, order=1)
    for estimator, least in (("state", 0.06), ("kalman", 0.005)):
        levels = noisy.with_values({"controllers.c.estimator": estimator}).run().frame["tanks.h1"]
        assert least < np.mean(levels > 18) < 0.125


def test_correlated_parameters_can_cancel_in_the_spread():
    """At the start h2' is (4 k2 - 3 k3) / 2, so these two valves leave it almost no spread."""
    valves = {"tanks.k2": "normal(3, 0.15)", "tanks.k3": "normal(4, 0.2)"}

    def spread(correlation):
        values = {"uncertain": valves, "correlations": {"tanks.k2": {"tanks.k3": correlation}}}
        brief = study(order=1, stop=0.02).with_values(values | {"simulation.step": 0.01})
        return brief.run().frame["level.tanks.h2.std"].iloc[1]

    for correlation in (0.9, -0.5):
        assert spread(correlation) == pytest.approx(0.003 * np.sqrt(2 - 2 * correlation), rel=0.02)


def test_an_inaccurate_expansion_is_warned_of_and_auto_picks_a_better_one(tmp_path):
    (tmp_path / "Spring.mo").write_text(
        """
        model Spring
          parameter Real k = 1;
          input Real u;
          output Real x(start = 1, fixed = true), v(start = 0, fixed = true);
        equation
          der(x) = v;
          der(v) = u - k*x;
        end Spring;
        """
    )

    def run(order):
        loop = {"measure": ["p.x", "p.v"], "actuate": ["p.u"], "setpoints": {"p.x": 0}}
        data = {
            "simulation": {"stop_time": 2, "step": 1},
            "plants": {"p": {"source": "Spring.mo"}},
            "uncertain": {"p.k": "uniform(0.8, 1.2)"},
            "loops": {"l": loop | {"limits": {"p.u": {"min": -0.01, "max": 0.01}}}},
            "controllers": {"c": {"type": "pct_nmpc", "order": order, "horizon": 30}},
        }
        result = Study(data, folder=tmp_path).run()
        return result, [it for it in result.record.warnings if "expansion" in it]

    assert "order 1 is off in p." in run(1)[1][0]
    result, warnings = run("auto")
    assert not warnings and result.frame["l.order"].iloc[-1] > 2
