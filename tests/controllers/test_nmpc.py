"""Nonlinear MPC, against IPOPT, SciPy, and plants that are hard in one way each."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

from controllers.nmpc import NMPC
from controllers.predictive.tuning import Layer
from orchestrator import InputError, Sample, Study
from tests.controllers.rig import (
    REACTOR,
    TWO_TANKS,
    Plant,
    close_loop,
    linear_plant_of,
    linear_task,
    reactor_task,
    task_of,
    two_tanks_task,
)

TUNED = {"horizon": 15, "move_weights": {"F1": 0.1}, "limit_weights": {"h1": 1000}}


def first_move(controller, y):
    task = controller.task
    return controller.step(Sample(0.0, np.array(y), task.setpoints(0)[0], task.u_start))


def simulated(plant, x, inputs, period):
    """Return the state at the end of each sample."""
    states, others = [x], list(plant.inputs.values())[1:]
    for k, u in enumerate(inputs):

        def rates(t, x, u=u):
            return plant.rates(t, x, [u, *others])

        span = k * period, (k + 1) * period
        states.append(solve_ivp(rates, span, states[-1], "LSODA", rtol=1e-11, atol=1e-12).y[:, -1])
    return np.array(states[1:])


@pytest.mark.parametrize(
    ("task", "output", "options", "actual"),
    [
        (two_tanks_task(max_move={"F1": 2}), "h2", TUNED, {"k2": 2.8}),
        (reactor_task(), "T", {"horizon": 15, "move_weights": {"Tc": 0.1}}, {}),
    ],
    ids=["two tanks", "unstable reactor"],
)
def test_the_closed_loop_cost_is_that_of_ipopt(task, output, options, actual):
    def cost(solver):
        run = close_loop(NMPC(task, solver=solver, estimator="state", **options), 25, **actual)
        assert not run.failures
        errors = run[output] - [sample.setpoint[1] for sample in run.samples]
        return np.sum(errors**2) + 0.1 * np.sum(np.diff(run.moves[:, 0], prepend=task.u_start) ** 2)

    assert cost("daqp") == pytest.approx(cost("ipopt"), rel=1e-4)


def test_the_plan_minimises_the_documented_cost_with_layers_and_a_held_move():
    def cost(moves):
        h1, h2 = simulated(TWO_TANKS, [16.0, 9.0], [*moves, *[moves[-1]] * 3], 0.5).T
        over = [np.maximum(excess, 0) for excess in (h1 - 20, h1 - 18, 9.3 - h2)]
        layers = 10 * over[0] @ over[0] + 0.2 * over[1] @ over[1] + 5 * over[2] @ over[2]
        return 3 * np.sum((h2 - 11) ** 2) + 0.1 * np.sum(np.diff([12, *moves]) ** 2) + layers

    expected = minimize(cost, [15, 15], method="BFGS", jac="3-point", tol=1e-4).x
    controller = NMPC(
        two_tanks_task(),
        horizon=5,
        moves=2,
        estimator="state",
        weights={"h2": 3},
        move_weights={"F1": 0.1},
        limit_weights={"h1": 10},
        layers={"h1": [Layer(max=18, weight=0.2)], "h2": Layer(min=9.3, weight=5)},
    )
    first_move(controller, [16.0, 9.0])
    assert controller.planned()[0][:, 0] == pytest.approx(
        [expected[0], *[expected[1]] * 4], abs=1e-3
    )


def test_the_terminal_constraint_brings_the_plan_to_rest_at_the_setpoint():
    controller = NMPC(
        two_tanks_task(10, highest=np.inf), horizon=8, terminal=1e6, estimator="state"
    )
    first_move(controller, [16.0, 9.0])
    assert controller.planned()[1][-1] == pytest.approx([16 * 10 / 9, 10], abs=1e-2)


STIFF = Plant(
    lambda t, x, u, gain=1: [1e6 * (u[0] - x[0]), gain * x[0] - x[1] ** 3 - x[1]],
    {"fast": 0.0, "slow": 0.0},
    {"u": 0.0},
)
VARYING = Plant(lambda t, x, u: [-x[0] + (2 + ca.sin(9 * t)) * u[0]], {"x": 0.0}, {"u": 0.0})
EMPTY = TWO_TANKS.starting(h1=0.0, h2=0.0, F1=0.0)
COLD = REACTOR.starting(c=0.877, T=324.5)


@pytest.mark.parametrize(
    "task",
    [
        pytest.param(task_of(STIFF, ["fast", "slow"], ["u"], 0.2, {"slow": 1}), id="stiff"),
        pytest.param(task_of(VARYING, ["x"], ["u"], 0.5, {"x": 1}), id="time-varying"),
        pytest.param(two_tanks_task(9, EMPTY), id="filling from empty"),
        pytest.param(two_tanks_task(0), id="draining to empty"),
        pytest.param(task_of(COLD, ["c", "T"], ["Tc"], 0.05, {"T": 400}), id="igniting"),
    ],
)
def test_each_predicted_sample_is_that_of_an_accurate_simulation(task):
    plant, controller = task._plant.plant, NMPC(task, estimator="state", horizon=25)
    start = list(plant.states.values())
    first_move(controller, start)
    inputs, states = controller.planned()
    assert controller._journal.values["status"] == 0
    samples = 3 if "T" in plant.states else 25  # an unstable plant magnifies any error
    expected = simulated(plant, start, inputs[:samples, 0], task.period)
    assert states[:samples] == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("task", "actual"),
    [
        pytest.param(two_tanks_task(9, EMPTY, ["h2"]), {"k2": 3.3}, id="empty, h1 unmeasured"),
        pytest.param(reactor_task(["T"]), {"heat": 2.3}, id="unstable, c unmeasured"),
        pytest.param(task_of(STIFF, ["slow"], ["u"], 0.2, {"slow": 1}), {"gain": 1.1}, id="stiff"),
        pytest.param(
            two_tanks_task(), {"k2": 3.3, "inputs": {"F_extra": lambda t: t > 9}}, id="load"
        ),
    ],
)
def test_the_defaults_leave_no_offset_under_mismatch(task, actual):
    run = close_loop(NMPC(task), 90, **actual)
    assert not run.failures
    assert run[task.controlled[0]][-1] == pytest.approx(run.samples[-1].setpoint[-1], abs=5e-3)


def test_a_model_in_pascals_gets_the_moves_of_one_in_bars():
    def moves(bar, flow):
        def rates(t, x, u, leak=1.0):
            return [bar * (u[0] / flow - leak * ca.sqrt(x[0] / bar - 1))]

        plant = Plant(rates, {"p": 2 * bar}, {"m": flow})
        task = task_of(plant, ["p"], ["m"], 0.2, {"p": 3 * bar}, limits={"m": (0, 2 * flow)})
        return close_loop(NMPC(task), 30, leak=1.1).moves / flow

    assert moves(1e5, 1e-4) == pytest.approx(moves(1.0, 1.0), abs=1e-5)


def test_an_unreachable_setpoint_and_a_start_beyond_a_limit_are_no_failure():
    run = close_loop(NMPC(two_tanks_task(100, highest=12), limit_weights={"h1": 1e5}), 20)
    assert not run.failures
    assert run["h1"][1:] == pytest.approx(12, abs=0.01)


def test_a_setpoint_beyond_the_peak_of_the_gain_is_approached_as_far_as_possible():
    plant = Plant(lambda t, x, u: [u[0] * (2 - u[0]) - x[0]], {"x": 0.0}, {"u": 0.0})
    run = close_loop(NMPC(task_of(plant, ["x"], ["u"], 0.5, {"x": 3})), 25)
    assert not run.failures
    assert run["u"][-1] == pytest.approx(1, abs=0.01)


def test_a_shut_valve_with_no_slope_is_opened():
    plant = Plant(lambda t, x, u: [u[0] ** 2 - x[0]], {"x": 0.0}, {"u": 0.0})
    task = task_of(plant, ["x"], ["u"], 0.5, {"x": lambda t: 0.25 * (t > 2)}, limits={"u": (0, 1)})
    assert close_loop(NMPC(task), 40)["u"][-1] == pytest.approx(0.5, abs=1e-3)


def test_states_that_no_slope_reveals_do_not_get_the_size_of_a_rounding_error():
    def rates(t, x, u):
        return [u[0] - x[0], x[0] ** 4 - x[1], 0.1 * x[0] * 3 - 0.3 * x[0] - x[2] + 1e-3 * x[1]]

    plant = Plant(rates, {"x": 0.0, "power": 0.0, "balance": 1e-17}, {"u": 0.0})
    run = close_loop(NMPC(task_of(plant, ["x"], ["u"], 0.5, {"x": 2}, limits={"u": (-5, 5)})), 25)
    assert not run.failures
    assert run["estimate.power"][-1] == pytest.approx(16, abs=0.01)


def test_preview_moves_before_the_setpoint_does():
    task = two_tanks_task(lambda t: 9 if t < 4 else 10)
    assert close_loop(NMPC(task), 8)["F1"] == pytest.approx(12, abs=1e-6)
    assert close_loop(NMPC(task, preview=True), 8)["h2"][-1] > 9.4


def test_a_measured_disturbance_is_answered_before_it_shows():
    task = two_tanks_task(9, measure=("h2", "F_extra"))
    controller = NMPC(task, move_weights={"F1": 1e-6})
    assert first_move(controller, [9.0, 2.0]) == pytest.approx(10, abs=0.01)


def test_a_failed_solve_is_flagged_and_follows_the_last_plan():
    plant = Plant(lambda t, x, u: [u[0] - ca.log(x[0])], {"x": 1.0}, {"u": 0.0})
    controller = NMPC(task_of(plant, ["x"], ["u"], 0.2, {"x": 2}), estimator="state")
    move = first_move(controller, [1.0])
    plan = controller.planned()[0]
    following = controller.step(Sample(0.2, np.array([-1.0]), np.array([2.0]), move))
    assert "could not be integrated" in controller._journal.failure
    assert following == pytest.approx(plan[1])
    controller.step(Sample(0.4, np.array([1.5]), np.array([2.0]), following))
    assert controller._journal.values["status"] == 0


def test_an_integrator_that_gives_up_is_a_flagged_sample_and_no_crash():
    plant = Plant(lambda t, x, u: [u[0] - ca.sign(x[0])], {"v": 1.0}, {"u": 0.5})
    controller = NMPC(task_of(plant, ["v"], ["u"], 1.0, {"v": 0}), estimator="state")
    assert first_move(controller, [1.0]) == pytest.approx(0.5, abs=1e-4)
    assert "could not be integrated" in controller._journal.failure


def test_an_unstable_mode_that_no_input_moves_is_refused():
    plant = linear_plant_of([[-1, 0], [0, 0.5]], [[1], [0]], np.eye(2))
    with pytest.raises(InputError, match="cannot be stabilised"):
        NMPC(linear_task(plant, 0.1, {"y1": 1}))


LOOP = """model Loop
  input Real u(start = 2);
  output Real x(start = 1, fixed = true);
  output Real q(start = 1);
  Real used(start = 0, fixed = true);
