"""The error of coupling: told, met by subdividing, or removed by joining."""

import re

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

from orchestrator import InputError
from tests.fmi import specimens
from tests.fmi.specimens import an_input, an_output

OSCILLATOR = {"m": "Mass", "s": "Spring"}, {"m.f": "s.f", "s.v": "m.v"}
LAGS = {"a": "Lag", "b": "Lag"}, {"b.u": "a.y"}
COUPLINGS = ["jacobi", "gauss-seidel"]


def velocity(times, damping=0.05):
    return np.array([expm(np.array([[-damping, 1], [-4, 0]]) * time)[0, 0] for time in times])


def told_size(warning):
    return float(re.search(r"by (?:about )?(\S+)", warning)[1])


@pytest.fixture
def foreign(tmp_path):
    """Return a co-simulation that cannot save its state."""

    def build(name, variables, **code):
        path = tmp_path / f"{name}.fmu"
        return {"source": specimens.build(path, variables, offers=("CoSimulation",), **code)}

    return build


def test_an_oscillator_that_blows_up_is_flagged(coupled):
    result = coupled(*OSCILLATOR, {"stop_time": 30, "step": 0.05, "coupling": "jacobi"}).run()
    assert result.frame["m.v"].iloc[-1] == approx(-9.27, abs=0.01)
    assert re.match(r"coupling error: .*(m\.v|s\.f).*coupling_tolerance", result.record.warnings[0])


def test_small_errors_that_build_up_around_a_cycle_are_flagged_with_their_size(coupled):
    simulation = {"stop_time": 30, "step": 0.004}
    result = coupled(*OSCILLATOR, simulation | {"coupling": "jacobi"}).run()
    frame, (warning,) = result.frame[::50], result.record.warnings
    error = abs(frame["m.v"] - velocity(frame["time"])).max()
    size = told_size(warning) / (2 if "make s.f" in warning else 1)
    assert error > 0.1
    assert error / 2 < size < 2 * error
    assert not coupled(*OSCILLATOR, simulation).run().record.warnings


def test_drift_is_flagged_under_an_input_that_keeps_changing(coupled):
    plants, wires = OSCILLATOR[0] | {"p": "Pass"}, OSCILLATOR[1] | {"m.f": ["s.f", "p.y"]}
    inputs = {"p.u": {"sine": {"amplitude": 0.1, "period": 9}}}
    simulation = {"stop_time": 30, "step": 0.01, "coupling": "jacobi"}
    assert "drift" in coupled(plants, wires, simulation, inputs=inputs).run().record.warnings[0]


def test_a_cycle_that_is_forced_from_inside_does_not_drift(coupled):
    plants, wires = {"a": "Forced", "b": "Lag"}, {"a.u": "b.y", "b.u": "a.y"}
    simulation = {"stop_time": 100, "step": 0.02}
    result = coupled(plants, wires, simulation | {"coupling": "jacobi"}).run()
    exact = coupled(plants, wires, simulation | {"coupling": "joined"}).run().frame
    assert abs(result.frame - exact).max().max() < 0.01
    assert not result.record.warnings


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_an_output_that_is_a_small_difference_is_flagged_though_its_input_is_smooth(
    coupled, coupling
):
    simulation = {"stop_time": 4, "step": 0.02, "coupling": coupling}
    result = coupled({"a": "Lag", "b": "Follower"}, LAGS[1], simulation, inputs={"a.u": 1}).run()
    time = result.frame["time"]
    error = abs(result.frame["b.force"] - (np.exp(-time) - np.exp(-10 * time)) / 9).max()
    assert "b.force" in result.record.warnings[0]
    assert told_size(result.record.warnings[0]) == approx(error, rel=0.3)


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_the_size_told_for_a_chain_is_near_its_error(coupled, coupling):
    def run(step):
        simulation = {"stop_time": 8, "step": step, "coupling": coupling}
        return coupled(*LAGS, simulation, inputs={"a.u": 1}).run()

    result = run(0.4)
    time = result.frame["time"]
    error = abs(result.frame["b.y"] - (1 - (1 + time) * np.exp(-time))).max()
    assert told_size(result.record.warnings[0]) == approx(error, rel=0.2)
    assert not run(0.05).record.warnings


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_connections_with_no_error_get_no_warning(coupled, coupling):
    plants = {"a": "Pass", "b": "Lag", "c": "Pass"}
    simulation = {"stop_time": 8, "step": 2, "coupling": coupling}
    inputs = {"a.u": {"sine": {"amplitude": 1, "period": 7}}}
    study = coupled(plants, {"b.u": "a.y", "c.u": "b.y"}, simulation, inputs=inputs)
    assert not study.run().record.warnings


