"""Averaging level control against Rosander and colleagues' closed forms and values."""

import io

import numpy as np
import pytest
from pytest import approx

from controllers.averaging import Averaging
from controllers.level.buffer_tank import BufferTank
from controllers.robust_mpc import RobustMPC, tank_program
from controllers.robust_program import BoundedSystem, Box, RobustProgram
from orchestrator import InputError, Sample, Study, load_study
from orchestrator.results import save_comparison
from tests.controllers.rig import replay_in_c

KV = 1 / 3
LAWS = [{"type": "averaging", "norm": "euclidean"}, {"type": "averaging", "norm": "max"}]
EVERY = [*LAWS, {"type": "robust_mpc", "horizon": 10}]
every = pytest.mark.parametrize("controller", EVERY, ids=["euclidean", "max", "robust"])
laws = pytest.mark.parametrize("controller", LAWS, ids=["euclidean", "max"])


def study(controller, steps, stop, *, step=1.0, ranges=None, plant=None, **loop):
    ranges = {"level": (0, 100), "q_in": (0, 100), "q_out": (0, 100)} | (ranges or {})
    limits = {f"t.{name}": {"min": it[0], "max": it[1]} for name, it in ranges.items() if it}
    task = {"measure": ["t.level", "t.q_in"], "actuate": ["t.q_out"], "limits": limits}
    return Study(
        {
            "simulation": {"stop_time": stop, "step": step},
            "plants": {"t": {"model": "Plants.BufferTank"} | (plant or {})},
            "inputs": {"t.q_in": {"steps": steps}},
            "loops": {"c": task | loop},
            "controllers": {"it": controller},
        }
    )


def curves(result):
    return [result.frame[name].to_numpy() for name in ("time", "t.level", "t.q_out")]


@pytest.fixture
def own_plant(tmp_path):
    def write(equations, *, level=50, q_in=50, q_out=50, extra=""):
        (tmp_path / "Tank.mo").write_text(
            f"model Tank input Real q_in(start = {q_in}); input Real q_out(start = {q_out});"
            f" output Real level(start = {level}, fixed = true); {extra}"
            f" equation {equations}; end Tank;"
        )
        return {"source": str(tmp_path / "Tank.mo"), "model": "Tank"}

    return write


@pytest.mark.parametrize(("size", "slope"), [(20, 1), (-40, 1), (30, 0.6)])
@laws
def test_the_sampled_laws_tend_to_the_closed_forms(controller, size, slope):
    euclidean = controller["norm"] == "euclidean"
    end = (3 if euclidean else 2) * slope / KV
    cost = 4 * KV * size**2 / (9 * slope) if euclidean else KV * size**2 / (2 * slope)
    ranges, errors = {"level": (50 - 50 * slope, 50 + 50 * slope)}, []
    for step in (0.1, 0.01):
        result = study(controller, [[0, 50 + size]], 12, step=step, ranges=ranges).run()
        time, level, outlet = curves(result)
        t = np.minimum(time, end)
        rise = (6 * slope - KV * t) * t / (9 * slope**2) if euclidean else t / (2 * slope)
        errors.append(
            [
                abs((outlet - 50) / size - KV * rise).max(),
                abs(result.kpis["c.t.q_out.squared_rate_integral"] / cost - 1),
            ]
        )
        assert level[time > end + step] == approx(50 + slope * size, abs=1e-6)
    assert max(errors[1]) < 0.005
    assert np.divide(*errors) == approx([10, 10], rel=0.1)


def test_each_law_is_the_smoother_by_its_own_measure():
    first, second = (study(law, [[0, 70]], 12, step=0.01).run().kpis for law in LAWS)
    assert first["c.t.q_out.squared_rate_integral"] < second["c.t.q_out.squared_rate_integral"]
    assert second["c.t.q_out.largest_rate"] == approx(KV * 20 / 2, rel=0.005)
    assert first["c.t.q_out.largest_rate"] == approx(KV * 20 * 2 / 3, rel=0.005)


@pytest.mark.parametrize("later", [80, 68, 50])
def test_a_change_in_mid_course_is_planned_from_the_present_level_and_flows(later):
    # At t = 3 the ramp towards 70 has brought the outlet to 60, and the level to 65.
    time, level, outlet = curves(study(LAWS[1], [[0, 70], [3, later]], 15, step=0.002).run())
    rate = KV * (later - 60) ** 2 / (2 * (later - 65))
    assert np.diff(np.interp([3.5, 4.5], time, outlet))[0] == approx(rate, rel=0.01)
    assert (level[-1], outlet[-1]) == approx((later, later))