equation
  q + q^3 = 2*x;
  der(x) = u - q - sqrt(x);
  der(used) = u;
end Loop;
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "Loop.mo").write_text(LOOP)
    data = {
        "simulation": {"stop_time": 15, "step": 0.25},
        "plants": {"p": {"source": "Loop.mo"}},
        "loops": {"l": {"measure": ["p.q"], "actuate": ["p.u"], "setpoints": {"p.q": 2}}},
        "controllers": {"c": {"type": "nmpc"}},
    }
    return Study(data, folder=tmp_path)


def test_a_plant_with_an_algebraic_loop_and_a_counter_is_controlled_the_same_each_time(study):
    frame = study.run().frame
    assert frame["p.u"].iloc[-1] == pytest.approx(2 + np.sqrt(5), abs=1e-4)
    assert frame["l.estimate.p.x"].iloc[-1] == pytest.approx(5, abs=1e-3)
    assert frame.equals(study.run().frame)


def test_running_out_of_iterations_is_counted(study):
    result = study.with_values({"controllers.c.max_iterations": 2}).run()
    assert result.kpis["l.failed_solves"] == np.count_nonzero(result.frame["l.status"][:-1]) > 0


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("horizon", 0),
        ("horizon", 10**9),
        ("weights", {"p.q": -1}),
        ("move_weights", {"p.u": np.inf}),
        ("layers", {"p.q": [{"min": 2, "max": 1}]}),
        ("layers", {"p.q": [{"weight": 2}]}),
        ("terminal", -1),
        ("kalman", {"gian": "stationary"}),
    ],
)
def test_bad_options_are_refused_by_name(study, option, value):
    with pytest.raises(InputError, match=f"controllers.c.{option}"):
        study.with_values({f"controllers.c.{option}": value}).run()
