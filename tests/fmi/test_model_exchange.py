"""CVODE and events, against closed forms."""

import math
import signal
import sys
from itertools import chain, pairwise

import numpy as np
import pytest
from pytest import approx

from orchestrator.errors import InputError, RunError
from orchestrator.fmi.instances import exchange
from tests.fmi.specimens import an_input, an_output, indicator, parameter, simulate, state

ONLY = ("ModelExchange",)


def test_a_lag_follows_a_new_input_at_every_sample(make, version):
    fmu = make(
        [*state("x", 0), an_input("u")], equations="der_x = u - x", version=version, offers=ONLY
    )
    trace = simulate(fmu, 10, 0.5, inputs={"u": lambda t: math.cos(7 * t)})
    expected = [0.0]
    for time in trace.time[:-1]:
        expected.append(math.cos(7 * time) + (expected[-1] - math.cos(7 * time)) * math.exp(-0.5))
    assert trace["x"] == approx(expected, abs=2e-7)


def test_the_error_shrinks_with_the_tolerance(make):
    fmu = make([*state("x", 1)], equations="der_x = -x", offers=ONLY)
    loose, tight = (
        abs(simulate(fmu, 3, 1, tolerance=tolerance)["x"][-1] - math.exp(-3))
        for tolerance in (1e-3, 1e-11)
    )
    assert tight < 1e-9 < 1e-6 < loose
    for bad in (0, -1e-6, math.nan, math.inf):
        with pytest.raises(InputError, match="tolerance"):
            simulate(fmu, 1, 1, tolerance=bad)


def test_a_stiff_and_tiny_state_is_followed_by_its_nominal_value(make):
    fmu = make(
        [*state("x", 1e-12, nominal=1e-12), *state("fast", 1)],
        equations="der_x = -x; der_fast = -1e9 * fast",
        offers=ONLY,
    )
    assert simulate(fmu, 5, 5)["x"][-1] == approx(1e-12 * math.exp(-5), rel=1e-5, abs=0)


def test_a_declared_band_saves_evaluations_and_changes_nothing(make, version):
    names = [f"x{i}" for i in range(30)]
    code = "calls++; der_x0 = -x0;" + "".join(f"der_{b} = {a} - {b};" for a, b in pairwise(names))

    def run(declared):
        near = {name: names[max(0, i - 1) : i + 1] for i, name in enumerate(names) if declared}
        states = (state(name, int(name == "x0"), near.get(name)) for name in names)
        variables = [*chain(*states), an_output("calls"), an_input("u")]
        fmu = make(variables, equations=code, version=version, offers=ONLY)
        return simulate(fmu, 10, 1, inputs={"u": lambda t: t})

    banded, dense = run(declared=True), run(declared=False)
    poisson = 10**9 * math.exp(-10) / math.factorial(9)
    assert [banded["x9"][-1], dense["x9"][-1]] == approx([poisson] * 2, rel=1e-6)
    assert banded["calls"][-1] < dense["calls"][-1] - 10 * 25


def test_a_ball_bounces_when_it_should(make, version):
    fmu = make(
        [*state("height", 1), *state("speed", 0), indicator("z")],
        equations="der_height = speed; der_speed = -2; z = height",
        event="if (height <= 0 && speed < 0) speed *= -0.5",
        version=version,
        offers=ONLY,
    )
    trace = simulate(fmu, 2.25, 0.75)  # it lands at 1 with speed 2, and at 2 with speed 1
    assert trace["height"] == approx([1, 1 - 0.75**2, 0.25, 0.0625], abs=1e-7)


def test_time_events_show_in_their_own_row_although_the_fmu_drifts(make, version):
    fmu = make(
        [an_output("ticks", "Integer")],
        start="m->next = 0.1",
        event="if (m->time >= m->next) ticks++, m->next += 0.1",
        version=version,
        offers=ONLY,
    )
    assert list(simulate(fmu, 300, 0.1)["ticks"]) == list(range(3001))
    assert list(simulate(fmu, 1, 0.25)["ticks"]) == [0, 2, 5, 7, 10]


def test_a_step_event_is_taken(make, version):
    fmu = make(
        [*state("x", 1), an_output("halvings", "Integer")],
        equations="der_x = x",
        accept="m->ask_event = x > 2",
        event="if (x > 2) x /= 2, halvings++",
        version=version,
        offers=ONLY,
    )
    trace = simulate(fmu, 10, 10)
    assert trace["halvings"][-1] == math.floor(10 / math.log(2))
    assert trace["x"][-1] * 2 ** trace["halvings"][-1] == approx(math.exp(10), rel=1e-5)


