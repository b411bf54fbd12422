"""What a host may ask of a running FMU, and what it may not."""

from ctypes import c_double, c_uint

import numpy as np
import pytest
from fmpy import simulate_fmu
from fmpy.fmi1 import FMICallException
from pytest import approx

from orchestrator.compilers import compile_fmu
from tests.compilers.hosting import Failure, Host

MIXED = """
  parameter Real k = 2;
  input Real u(start = 1);
  output Real x(start = k^2, fixed = true), y, z(start = 1);
  Real fast(start = 0, fixed = true);
  output Integer n(start = 0, fixed = true);
  output Boolean high = x > 3;
equation
  der(x) = u - k*z + sin(time);
  1e-6*der(fast) = x - fast;
  z^3 + z = x + u;
  y = u*x;
  when sample(0.25, 0.7) then
    n = pre(n) + 1;
  end when;
"""

pytestmark = pytest.mark.parametrize("fmi", [2, 3])


def state_call(fmu, verb, *arguments):
    return fmu.call(f"{verb}FMUState", *arguments)


def test_both_interfaces_run_in_fmpy_and_agree(source, fmi):
    path = compile_fmu(source(MIXED), fmi=fmi).path
    options = {"stop_time": 3, "start_values": {"k": 3}, "relative_tolerance": 1e-9}
    ours, theirs = (
        simulate_fmu(path, fmi_type=kind, **options)[-1]
        for kind in ("CoSimulation", "ModelExchange")
    )
    assert list(ours) == approx(list(theirs), abs=1e-6)
    assert ours["n"] == 4


def test_an_output_follows_an_input_without_a_step(plant, fmi):
    model = plant(MIXED, fmi=fmi).start()
    model["u"] = 6
    assert (model["y"], model["z"], model["der(x)"]) == approx((24, 2, 2))


def test_values_can_be_read_and_changed_while_initialising(plant, fmi):
    model = plant(MIXED, fmi=fmi).begin()
    assert (model["x"], model["high"]) == (4, True)
    model["k"] = 1
    assert (model["x"], model["high"], model["z"]) == (1, False, approx(1))


def test_a_restored_state_gives_the_same_trajectory_to_the_bit(plant, fmi):
    first, second = plant(MIXED, fmi=fmi).start().step_to(1.3), plant(MIXED, fmi=fmi).start(k=9)
    saved = state_call(first, "get")
    carried = state_call(second, "deserialize", state_call(first, "serialize", saved))
    times, names = np.linspace(1.4, 9, 20), ("x", "z", "fast", "n")
    expected = first.trace(times, *names)
    first["u"] = 7
    for model, state in ((first, saved), (second, carried)):
        state_call(model, "set", state)
        model.time = 1.3
        assert np.array_equal(model.trace(times, *names), expected)
        state_call(model, "free", state)


def test_damaged_and_foreign_states_are_refused(plant, fmi):
    model = plant(MIXED, fmi=fmi).start()
    data = state_call(model, "serialize", state_call(model, "get"))
    for bad, words in ((data[:50], "cut short"), (data[:-1] + b"x", "damaged")):
        with pytest.raises(Failure, match=words):
            state_call(model, "deserialize", bad)
    other = plant("Real x = time;", fmi=fmi).start()
    with pytest.raises(Failure, match="no state of this FMU"):
        state_call(other, "deserialize", data)


def test_instances_of_one_binary_share_nothing(plant, fmi):
    alone = plant(MIXED, fmi=fmi).start()
    expected = alone.trace([1, 2, 3], "x", "fast")
    one, other = (Host(alone.path, alone.folder) for _ in range(2))
    one.start()
    other.start(k=0.1, u=50)
    for time, row in enumerate(expected, start=1):
        assert other.step_to(time)["x"] != row[0]
        assert np.array_equal(one.trace([time], "x", "fast")[0], row)


def test_directional_derivatives_pass_through_a_loop(plant, fmi):
    model = plant(MIXED, fmi=fmi).start(u=6)  # x = 4 and z = 2, so dz = (dx + du) / 13
    unknowns, knowns = model.references("der(x)", "y", "z", "x"), model.references("x", "u")
    found = model.call("getDirectionalDerivative", unknowns, knowns, [1, 10])
    assert found == approx([10 - 22 / 13, 46, 11 / 13, 1])


def test_directional_derivatives_of_initial_values_follow_parameters(plant, fmi):
    model = plant(MIXED, fmi=fmi).begin()
    model["u"] = 6
    unknowns, knowns = model.references("x", "z"), model.references("k")
    assert model.call("getDirectionalDerivative", unknowns, knowns, [1]) == approx([4, 4 / 13])


def test_calls_in_the_wrong_order_are_refused_and_change_nothing(plant, fmi):
    undisturbed = plant(MIXED, fmi=fmi).start().step_to(2)["x"]
    model = plant(MIXED, fmi=fmi)

    def refused(words, action):
        model.log.clear()
        with pytest.raises(Failure, match=words):
            action()

    refused("before initialisation", lambda: model.step_to(1))
    refused("before initialisation", lambda: model["y"])
    refused("before initialisation", lambda: model.call("exitInitializationMode"))
    model.start()
    refused("not allowed", lambda: model.call("enterInitializationMode"))
    refused("fixed after initialisation", lambda: model.__setitem__("k", 1))
    refused("cannot be set", lambda: model.__setitem__("x", 1))
    refused("must be finite", lambda: model.__setitem__("u", np.nan))
    refused("no step of -1", lambda: model.step_to(-1))
    refused("no step of nan", lambda: model.step_to(np.nan))
    refused("but the FMU is at t = 0", lambda: model.call("doStep", 5, 1))
    assert model.step_to(2)["x"] == undisturbed
    model.call("terminate")
    refused("after termination", lambda: model.step_to(3))


def test_unknown_references_and_null_pointers_are_refused(plant, fmi):
    model = plant(MIXED, fmi=fmi).start()
    real = "Real" if fmi == 2 else "Float64"
    for reference in (len(model.variables), 2**32 - 1, *model.references("n")):
        with pytest.raises(Failure, match=f"value reference {reference}"):
            model.call(f"get{real}", [reference])
        with pytest.raises(Failure):
            model.call(f"set{real}", [reference], [1.0])
    get, sizes = getattr(model.fmu, f"fmi{fmi}Get{real}"), [1] * (fmi == 3)
    instance, references, values = model.fmu.component, (c_uint * 1)(), (c_double * 1)()
    for arguments in (
        (None, references, 1, values),
        (instance, None, 1, values),
        (instance, references, 1, None),
    ):
        with pytest.raises(FMICallException):
            get(*arguments, *sizes)


def test_model_exchange_checks_sizes_and_modes(source, host, fmi):
    model = host(compile_fmu(source(MIXED), fmi=fmi).path, "ModelExchange").start()
    with pytest.raises(Failure, match="array of 2 values"):
        model.call("setContinuousStates", (c_double * 9)(), 9)
    with pytest.raises(Failure, match="not allowed in event mode"):
        model.call("completedIntegratorStep")