@laws
def test_a_step_from_rest_gets_the_same_answer_whatever_came_before(controller):
    _, _, after = curves(study(controller, [[0, 90], [10, 70]], 25).run())
    _, _, fresh = curves(study(controller, [[0, 30]], 15).run())
    assert after[10:] - 90 == approx(fresh - 50, abs=1e-6)


@laws
def test_feedback_corrects_a_wrong_start_and_a_wrong_gain(controller):
    plant = {"parameters": {"level_start": 90}, "actual": {"kv": 0.45}}
    _, level, outlet = curves(study(controller, [[0, 50], [5, 35]], 150, plant=plant).run())
    assert (level[-1], outlet[-1]) == approx((35, 35), abs=0.01)


@pytest.mark.parametrize(("inlet", "rest"), [(10, 14.35), (30, 36.96), (70, 63.04), (90, 85.65)])
def test_robust_mpc_rests_at_the_reference_levels(inlet, rest):
    _, level, outlet = curves(study({"type": "robust_mpc"}, [[0, inlet]], 45).run())
    assert level[-1] == approx(rest, abs=0.01)
    assert inlet != 70 or outlet[0] - 50 == approx(8.014, abs=1e-3)


def test_robust_mpc_with_a_fixed_input_sequence_is_infeasible():
    tank, rest = BufferTank.of(study(EVERY[2], [[0, 50]], 1).task()), np.full((3, 1), 0.5)
    assert tank_program(tank, 20).plan(*rest).shortfall < 1e-7
    # 19 unknown flows, each up to half the range off, against half the tank as room.
    assert tank_program(tank, 20, feedback=False).plan(*rest).shortfall == approx(19 * KV / 2 - 0.5)


def test_the_robust_program_serves_systems_that_are_no_tanks():
    def box(*radii):
        return Box(-np.array(radii), np.array(radii))

    # With no room in the states, u must cancel w at once: u = -(2 w1 + w2, w2), from end to end.
    e = np.array([[2.0, 1.0], [0.0, 1.0]])
    system = BoundedSystem(np.diag([1.2, 0.5]), np.eye(2), e, box(0, 0), box(9, 9), box(1, 0.5))
    plan = RobustProgram(system, 4).plan(np.zeros(2), np.zeros(2), np.array([0.5, -0.25]))
    assert plan.first_input == approx([-0.75, 0.25], abs=1e-6)
    assert (plan.worst_move, plan.shortfall) == approx((5, 0), abs=1e-6)


@pytest.mark.parametrize(("seed", "step"), [(1, 1.0), (2, 1.0), (3, 0.25)])
@every
def test_limits_hold_for_any_inlet_within_range(controller, seed, step):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.integers(1, 14, 30)) * step
    flows = np.where(random.random(30) < 0.7, np.arange(30) % 2 * 100, random.uniform(0, 100, 30))
    steps = [[0, 50], *np.column_stack([times, flows]).tolist()]
    result = study(controller, steps, int(times[-1]), step=step, period=1.0).run()
    _, level, _ = curves(result)
    assert -1e-7 <= level.min() < 25 and 75 < level.max() <= 100 + 1e-7
    assert (result.kpis["c.clipped_moves"], result.kpis["c.failed_solves"]) == (0, 0)
    assert result.record.warnings == ()


STEPS = [[0, 70], [4, 10], [12, 100]]


@every
def test_a_tank_in_other_units_gives_the_same_result_scaled(controller, own_plant):
    # 1 to 5 m, 20 to 220 m3/h in, litres a second out, 9 m2, and a sample of 216 s.
    plant = own_plant("9*der(level) = q_in/3600 - q_out/1000", level=3, q_in=120, q_out=120 / 3.6)
    ranges = {"level": (1, 5), "q_in": (20, 220), "q_out": (20 / 3.6, 220 / 3.6)}
    steps = [[216 * time, 20 + 2 * flow] for time, flow in STEPS]
    twin = study(controller, steps, 216 * 25, step=216, ranges=ranges, plant=plant).run()
    _, metres, litres = curves(twin)
    _, level, outlet = curves(study(controller, STEPS, 25).run())
    assert (metres - 1) * 25 == approx(level, abs=1e-3)
    assert (3.6 * litres - 20) / 2 == approx(outlet, abs=1e-3)


