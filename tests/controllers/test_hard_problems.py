"""Problems from the literature, and plants that trip up a local optimiser in one way each."""

from dataclasses import replace
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

import benchmarks
from controllers.lqr import LQR
from controllers.mpc import MPC
from controllers.nmpc import NMPC
from orchestrator import Sample, Study
from tests.controllers.rig import (
    Plant,
    close_loop,
    linear_plant_of,
    linear_task,
    reactor_task,
    task_of,
    two_tanks_task,
    with_cost,
)


def evaporating(t, x, u, conductance=6.84):
    """Newell and Lee's evaporator. With no cooling water its condenser's equation has no slope."""
    (_, concentration, pressure), (product, steam, cooling) = x, u
    boiling = 0.5616 * pressure + 0.3126 * concentration + 48.43
    vapour = (9.6 * (0.1538 * steam + 90 - boiling) - 0.7 * (boiling - 40)) / 38.5
    with np.errstate(divide="ignore"):
        condensate = conductance * (0.507 * pressure + 30) / (1 + conductance / (0.14 * cooling))
    return [
        (10 - vapour - product) / 20,
        (50 - product * concentration) / 20,
        (vapour - condensate / 38.5) / 4,
    ]


def test_a_plan_may_touch_an_input_at_which_the_model_has_no_slope():
    plant = Plant(evaporating, {"L": 1.0, "X": 25.0, "P": 50.5}, {"F": 2, "S": 194.7, "C": 208})
    setpoints = {"L": 1, "X": 15, "P": 70}
    limits = {"F": (0, 4), "S": (0, 400), "C": (0, 400), "L": (0, 2)}
    task = task_of(plant, ["L", "X", "P"], ["F", "S", "C"], 1.0, setpoints, limits=limits)
    run = close_loop(NMPC(task), 120, conductance=6.5)
    assert not run.failures
    assert run["C"].min() == 0
    assert [run[name][-1] for name in setpoints] == pytest.approx([1, 15, 70], abs=0.02)


def flying(t, x, u):
    """Erhard and Strauch's towing kite, on a tether of 400 m in a wind of 10 m/s."""
    (theta, _, psi), glide = x, 6 - 0.028 * u[0] ** 2
    speed = glide * ca.cos(theta) / 40
    sideways = -speed * ca.sin(psi) / ca.sin(theta)
    return [
        speed * (ca.cos(psi) - ca.tan(theta) / glide),
        sideways,
        speed * u[0] + sideways * ca.cos(theta),
    ]


def thrust(x, u):
    glide = 6 - 0.028 * u[0] ** 2
    return 15_000 * ca.cos(x[0]) ** 3 * (glide + 1) * ca.sqrt(glide**2 + 1)


def test_a_kite_keeps_flying_figures_of_eight_and_pulls_as_under_do_mpc():
    outputs = {"height": lambda x, u: 400 * ca.sin(x[0]) * ca.cos(x[1]), "thrust": thrust}
    plant = Plant(flying, {"theta": 0.6, "phi": 0.4, "psi": 0.5}, {"steer": 0.0}, outputs)
    limits = {"steer": (-10, 10), "height": (100, np.inf), "psi": (-np.pi, np.pi)}
    task = task_of(plant, [*plant.states, "height"], ["steer"], 0.15, {}, limits=limits)
    task = with_cost(task, lambda y, u: -thrust(y, u) / 1e4)
    controller = NMPC(task, horizon=80, estimator="state", move_weights={"steer": 0.5})
    run = close_loop(controller, 200)
    assert not run.failures
    assert run["height"].min() > 99.99
    assert run["thrust"].mean() == pytest.approx(348e3, rel=0.01)


def test_limits_hold_however_far_away_the_setpoint_is():
    inlet, states = {"min": 333.15, "max": 373.15}, ["water", "monomer", "polymer", "T", "fed"]
    loop = {
        "measure": [f"p.{name}" for name in (*states, "steel", "jacket", "loopT", "cooler")],
        "actuate": ["p.feed", "p.jacketInlet", "p.coolerInlet"],
        "setpoints": {"p.polymer": 20680},
        "limits": {
            "p.feed": {"min": 0, "max": 30000},
            "p.jacketInlet": inlet,
            "p.coolerInlet": inlet,
            "p.T": {"min": 361.15, "max": 365.15},
            "p.adiabatic": {"max": 382.15},
        },
    }
    data = {
        "simulation": {"stop_time": 1, "step": 1 / 72},
        "plants": {"p": {"source": "Polymer.mo"}},
        "loops": {"l": loop},
        "controllers": {"c": {"type": "nmpc"}},
    }
    result = Study(data, folder=Path(benchmarks.__file__).parent).run()
    assert not result.record.warnings
    assert result.frame["p.T"].max() == pytest.approx(365.15, abs=0.005)
    assert result.frame["p.adiabatic"].max() == pytest.approx(382.15, abs=0.005)