def test_joined_plants_have_no_error_and_take_their_true_parameters(coupled):
    simulation = {"stop_time": 30, "step": 0.05, "coupling": "joined"}
    result = coupled(*OSCILLATOR, simulation).run()
    assert result.frame["m.v"].iloc[-1] == approx(-0.448784, abs=1e-6)
    assert result.frame["s.v"].equals(result.frame["m.v"])
    assert not result.record.warnings
    plants = {"m": ("Mass", {"actual": {"damping": 0.1}, "record": ["der(v)"]}), "s": "Spring"}
    frame = coupled(plants, OSCILLATOR[1], simulation).run().frame
    assert frame["m.v"].iloc[-1] == approx(velocity([30], 0.1)[0], abs=1e-6)
    assert frame["m.der(v)"][0] == approx(-0.1)
    with pytest.raises(InputError, match="differ in `step`"):
        coupled({"m": ("Mass", {"step": 1}), "s": "Spring"}, OSCILLATOR[1], simulation).run()


@pytest.mark.parametrize("coupling", [*COUPLINGS, "joined"])
def test_a_connection_may_sum_outputs_even_in_a_loop(coupled, foreign, coupling):
    plants = {"a": "Pass", "b": "Pass", "c": "Pass"}
    plants["d"] = foreign("d", [an_input("u"), an_output("y")], equations="y = u")
    half = {"source": "b.y", "factor": -0.5, "offset": 1}
    wires = {"b.u": ["a.y", half], "c.u": ["a.y", "d.y"], "d.u": ["a.y", "b.y"]}
    simulation = {"stop_time": 1, "step": 1, "coupling": coupling}
    row = coupled(plants, wires, simulation, inputs={"a.u": 5}).run().frame.iloc[-1]
    assert [row["b.y"], row["d.y"], row["c.y"]] == approx([4, 9, 14])


@pytest.mark.parametrize("can_save", [True, False])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-3])
def test_a_tolerance_is_met_on_the_grid_of_the_study(coupled, foreign, can_save, tolerance):
    plants = dict(OSCILLATOR[0])
    if not can_save:
        variables = [an_input("v", symbol="speed"), an_output("f", depends=())]
        plants["s"] = foreign("s", variables, step="f -= 4 * speed * m->h")
    simulation = {"stop_time": 10, "step": 0.25, "coupling_tolerance": tolerance}
    result = coupled(plants, OSCILLATOR[1], simulation).run()
    frame = result.frame
    assert frame["time"].tolist() == approx(np.arange(41) / 4)
    assert abs(frame["m.v"] - velocity(frame["time"])).max() < 2 * tolerance
    assert frame["s.v"].equals(frame["m.v"])
    assert not result.record.warnings


def test_a_jump_within_a_step_is_located_by_rollback_or_flagged(coupled, foreign):
    simulation = {"stop_time": 3, "step": 1, "coupling_tolerance": 1e-4}
    result = coupled({"a": "Switch", "b": "Lag"}, LAGS[1], simulation).run()
    assert result.frame["b.y"][2] == approx(1 - np.exp(-0.7), abs=1e-4)
    assert not result.record.warnings
    switch = foreign("a", [an_output("y")], equations="y = m->time > 1.3")
    (warning,) = coupled({"a": switch, "b": "Lag"}, LAGS[1], simulation).run().record.warnings
    assert re.search(r'b\.u misses coupling_tolerance at t = 1,.*"a" cannot save', warning)


@pytest.mark.parametrize("coupling", [*COUPLINGS, "joined"])
def test_equal_values_never_look_unequal_through_a_detour(coupled, coupling):
    simulation = {"stop_time": 2, "step": 1, "coupling": coupling}
    plants, jump = {"t": "Trip", "s": "Pass", "r": "Pass"}, {"steps": [[0, 0], [1, 1]]}
    wires = {"t.a": "s.y", "r.u": "s.y", "t.b": "r.y"}
    frame = coupled(plants, wires, simulation, inputs={"s.u": jump}).run().frame
    assert frame["t.trips"].tolist() == [0, 0, 0]
    frame = (
        coupled(plants, {"t.b": "s.y"}, simulation, inputs={"s.u": jump, "t.a": jump}).run().frame
    )
    assert frame["t.trips"].tolist() == [0, 0, 0]
    frame = coupled(plants, {}, simulation, inputs={"t.a": jump}).run().frame
    assert frame["t.trips"].tolist() == [0, 1, 1]