@every
def test_a_tank_that_the_actuator_fills_is_the_mirror_image(controller, own_plant):
    plant = own_plant("3*der(level) = q_out - q_in")
    _, mirrored, supply = curves(study(controller, STEPS, 25, plant=plant).run())
    _, level, outlet = curves(study(controller, STEPS, 25).run())
    assert (100 - mirrored, supply) == (approx(level, abs=1e-3), approx(outlet, abs=1e-3))


@every
def test_with_an_inlet_beyond_its_range_it_does_its_best_and_says_so(controller):
    result = study(controller, [[0, 50], [2, 115], [22, 60]], 80).run()
    time, level, outlet = curves(result)
    assert any(
        "t.q_in went beyond its stated range, 0 to 100" in it for it in result.record.warnings
    )
    assert outlet[(level > 100) & (time < 22)] == approx(100, abs=1e-4)
    assert 55 < level[-1] < 65 and result.kpis["c.clipped_moves"] == 0


@every
def test_an_outlet_with_room_to_spare_copes_with_such_an_inlet(controller):
    result = study(controller, [[0, 50], [2, 115]], 40, ranges={"q_out": (0, 150)}).run()
    assert result.kpis["c.t.level.max"] <= 100 + 1e-6


@pytest.mark.parametrize("kind", [Averaging, RobustMPC])
@pytest.mark.parametrize(
    ("equations", "extra", "reason"),
    [
        ("3*der(level) = q_in - q_out*sqrt(level/50)", "", "drains by itself"),
        ("3*der(level) = q_in - f; der(f) = q_out - f", "Real f(start = 50);", "speeds up"),
        ("3*der(level) = q_in - 50", "", "t.q_out does not move it"),
    ],
)
def test_a_plant_that_is_no_integrator_is_refused(kind, own_plant, equations, extra, reason):
    task = study(LAWS[0], STEPS, 5, plant=own_plant(equations, extra=extra)).task()
    with pytest.raises(InputError, match=f"t.level is not an integrator.*{reason}"):
        kind(task)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"measure": ["t.q_in", "t.level"]}, "the level and then the inlet"),
        ({"ranges": {"q_in": None}}, 'range of "t.q_in"'),
    ],
)
def test_a_loop_of_another_shape_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        study(LAWS[0], STEPS, 5, **changes).run()


def test_what_voids_the_guarantee_is_said_before_the_run(own_plant):
    def warnings(controller, **changes):
        return " ".join(study(controller, [[0, 50]], 1, **changes).run().record.warnings)

    cone = own_plant("(2 + level/50)*der(level) = q_in - q_out")
    assert "not linear" in warnings(LAWS[0], plant=cone)
    assert "limits are narrower" in warnings(LAWS[0], ranges={"q_out": (0, 80)})
    assert "takes 3 s to fill" in warnings(EVERY[2], step=0.1)


def test_the_exported_law_makes_the_same_moves_and_holds_through_a_gap(tmp_path):
    law = Averaging(study(LAWS[0], STEPS, 5).task())
    readings = [[50, 70], [55, 70], [np.nan, 70], [64, 20], [99, 100]]
    samples = [
        Sample(0.0, np.array(y, float), np.full(2, np.nan), np.array([55.0])) for y in readings
    ]
    moves = [law.step(sample) for sample in samples]
    assert replay_in_c(law.law(), samples, tmp_path)[0] == approx(np.array(moves))
    assert moves[2] == [55]


def test_the_example_reports_smoothness_the_level_range_and_the_map(tmp_path):
    changes = {"simulation.stop_time": 30, "controllers.robust.map_horizons": [5, 20]}
    results = load_study("buffer-tank", changes).compare()
    report = (save_comparison(results, tmp_path) / "report.html").read_text("utf-8")
    for part in ("squared_rate_integral", "largest_rate", "level.min", "level.max", "image/svg"):
        assert part in report
    table = io.StringIO(results["robust"].record.attachments["resting-levels.csv"])
    inlet, line, _, twenty = np.loadtxt(table, delimiter=",", skiprows=1)[[1, 3, 7, 9]].T
    assert (line, twenty) == (approx(inlet), approx([14.35, 36.96, 63.04, 85.65], abs=0.01))