@pytest.mark.parametrize("setpoint", [2, 1e3, 1e6])
@pytest.mark.parametrize("kind", [MPC, NMPC])
def test_a_limit_with_no_weight_is_kept_exactly(kind, setpoint):
    plant = linear_plant_of([[-1, 0], [1, -1]], [[1], [0]], np.eye(2))
    limits = {"u1": (-5, 5), "y1": (-np.inf, 0.8)}
    run = close_loop(kind(linear_task(plant, 0.2, {"y2": setpoint}, limits=limits)), 30)
    assert not run.failures
    assert run["y1"].max() == pytest.approx(0.8, abs=1e-6)


@pytest.mark.parametrize("kind", ["mpc", "nmpc"])
def test_a_limit_that_cannot_be_kept_is_warned_of_with_the_saturated_actuator(kind):
    loop = {
        "measure": ["tanks.h1", "tanks.h2"],
        "actuate": ["tanks.F1"],
        "setpoints": {"tanks.h2": 11},
        "limits": {"tanks.F1": {"min": 0, "max": 8}, "tanks.h2": {"min": 10}},
    }
    data = {
        "simulation": {"stop_time": 30, "step": 0.5},
        "plants": {"tanks": {"model": "Plants.TwoTanks"}},
        "loops": {"l": loop},
        "controllers": {"c": {"type": kind}},
    }
    result = Study(data).run()
    assert result.kpis["l.failed_solves"] == 0
    assert (result.frame["tanks.F1"] == 8).all()
    assert any("tanks.h2 violates" in it and "tanks.F1" in it for it in result.record.warnings)


def pumping(t, x, u):
    return [(ca.fmax(0, 4 * u[0] ** 2 - 1) - ca.sqrt(ca.fmax(x[0], 0)) / 2) / 10]


@pytest.mark.parametrize("real_time", [False, True])
def test_a_pump_leaves_its_dead_band_at_the_start_and_again_later(real_time):
    levels = {"h": lambda t: 0.5 if 40 <= t < 50 else 2}
    task = task_of(
        Plant(pumping, {"h": 1.0}, {"n": 0.0}), ["h"], ["n"], 1.0, levels, limits={"n": (0, 1)}
    )
    run = close_loop(NMPC(task, real_time=real_time), 100)
    assert not run.failures
    assert run["n"][48] <= 0.5
    assert run["h"][[39, 99]] == pytest.approx(2, abs=0.01)


def test_a_pump_leaves_its_dead_band_behind_a_dead_time():
    plant = Plant(pumping, {"h": 1.0}, {"n": 0.0})
    task = task_of(plant, ["h"], ["n"], 1.0, {"h": 2}, limits={"n": (0, 1)})
    controller = NMPC(replace(task, delays={"n": 3.0}).extended)
    assert controller.step(Sample(0.0, np.ones(1), np.array([2.0]), task.u_start))[0] > 0.6


@pytest.mark.parametrize("kind", [MPC, LQR])
def test_a_state_that_nothing_moves_is_held_as_a_constant(kind):
    plant = Plant(lambda t, x, u: [u[0] - x[1] * x[0], 0], {"x": 0.0, "loss": 2.0}, {"u": 0.0})
    controller = kind(task := task_of(plant, ["x"], ["u"], 0.2, {"x": 1}))
    controller.task = task
    run = close_loop(controller, 60)
    assert run["u"][-1] == pytest.approx(2, abs=1e-3)


def test_mpc_linearises_at_the_setpoint_where_the_start_is_nothing_like_it():
    def rates(t, x, u):
        (current, speed), brushes = x, ca.tanh(x[0])
        return [(u[0] - brushes - 0.05 * current - 0.64 * speed) / 0.0015, 2.1 * current - speed]

    plant = Plant(rates, {"i": 0.0, "w": 0.0}, {"v": 0.0})
    task = task_of(plant, ["w"], ["v"], 0.01, {"w": 100}, limits={"v": (-100, 130)})
    assert close_loop(MPC(task), 100)["w"][-20:] == pytest.approx(100, abs=0.01)


def carrying(hangs):
    """A cart of 1 kg with viscous friction, and a bob of 0.2 kg on a rod of 0.5 m."""

    def rates(t, x, u):
        _, v, angle, spin = x
        sin, cos = hangs * ca.sin(angle), hangs * ca.cos(angle)
        push = (u[0] - v / 2 + 0.1 * spin**2 * sin + 1.962 * sin * cos) / (1 + 0.2 * sin**2)
        return [v, push, spin, -2 * (9.81 * sin + push * cos)]

    return Plant(rates, {"x": 0.0, "v": 0.0, "angle": 0.1, "spin": 0.0}, {"F": 0.0})


