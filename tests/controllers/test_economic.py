"""Costs, forecasts, varying limits and whole actuators, against linear programs and algebra."""

import itertools
import json

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.signal import cont2discrete

from controllers.mpc import MPC
from controllers.nmpc import NMPC
from orchestrator import InputError, Study
from tests.controllers.rig import Plant, close_loop, replay_in_c, task_of, with_cost

ROOM = """model Room "Air and a wall, in hours"
  input Real heat(start = 2), outside(start = 0);
  output Real T(start = 20, fixed = true);
  Real wall(start = 18, fixed = true);
equation
  der(T) = heat + wall - T + (outside - T)/20;
  10*der(wall) = T - wall + (outside - wall)/10;
end Room;
"""
PRICES, FLOORS, WEATHER = [[0, 0.1], [6, 0.4], [10, 0.2]], [[0, 17], [7, 21]], [[0, 0], [4, -8]]
HORIZON = 24


@pytest.fixture
def room(tmp_path):
    (tmp_path / "Room.mo").write_text(ROOM)
    loop = {
        "measure": ["p.T", "p.wall", "p.outside"],
        "actuate": ["p.heat"],
        "forecast": {"p.outside": True},
        "cost": "price * p.heat",
        "limits": {
            "p.heat": {"min": 0, "max": {"steps": [[0, 8], [3, 4], [5, 8]]}},
            "p.T": {"min": {"steps": FLOORS}, "max": 24},
        },
    }
    data = {
        "simulation": {"stop_time": 12, "step": 0.5},
        "signals": {"price": {"steps": PRICES}},
        "plants": {"p": {"source": "Room.mo"}},
        "inputs": {"p.outside": {"steps": WEATHER}},
        "loops": {"l": loop},
        "controllers": {"c": {"type": "mpc", "horizon": HORIZON, "estimator": "state"}},
    }
    return Study(data, folder=tmp_path)


def at(steps, times):
    instants, values = np.transpose(steps)
    return values[np.searchsorted(instants, times, side="right") - 1]


def cheapest_heating():
    """Return what a linear program in receding horizon spends."""
    continuous = np.array([[-1.05, 1], [0.1, -0.11]]), np.array([[1, 0.05], [0, 0.01]])
    a, b, *_ = cont2discrete((*continuous, np.eye(2), np.zeros((2, 2))), 0.5)
    powers = np.array([np.linalg.matrix_power(a, k)[0] for k in range(HORIZON + 1)])
    lags = np.subtract.outer(np.arange(HORIZON), np.arange(HORIZON))
    heating, cooling = ((powers @ column)[lags] * (lags >= 0) for column in b.T)
    x, spent = np.array([20.0, 18.0]), 0.0
    for now in np.arange(0, 12, 0.5):
        times = now + 0.5 * np.arange(HORIZON)
        free = powers[1:] @ x + cooling @ at(WEATHER, times)
        room = np.append(free - at(FLOORS, times + 0.5), 24 - free)
        bounds = [(0, most) for most in at([[0, 8], [3, 4], [5, 8]], times)]
        heat = linprog(at(PRICES, times), np.vstack([-heating, heating]), room, bounds=bounds).x[0]
        x, spent = a @ x + b @ [heat, at(WEATHER, now)], spent + 0.5 * at(PRICES, now) * heat
    return spent


@pytest.mark.parametrize("kind", ["mpc", "nmpc"])
def test_a_room_is_heated_as_cheaply_as_by_a_linear_program(room, kind):
    result = room.with_values({"controllers.c.type": kind}).run()
    frame = result.frame
    assert not result.record.warnings
    assert (frame["p.T"] >= at(FLOORS, frame["time"]) - 1e-4).all()
    assert frame["p.T"][frame["time"] == 6].item() > 21  # it heats ahead of the price
    assert result.kpis["l.cost"] == pytest.approx(cheapest_heating(), rel=0.002)


def test_the_export_and_the_reference_solver_know_the_same_future(room, tmp_path):
    task, samples, moves = room.task().extended, [], []
    ours, reference = (MPC(task, horizon=HORIZON, solver=it) for it in ("builtin", "osqp"))
    with room.start() as simulation:
        for index in range(14):
            samples.append(simulation.sample())
            moves.append(ours.step(samples[-1]))
            if index < 3:
                reference.step(samples[-1])
                assert reference.planned()[0] == pytest.approx(ours.planned()[0], abs=1e-3)
            simulation.step(moves[-1])
    assert replay_in_c(ours.law(), samples, tmp_path)[0] == pytest.approx(np.array(moves), abs=1e-6)


