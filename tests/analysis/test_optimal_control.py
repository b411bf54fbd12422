"""`lqr`, `minimum_principle` and `mpc` in closed loop, on plants of every shape."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_continuous_are
from scipy.optimize import minimize

from controllers.lqr import LQR
from controllers.minimum_principle import MinimumPrinciple
from orchestrator import InputError, Sample, Study, load_study

KINDS = ["lqr", "minimum_principle", "mpc"]
LOAD = {"p.d": {"steps": [[10, 0.4]]}}
SHAPES = {
    "integrating": ([[0, 1], [0, -1]], [[0], [1]], [[1, 0]]),
    "unstable": ([[0, 1], [1, 0]], [[0], [1]], [[1, 0]]),
    "wide": ([[-1, 0], [0, -0.5]], [[1, 0], [0, 1]], [[1, 1]]),
    "tall": ([[-1, 0], [1, -0.5]], [[1], [0]], [[0, 1], [1, 0]]),
    "direct": ([[-1]], [[1]], [[1]], [[0.5]]),
    "inverse": ([[-1, 0], [0, -2]], [[1], [1]], [[3, -4]]),
}


def run(study, kind, **options):
    result = study.with_values({"controllers.c": {"type": kind, **options}}).run("c")
    (loop,) = result.record.loops
    assert (loop.failed_solves, loop.clipped_moves) == (0, 0)
    return result.frame


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", SHAPES)
def test_no_offset_is_left_by_a_load_and_a_wrong_gain(linear_study, shape, kind):
    b = np.zeros((3, 2))
    b[: len(SHAPES[shape][1]), : len(SHAPES[shape][1][0])] = SHAPES[shape][1]
    loop = {"setpoints": {"p.y1": 1}, "limits": {"p.u1": {"min": -3, "max": 3}}}
    plant = {"actual": {"B": (1.1 * b).tolist()}}
    frame = run(linear_study(*SHAPES[shape], stop=60, loop=loop, inputs=LOAD, plant=plant), kind)
    assert frame["p.y1"].iloc[-1] == pytest.approx(1, abs=1e-4)
    assert frame["p.u1"].abs().max() <= 3


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("b", "c", "words"),
    [([[1], [0]], [[1, 1]], "cannot be stabilised"), ([[1], [1]], [[1, 0]], "not detectable")],
)
def test_a_hopeless_plant_is_refused_with_its_mode(linear_study, kind, b, c, words):
    study = linear_study([[-1, 0], [0, 0.5]], b, c, loop={"setpoints": {"p.y1": 1}})
    with pytest.raises(InputError, match=rf"{words}.*p\.x\[2\]"):
        run(study, kind)


@pytest.mark.parametrize("kind", KINDS)
def test_a_spare_input_takes_over_from_one_at_its_limit(linear_study, kind):
    loop = {"setpoints": {"p.y1": 4}, "limits": {"p.u2": {"min": -0.2, "max": 0.2}}}
    last = run(linear_study(*SHAPES["wide"], loop=loop, inputs=LOAD), kind).iloc[-1]
    assert last["p.y1"] == pytest.approx(4, abs=1e-3)


def test_setpoints_that_conflict_meet_by_their_weights(linear_study):
    study = linear_study([[-1]], [[1]], [[1], [1]], loop={"setpoints": {"p.y1": 1, "p.y2": 5}})
    assert run(study, "lqr", weights={"p.y1": 3})["p.y1"].iloc[-1] == pytest.approx(2)


def test_a_long_time_at_a_limit_leaves_nothing_wound_up(linear_study):
    def after(stay):
        setpoint = {"steps": [[0, 50], [stay, 0.5]]}
        loop = {"setpoints": {"p.y1": setpoint}, "limits": {"p.u1": {"max": 1, "max_move": 0.5}}}
        frame = run(linear_study([[-1]], [[1]], [[1]], stop=stay + 10, loop=loop), "lqr")
        return frame["p.y1"].to_numpy()[-41:]

    assert_allclose(after(200), after(20), atol=1e-6)
    assert after(20)[[0, -1]] == pytest.approx([1, 0.5], abs=1e-4)


def test_the_gain_is_the_best_for_held_inputs_at_a_long_period(linear_study):
    task = linear_study([[0]], [[1]], [[1]], step=3, loop={"setpoints": {"p.y1": 0}}).task()

    def cost(gain):  # of x' = u from 1: each sample costs the same share of its first x squared
        first = 3 - 9 * gain + 9 * gain**2 + 3 * gain**2
        return first / (1 - (1 - 3 * gain) ** 2)

    best = minimize(cost, 0.3, bounds=[(0.01, 0.6)], tol=1e-13)
    controller = LQR(task)
    assert controller.gain[0, 0] == pytest.approx(best.x[0], rel=1e-5)
    assert controller.cost_to_go[0, 0] == pytest.approx(best.fun)


def test_the_gain_does_not_depend_on_units(linear_study):
    a, b = np.array([[0, 1], [2, -1]]), np.array([[0], [1]])
    expected = b.T @ solve_continuous_are(a, b, np.diag([1, 0]), 1)
    x = np.array([1e6, 1e-5])
    loop = {"setpoints": {"p.y1": 1e6}}
    study = linear_study(x[:, None] * a / x, x[:, None] * b * 1e3, [[1, 0]], step=1e-4, loop=loop)
    gain = LQR(study.task(), weights={"p.y1": 1e-12}, input_weights={"p.u1": 1e6}).gain
    assert_allclose(gain[:, :2] * x * 1e3, expected, rtol=1e-3)


def test_with_no_setpoint_the_operating_point_is_held(linear_study):
    frame = run(linear_study(*SHAPES["unstable"], x_start=[0.3, 0], inputs=LOAD), "lqr")
    assert frame["p.y1"].iloc[-1] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weights": {"p.y1": 0}}, "weights: the mode at 1 .* no gain is best"),
        ({"weights": {"p.h": 1}}, '"p.h" is not a name'),
        ({"input_weights": {"p.u1": 0}}, "input_weights"),
    ],
)
def test_weights_that_cannot_work_are_refused(linear_study, options, words):
    with pytest.raises(InputError, match=words):
        run(linear_study(*SHAPES["integrating"], loop={"setpoints": {"p.y1": 1}}), "lqr", **options)


def test_the_law_for_export_makes_the_same_moves_and_skips_a_missing_measurement(linear_study):
    loop = {"setpoints": {"p.y1": 4}, "limits": {"p.u2": {"min": -0.2, "max": 0.2}}}
    task = linear_study(*SHAPES["wide"], loop=loop).task()
    controller, u = LQR(task), np.zeros(2)
    law = controller.law()
    memory = law.memory
    for k, y in enumerate([0.0, 0.4, np.nan, 1.5]):
        memory, move, status = law.step(memory, k / 4, y, 4, u)
        u = controller.step(Sample(k / 4, np.array([y]), np.array([4.0]), u))
        assert_allclose(move.full().ravel(), u, equal_nan=False)
        assert float(status) == 0


def first_plan(study, **options):
    with study.start() as simulation:
        controller = MinimumPrinciple(simulation.task, **options)
        controller.step(simulation.sample())
    return controller.plan


def test_the_plan_for_an_integrator_is_the_closed_form(linear_study):
    study = linear_study([[0]], [[1]], [[1]], x_start=1, loop={"setpoints": {"p.y1": 0}})
    plan, t = first_plan(study, duration=2), np.linspace(0, 2, 7)
    assert_allclose(plan.states(t)[0], np.cosh(2 - t) / np.cosh(2), atol=1e-5)
    assert_allclose(plan.costates(t)[0], 2 * np.sinh(2 - t) / np.cosh(2), atol=1e-5)
    assert plan.cost == pytest.approx(np.tanh(2), rel=1e-5)


def test_the_default_plan_hands_over_an_unstable_plant_upright(linear_study):
    # The second state grows, and has no weight: a free end would let it go.
    study = linear_study(
        [[-1, 0], [0, 1]],
        [[1], [1]],
        [[1, 0], [0, 1]],
        stop=12,
        step=0.1,
        loop={"setpoints": {"p.y1": 1}},
        controllers={"plan": {"type": "minimum_principle"}},
    )
    assert_allclose(study.run().frame["p.y2"].iloc[-50:], -1, atol=0.05)


@pytest.mark.parametrize("kind", ["lqr", "mpc", "minimum_principle"])
def test_a_model_in_which_the_actuator_does_nothing_is_refused(linear_study, kind):
    keys = {"loop": {"setpoints": {"p.y1": 1}}, "controllers": {"c": {"type": kind}}}
    with pytest.raises(InputError, match=r"no actuator \(p.u1\) has any effect on p.y1"):
        linear_study([[-1, 0], [0, -2]], [[0], [1]], [[1, 0]], **keys).run()


def test_the_plan_rides_its_limit_for_as_long_as_is_best(linear_study):
    loop = {"setpoints": {"p.y1": 0}, "limits": {"p.u1": {"min": -1}}}
    plan = first_plan(linear_study([[0]], [[1]], [[1]], x_start=3, loop=loop), duration=20)
    assert_allclose(plan.inputs(np.array([0, 1.9, 3]))[0], [-1, -1, -np.exp(-1)], atol=1e-3)
    assert plan.cost == pytest.approx(26 / 3 + 2 + 1, rel=1e-4)


@pytest.mark.parametrize(("setpoint", "load"), [(2, 1.5), (0.9, -0.5)], ids=["helps", "hinders"])
def test_a_plan_is_dropped_when_a_load_changes_what_can_be_reached(linear_study, setpoint, load):
    loop = {"setpoints": {"p.y1": setpoint}, "limits": {"p.u1": {"max": 1}}}
    study = linear_study([[-1]], [[1]], [[1]], loop=loop, inputs={"p.d": {"steps": [[5, load]]}})
    last = run(study, "minimum_principle", duration=100).iloc[-1]
    assert (last["p.y1"], last["l.on_plan"]) == (pytest.approx(min(setpoint, 1 + load)), 0)


def test_the_default_input_weight_suits_an_output_in_small_units(linear_study):
    loop = {"setpoints": {"p.y1": 5000}, "limits": {"p.u1": {"min": -1, "max": 1}}}
    study = linear_study(
        [[0, 1, 0], [0, 0, 1], [0, 0, -1]], [[0], [0], [1]], [[1000, 0, 0]], loop=loop
    )
    assert run(study, "lqr")["p.y1"].iloc[-1] == pytest.approx(5000, rel=1e-3)


VALVE = """
model Valve
  input Real u(start = 1);
  output Real y(start = 1, fixed = true);