@pytest.mark.parametrize("hangs", [1, -1], ids=["hanging", "upright"])
@pytest.mark.parametrize("kind", [MPC, NMPC])
def test_the_defaults_move_a_cart_and_bring_its_pendulum_to_rest(kind, hangs):
    task = task_of(carrying(hangs), ["x", "angle"], ["F"], 0.05, {"x": 1}, limits={"F": (-10, 10)})
    run = close_loop(kind(task), 200)
    assert not run.failures
    assert run["x"][-20:] == pytest.approx(1, abs=0.01)
    assert run["angle"][-20:] == pytest.approx(0, abs=0.01)


def test_a_plan_whose_first_step_leaves_the_models_domain_backs_off():
    plant = Plant(lambda t, x, u: [u[0] - ca.log(x[0]) / 10], {"x": 1.0}, {"u": 0.0})
    task = task_of(plant, ["x"], ["u"], 0.5, {"x": 0.05})
    run = close_loop(NMPC(task, estimator="state"), 40)
    assert not run.failures
    assert run["x"][-1] == pytest.approx(0.05, abs=1e-4)


def test_real_time_takes_one_iteration_and_loses_little():
    def run(**options):
        return close_loop(NMPC(reactor_task(), move_weights={"Tc": 0.1}, horizon=15, **options), 40)

    full, quick = run(), run(real_time=True)
    assert (quick["iterations"] == 1).all() and full["iterations"].max() > 2
    assert np.sum((quick["T"][4:] - 362) ** 2) == pytest.approx(
        np.sum((full["T"][4:] - 362) ** 2), rel=0.03
    )


def test_condensing_gives_the_plan_of_the_riccati_recursion():
    def rates(t, x, u):
        ends = [u[0], *x, x[-1]]
        return [40 * (a - 2 * b + c) - b**3 for a, b, c in zip(ends, x, ends[2:], strict=False)]

    plant = Plant(rates, {f"x{i}": 0.0 for i in range(14)}, {"u": 0.0})
    limits = {"u": (-3, 3), "x3": (-np.inf, 0.6)}
    task = task_of(
        plant, list(plant.states), ["u"], 0.2, {"x13": 1}, limits=limits, max_move={"u": 1}
    )
    runs = []
    for condenses in (True, False):
        controller = NMPC(replace(task, _shared={}), horizon=12, moves=8, estimator="state")
        assert controller._sampler._design.problem.condenses
        if not condenses:
            controller._design.program.design["problem"]["condenses"] = False
            controller._sampler = controller._design.sampler(pytest.fail)
        runs.append(close_loop(controller, 12))
    assert runs[0]["x3"].max() == pytest.approx(0.6, abs=1e-5)
    assert runs[0].moves == pytest.approx(runs[1].moves, abs=1e-5)


def test_another_weight_or_limit_needs_no_other_code():
    def source(highest, most, **options):
        task = replace(two_tanks_task(highest=highest), u_max=np.array([most]))
        return NMPC(task, **options)._design.program.source

    tuned = {"weights": {"h2": 1e3}, "move_weights": {"F1": 0}, "limit_weights": {"h1": 1}}
    assert source(20, 20.0) == source(0, 500.0, horizon=7, real_time=True, **tuned)


@pytest.mark.parametrize("kind", [MPC, NMPC])
def test_with_no_c_compiler_the_moves_are_the_same(kind, monkeypatch):
    def moves():
        return close_loop(kind(two_tanks_task(highest=17, max_move={"F1": 1}), horizon=6), 5).moves

    compiled = moves()
    monkeypatch.setattr("orchestrator.compilers.toolchain.find", lambda: None)
    assert moves() == pytest.approx(compiled, abs=1e-3)


def test_a_limiter_inside_the_plant_is_no_failure_and_winds_nothing_up():
    def rates(t, x, u):
        (current, speed), volts = x, ca.fmin(ca.fmax(u[0], -100), 100)
        return [(volts - 0.05 * current - 0.64 * speed) / 0.0015, 0.64 * current / 0.3]

    setpoints = {"w": lambda t: 200 if t < 0.8 else 100}
    plant = Plant(rates, {"i": 0.0, "w": 0.0}, {"v": 0.0})
    task = task_of(plant, ["i", "w"], ["v"], 0.01, setpoints, limits={"i": (-150, 150)})
    run = close_loop(NMPC(task), 120)
    assert not run.failures
    assert np.abs(run["i"]).max() < 150.01
    assert run["w"][[79, 119]] == pytest.approx([100 / 0.64, 100], abs=0.1)