@pytest.mark.parametrize(
    ("z", "relation", "integral"),
    [("m->time", "z > 0", 2), ("1 - m->time", "z < 0", 1), ("m->time - 1", "z >= 0", 1)],
    ids=["leaves-zero", "passes-zero", "reaches-zero"],
)
def test_an_indicator_that_is_exactly_zero_still_switches(make, z, relation, integral):
    fmu = make(
        [*state("x", 0), an_output("on", "Boolean"), indicator("z")],
        equations=f"der_x = on; z = {z}",
        event=f"on = {relation}",
        offers=ONLY,
    )
    assert simulate(fmu, 2, 0.5)["x"][-1] == approx(integral, abs=1e-8)


def test_crossings_within_one_sample_are_found_without_any_state(make):
    fmu = make(
        [an_output("flips", "Integer"), an_output("up", "Boolean"), indicator("z")],
        equations="z = sin(6.283185307179586 * m->time - 1)",
        event="if ((z > 0) != up) up = z > 0, flips++",
        offers=ONLY,
    )
    assert list(simulate(fmu, 6, 2)["flips"]) == [0, 4, 8, 12]


def test_inputs_that_jump_together_are_one_event_and_show_at_once(make, version):
    fmu = make(
        [
            an_input("u"),
            an_input("gear", type="Integer"),
            an_output("y"),
            an_output("events", "Integer"),
        ],
        event="y = u > 0.5 ? gear : -1; events++",
        version=version,
        offers=ONLY,
    )
    trace = simulate(fmu, 3, 1, inputs={"u": lambda t: t >= 2, "gear": lambda t: 4 * (t >= 2)})
    assert list(trace["y"]) == [-1, -1, 4, 4]
    assert list(trace["events"]) == [1, 1, 2, 2]


@pytest.mark.parametrize("hook", ["event", "accept"])
def test_the_fmu_can_end_the_simulation(make, version, hook):
    fmu = make(
        [*state("x", 0), indicator("z")],
        equations="der_x = 1; z = x - 2.5",
        version=version,
        offers=ONLY,
        **{hook: "m->stop = x >= 2.5"},
    )
    trace = simulate(fmu, 10, 1)
    assert trace.time == approx([0, 1, 2, 2.5])
    assert trace["x"][-1] == approx(2.5)


def test_a_trial_point_that_the_fmu_rejects_is_retried(make):
    fmu = make(
        [*state("x", 1)],
        head="static int rejected;",
        equations="if (m->time > 0.3 && !rejected++) return DISCARD; der_x = -x",
        offers=ONLY,
    )
    assert simulate(fmu, 1, 1)["x"][-1] == approx(math.exp(-1), rel=1e-6)


@pytest.mark.parametrize(
    ("code", "told"),
    [
        ({"equations": "der_x = x * x"}, r"cannot be integrated beyond t = (0\.9999|1\b)"),
        ({"equations": "der_x = sqrt(-x)"}, "derivative of x is nan"),
        (
            {"equations": 'if (x > 1.5) FAIL("overfull"); der_x = 1'},
            r"(?s)t = 0\.(5|4999).*overfull",
        ),
        ({"event": "m->again = 1"}, "does not come to rest"),
        ({"equations": "der_x = k; z = x - 1.5", "event": "k = z > 0 ? -1 : 1"}, "chatters"),
    ],
    ids=["blow-up", "nan", "error", "endless-event", "chatter"],
)
def test_a_model_that_cannot_go_on_is_reported(make, monkeypatch, code, told):
    monkeypatch.setattr(exchange, "MAX_EVENTS_PER_STEP", 300)
    fmu = make([*state("x", 1), an_output("k"), indicator("z")], offers=ONLY, **code)
    with pytest.raises(RunError, match=told):
        simulate(fmu, 2, 2)


@pytest.mark.skipif(sys.platform == "win32", reason="uses a POSIX signal")
def test_ctrl_c_inside_the_solver_is_not_lost(make):
    fmu = make(
        [*state("x", 1)],
        head="#include <signal.h>\nstatic int sent;",
        equations="if (m->time > 0.3 && !sent++) raise(SIGINT); der_x = -x",
        offers=ONLY,
    )
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            simulate(fmu, 1, 1)
    finally:
        signal.signal(signal.SIGINT, usual)


def test_the_equations_can_be_evaluated_anywhere_and_survive_a_failure(make, version):
    fmu = make(
        [*state("x", 4, nominal=5), an_input("u"), parameter("k", 1), an_output("y")],
        equations='if (x < 0) FAIL("empty"); der_x = u - k * sqrt(x); y = x + u',
        version=version,
    )
    equations = fmu.equations(start_time=0, parameters={"k": 2}, inputs={"u": 0}, outputs=["y"])
    assert (equations.states, equations.x_start, equations.nominals) == (("x",), (4,), (5,))
    with pytest.raises(RunError, match="empty"):
        equations.evaluate([-1], [0])
    assert equations.evaluate(np.array([9.0]), np.array([1.0])) == ([-5], [10])
    equations.close()
