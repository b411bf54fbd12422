"""Stepping, the choice of interface, and the log."""

import math

import pytest
from pytest import approx

from orchestrator.errors import InputError, RunError
from tests.fmi.specimens import BOTH, an_input, an_output, simulate, state

ONLY = ("CoSimulation",)
LAG = {"equations": "der_x = u - x", "step": "x = u + (x - u) * exp(-m->h)"}
GAIN = [an_input("u"), an_output("y", depends=("u",))]
JUMP = {"u": lambda t: t >= 1}


def test_co_simulation_is_the_default_and_starts_at_any_time(make, version):
    fmu = make([*state("x", 0), an_input("u")], version=version, **LAG)
    trace = simulate(fmu, -3, 0.5, start_time=-5, inputs={"u": lambda t: 2})
    assert (trace.interface, trace.warnings) == ("co-simulation", [])
    assert trace["x"][-1] == approx(2 * (1 - math.exp(-2)), rel=1e-14)


def test_an_interface_that_is_not_offered_is_refused(make):
    with pytest.raises(InputError, match=r'(?s)not offer model-exchange.*"co-simulation"'):
        simulate(make(GAIN, offers=ONLY), 1, 1, interface="model-exchange")


def test_the_tolerance_is_tight_unless_given(make, version):
    fmu = make([an_output("y")], equations="y = m->tolerance", version=version, offers=ONLY)
    assert simulate(fmu, 1, 1)["y"][0] == 1e-6
    assert simulate(fmu, 1, 1, tolerance=0.01)["y"][0] == 0.01


@pytest.mark.parametrize(
    "stale", ["if (m->written) return OK;", 'if (m->written) FAIL("get after set");']
)
def test_an_fmu_that_shows_inputs_late_gets_model_exchange_or_a_warning(make, stale):
    code = {"equations": f"{stale} y = 3 * u"}
    both = simulate(make(GAIN, offers=BOTH, **code), 2, 1, inputs=JUMP)
    assert (both.interface, list(both["y"]), both.warnings) == ("model-exchange", [0, 3, 3], [])
    only = simulate(make(GAIN, offers=ONLY, **code), 2, 1, inputs=JUMP)
    assert list(only["y"]) == [0, 0, 3]
    assert "one step late" in only.warnings[0]


def test_an_fmu_that_shows_inputs_at_once_keeps_co_simulation(make):
    trace = simulate(make(GAIN, equations="y = 3 * u"), 2, 1, inputs=JUMP)
    assert (trace.interface, list(trace["y"]), trace.warnings) == ("co-simulation", [0, 3, 3], [])


def test_a_step_that_does_not_fit_the_internal_one_gets_model_exchange_or_a_warning(make):
    fmu = make(
        [*state("x", 1), an_input("u")], version=3, flags={"fixedInternalStepSize": "0.1"}, **LAG
    )
    assert simulate(fmu, 0.3, 0.3).interface == "co-simulation"
    assert simulate(fmu, 0.25, 0.25).interface == "model-exchange"
    assert simulate(fmu, 1e4, 1e4).interface == "model-exchange"
    assert "steps of 0.1" in simulate(fmu, 0.25, 0.25, interface="co-simulation").warnings[0]


def test_early_returns_and_events_are_handled_within_a_step(make):
    fmu = make(
        [an_output("x"), an_output("wraps", "Integer"), an_input("u"), an_output("y")],
        step="if (x + m->h >= 0.4) m->h = 0.4 - x, m->early = m->ask_event = 1; x += m->h",
        event="if (x > 0.39999) x = 0, wraps++; y = u",
        version=3,
        offers=ONLY,
        flags={"hasEventMode": "true"},
    )
    trace = simulate(fmu, 1.5, 0.5, inputs=JUMP)
    assert trace["x"] == approx([0, 0.1, 0.2, 0.3])
    assert (list(trace["wraps"]), list(trace["y"])) == ([0, 1, 2, 3], [0, 0, 1, 1])


def test_an_fmu_that_declares_event_mode_and_declines_it_runs_without(make):
    fmu = make(GAIN, equations="y = u", version=3, offers=ONLY, flags={"hasEventMode": "true"})
    assert list(simulate(fmu, 1, 1, inputs=JUMP)["y"]) == [0, 1]


def test_the_fmu_can_end_the_co_simulation(make, version):
    code = "if (x + m->h > 1.5) m->h = 1.5 - x, m->stop = 1; x += m->h"
    trace = simulate(make([an_output("x")], step=code, version=version, offers=ONLY), 5, 1)
    assert list(trace.time) == list(trace["x"]) == [0, 1, 1.5]


def test_a_failure_shows_the_formatted_log_within_bounds(make, version):
    code = """LOG(ERROR, "valve %s stuck at %.1f", "V1", 2.5);
        for (int i = 0; i < 5000; i++) LOG(OK, "note %d \\033[2J\\xff", i);
        return ERROR"""
    with pytest.raises(RunError) as caught:
        simulate(make([an_output("x")], step=code, version=version, offers=ONLY), 1, 1)
    told = str(caught.value)
    assert "valve V1 stuck at 2.5" in told and "note 4999" in told
    assert len(told) < 2000 and "\033" not in told


@pytest.mark.parametrize(
    ("code", "told"),
    [
        ({"step": "return DISCARD"}, "could not complete"),
        ({"step": 'LOG(FATAL, "corrupt"); return FATAL'}, "corrupt"),
        ({"defaults": 'FAIL("no licence")'}, r"(?s)could not be instantiated.*no licence"),
        ({"start": 'FAIL("singular")'}, r"(?s)ExitInitializationMode.*singular"),
    ],
    ids=["discard", "fatal", "instantiate", "initialise"],
)
def test_each_kind_of_failure_is_reported_every_time(make, code, told):
    fmu = make([an_output("x")], offers=ONLY, **code)
    for _ in range(2):
        with pytest.raises(RunError, match=told):
            simulate(fmu, 1, 1)


def test_a_warning_is_kept_once_and_the_run_goes_on(make, version):
    code = 'x++; LOG(WARNING, "running hot"); return WARNING'
    trace = simulate(make([an_output("x")], step=code, version=version, offers=ONLY), 9, 1)
    assert (trace["x"][-1], trace.warnings) == (9, ["running hot"])