@pytest.mark.parametrize("back", ["t.rate", "t.gap"])
def test_nor_do_they_in_a_cycle(coupled, back):
    plants = {"a": "Lag", "t": "Trip", "z": "Pass"}
    wires = {"a.u": "t.rate", "t.a": "a.y", "z.u": "a.y", "t.b": "z.y"}
    if back == "t.gap":  # an algebraic loop, whose trial values are unequal
        wires["z.u"] = ["a.y", {"source": back, "factor": 0.5}]
    frame = coupled(plants, wires, {"stop_time": 2, "step": 1}).run().frame
    assert frame["t.a"].iloc[-1] > 0.8
    assert frame["t.trips"].tolist() == [0, 0, 0]


@pytest.mark.parametrize("own_step", [0.5, 2])
def test_when_one_plant_ends_the_run_every_plant_is_in_the_last_row(coupled, foreign, own_step):
    code = "if (x + m->h > 1.2) m->h = 1.2 - x, m->stop = 1; x += m->h"
    stopper = foreign("m", [an_output("x")], step=code) | {"step": own_step}
    plants = {"a": "Lag", "m": stopper, "y": "Pass", "z": "Lag"}
    simulation = {"stop_time": 4, "step": 0.5}
    more = {"inputs": {"a.u": 1, "z.u": 1}, "kpis": {"span": {"integral": "1"}}}
    result = coupled(plants, {"y.u": "m.x"}, simulation, **more).run()
    assert result.kpis["span"] == approx(1.2)
    last = result.frame.iloc[-1]
    assert result.frame["time"].tolist() == approx([0, 0.5, 1, 1.2])
    assert [last["m.x"], last["y.y"]] == approx([1.2, 1.2])
    assert [last["a.y"], last["z.y"]] == approx([1 - np.exp(-1.2)] * 2, abs=0.01)
    assert re.search(r'"m" ended the run at t = 1.2.*"a".* interpolated', result.record.warnings[0])
    if own_step == 0.5:
        assert last["z.y"] == approx(1 - np.exp(-1.2), abs=1e-8)


def test_a_subdivided_run_may_end_early_too(coupled, foreign):
    code = "if (x + m->h > 1.2) m->h = 1.2 - x, m->stop = 1; x += m->h"
    plants = {"a": foreign("a", [an_output("x")], step=code), "b": "Lag"}
    simulation = {"stop_time": 4, "step": 0.5, "coupling_tolerance": 1e-4}
    result = coupled(plants, {"b.u": "a.x"}, simulation, kpis={"span": {"integral": "1"}}).run()
    assert result.frame["b.y"].iloc[-1] == approx(0.2 + np.exp(-1.2), abs=5e-3)
    assert result.kpis["span"] == approx(1.2)


def test_a_loop_with_dead_time_is_subdivided_to_its_joined_result(coupled):
    loop = {"measure": ["b.y"], "actuate": ["a.u"], "setpoints": {"b.y": 1}, "delay": {"a.u": 0.3}}
    more = {"loops": {"l": loop}, "controllers": {"pi": {"type": "pid", "kp": 1, "ti": 2}}}
    exact, near = (
        coupled(*LAGS, {"stop_time": 10, "step": 0.5, **key}, **more).run().frame["b.y"]
        for key in ({"coupling": "joined"}, {"coupling_tolerance": 1e-4})
    )
    assert abs(near - exact).max() < 1e-4


def test_an_fmu_with_a_fixed_step_is_not_subdivided_and_the_miss_is_flagged(coupled, foreign):
    flags = {"canHandleVariableCommunicationStepSize": "false"}
    code = "REQUIRE(m->h == 0.5); y += u * m->h"
    rigid = foreign("c", [an_input("u"), an_output("y", depends=())], step=code, flags=flags)
    simulation = {"stop_time": 4, "step": 0.5, "coupling_tolerance": 1e-4}
    wires = LAGS[1] | {"c.u": "b.y"}
    result = coupled(LAGS[0] | {"c": rigid}, wires, simulation, inputs={"a.u": 1}).run()
    assert result.frame["b.y"].iloc[-1] == approx(1 - 5 * np.exp(-4), abs=1e-4)
    (warning,) = result.record.warnings
    assert re.search(r"c\.u = b\.y.*cannot vary its step", warning)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_a_tolerance_is_met_when_a_fast_plant_follows_a_ramp(coupled, tolerance):
    simulation = {"stop_time": 20, "step": 2, "coupling_tolerance": tolerance}
    frame = coupled({"a": "Clock", "b": "Follower"}, LAGS[1], simulation).run().frame
    assert frame["b.force"][1:].to_numpy() == approx(0.1, abs=20 * tolerance / 10)