def test_a_run_keeps_plans_for_its_report(room):
    result = room.run()
    first = json.loads(result.record.attachments["l.plans.json"])["plans"][0]
    assert first["times"][:3] == [0, 0.5, 1]
    assert first["values"]["p.T"][:2] == pytest.approx(result.frame["p.T"][:2], abs=1e-3)
    assert first["values"]["p.heat"][0] == pytest.approx(result.frame["p.heat"][0], abs=1e-4)


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        ("p.heat^3", "linear or quadratic"),
        ("abs(p.heat)", "linear or quadratic"),
        ("p.T*p.heat", "convex"),
    ],
)
def test_mpc_refuses_a_cost_that_is_no_convex_quadratic(room, cost, words):
    with pytest.raises(InputError, match=f"is not {words}"):
        room.with_values({"loops.l.cost": cost}).run()


LAG = Plant(lambda t, x, u: [u[0] - x[0]], {"x": 0.0}, {"u": 0.0})


@pytest.mark.parametrize("kind", [MPC, NMPC])
def test_a_cost_is_weighed_against_the_other_terms_as_documented(kind):
    """At rest x = u, and 2 (x - 1)^2 + u^2 / 2 + 3 (x^2 - x) is least at 7 / 11."""
    task = with_cost(task_of(LAG, ["x"], ["u"], 0.1, {"x": 1}), lambda y, u: y[0] ** 2 - y[0])
    controller = kind(task, horizon=150, weights={"x": 2}, input_weights={"u": 0.5}, cost_weight=3)
    assert close_loop(controller, 100)["x"][-1] == pytest.approx(7 / 11, abs=1e-4)


@pytest.mark.parametrize("kind", [MPC, NMPC])
def test_a_final_cost_is_in_the_units_of_the_costs_integral(kind):
    """The integral of u^2, less what is stored at the end, is least at u = 1 / 2."""
    store = Plant(lambda t, x, u: [u[0]], {"x": 0.0}, {"u": 0.0})
    task = with_cost(task_of(store, ["x"], ["u"], 0.25, {}), lambda y, u: u[0] ** 2)
    task = with_cost(task, lambda y, u: -y[0], "final_cost")
    run = close_loop(kind(task, move_weights={"u": 0}, estimator="state"), 2)
    assert run["u"] == pytest.approx(0.5, abs=1e-6)


def test_an_economic_optimum_inside_the_range_is_found():
    """The yield x of a reaction whose feed also washes it out is greatest at u = 2."""
    plant = Plant(lambda t, x, u: [u[0] - (4 + u[0] ** 2) * x[0] / 4], {"x": 0.0}, {"u": 0.0})
    task = with_cost(
        task_of(plant, ["x"], ["u"], 0.2, {}, limits={"u": (0, 10)}), lambda y, u: -y[0]
    )
    run = close_loop(NMPC(task), 50)
    assert not run.failures
    assert [run["u"][-1], run["x"][-1]] == pytest.approx([2, 1], abs=0.01)


HEATER = """model Heater
  input {kind};
  output Real T(start = 20, fixed = true);
  Real coil(start = 20, fixed = true);
equation
  20*der(coil) = {power} + 2*(T - coil);
  200*der(T) = 2*(coil - T) + 20 - T;
end Heater;
"""


@pytest.mark.parametrize(
    ("kind", "power", "most"),
    [
        ("Boolean on", "(if on then 60 else 0)", 1),
        ("Integer on", "(if on > 1 then 20*on else 0)", 3),
    ],
)
def test_whole_actuators_hold_a_setpoint_with_whole_moves(tmp_path, kind, power, most):
    (tmp_path / "Heater.mo").write_text(HEATER.format(kind=kind, power=power))
    loop = {"measure": ["p.T"], "actuate": ["p.on"], "setpoints": {"p.T": 50}}
    data = {
        "simulation": {"stop_time": 800, "step": 5},
        "plants": {"p": {"source": "Heater.mo"}},
        "loops": {"l": loop | {"limits": {"p.on": {"min": 0, "max": most}}}},
        "controllers": {name: {"type": name} for name in ("mpc", "nmpc")},
    }
    for name in ("nmpc", "mpc")[: 3 - min(most, 2)]:
        result = Study(data, folder=tmp_path).run(name)
        late = result.frame.iloc[80:]
        assert result.kpis["l.failed_solves"] == 0
        assert set(late["p.on"]) <= set(range(most + 1))
        assert late["p.T"].to_numpy() == pytest.approx(50, abs=0.7)
        assert max(len(list(same)) for _, same in itertools.groupby(late["p.on"])) < 10