equation
  der(y) = u^2 - y^3;
end Valve;
"""


def test_an_input_that_enters_nonlinearly_gets_the_optimum_of_a_direct_search(tmp_path):
    (tmp_path / "Valve.mo").write_text(VALVE)
    loop = {"measure": ["v.y"], "actuate": ["v.u"], "setpoints": {"v.y": 4 ** (1 / 3)}}
    keys = {"plants": {"v": {"source": "Valve.mo"}}, "loops": {"l": loop}}
    study = Study({"simulation": {"stop_time": 2, "step": 0.05}, **keys}, folder=tmp_path)

    def cost(moves):
        y, total, h = 1.0, 0.0, 0.005
        for u in np.interp(np.arange(200) + 0.5, np.linspace(0, 200, 21), moves).tolist():
            middle = y + h / 2 * (u**2 - y**3)
            total += h * (10 * (middle - 4 ** (1 / 3)) ** 2 + (u - 2) ** 2)
            y += h * (u**2 - middle**3)
        return total

    direct = minimize(cost, np.full(21, 2.0))
    plan = first_plan(study, duration=1, weights={"v.y": 10})
    assert 0.995 * direct.fun < plan.cost < direct.fun


def test_each_step_in_a_setpoint_gets_a_plan_and_a_ramp_none(linear_study):
    setpoint = {"ramps": [[0, 1], [5, 1], [5, 2], [10, 2], [15, 3]]}
    study = linear_study([[-1]], [[1]], [[1]], loop={"setpoints": {"p.y1": setpoint}})
    frame = run(study, "minimum_principle", duration=2).set_index("time")
    assert frame["l.on_plan"][[0, 3, 5, 8, 12, 16, 20]].tolist() == [1, 0, 1, 0, 0, 1, 0]
    assert frame["p.y1"].iloc[-1] == pytest.approx(3, abs=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_no_offset_on_nonlinear_tanks_with_a_load_and_a_valve_a_tenth_off(kind):
    changes = {
        "simulation.stop_time": 100,
        "plants.tanks.actual": {"k2": 3.3, "k3": 3.6},
        "inputs.tanks.F_extra": {"steps": [[30, 2]]},
        "loops.level.noise": {},
    }
    frame = run(load_study("two-tanks", changes), kind)
    assert frame["tanks.h2"].iloc[-1] == pytest.approx(11, abs=1e-4)
    assert frame["tanks.F1"].between(0, 20).all()
    assert frame["tanks.F1"].diff().abs().max() <= 4 + 1e-12
