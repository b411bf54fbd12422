"""Models from OpenModelica's flat form: what they hold, their check, and what they serve."""

import re
from pathlib import Path

import numpy as np
import pytest
from casadi import Function
from fmpy import simulate_fmu

from orchestrator import Study
from orchestrator.compilers import compile_fmu, load_model
from orchestrator.compilers.openmodelica import models
from orchestrator.errors import InputError, RunError
from orchestrator.model import dynamics, stack
from orchestrator.sources import Source

pytestmark = pytest.mark.openmodelica

RIG = """
package Rig
  connector Flange Real phi; flow Real tau; end Flange;
  record Data Real J = 1, d = 2; end Data;
  model Inertia
    parameter Data data(J = 4);
    Flange a, b;
    Real w;
  equation
    a.phi = b.phi; w = der(a.phi); data.J*der(w) = a.tau + b.tau - data.d*w;
  end Inertia;
  model Gear
    parameter Real ratio = 1;
    Flange a, b;
  equation
    a.phi = ratio*b.phi; 0 = ratio*a.tau + b.tau;
  end Gear;
  model Train
    Flange a; Gear gear; Inertia load;
  equation
    connect(a, gear.a); connect(gear.b, load.a);
  end Train;
  function limited
    input Real x, top = 10; output Real y;
  protected
    Real size = abs(x);
  algorithm
    y := if size > top then top*sign(x) else x;
  end limited;
  model Drive "Two inertias on a rigid gear, behind a limiter in a loop with no lag"
    input Real u(start = 0);
    output Real w = train.load.w;
    Real torque;
    Inertia motor(data = Data(J = 0.5, d = 0), w(fixed = true));
    Train train(gear.ratio = 2, load.data.d = 3);
    Source source(tau = limited(torque));
  equation
    torque = u - (if torque > 0 then 0.25*torque else 0.5*torque);
    connect(source.flange, motor.a);
    connect(motor.b, train.a);
  end Drive;
  model Source input Real tau; Flange flange; equation flange.tau = -tau; end Source;
end Rig;
"""


def loop_on(file, controller):
    return Study(
        {
            "simulation": {"stop_time": 20, "step": 0.25},
            "plants": {"p": {"source": str(file), "model": "Rig.Drive"}},
            "loops": {
                "l": {
                    "measure": ["p.w"],
                    "actuate": ["p.u"],
                    "setpoints": {"p.w": 2},
                    "limits": {"p.u": {"min": -10, "max": 10}},
                }
            },
            "controllers": {"c": {"type": controller}},
        }
    )


def test_a_model_keeps_its_parameters_and_follows_every_kind_of_modifier(write):
    model = load_model(Source(write("Rig.mo", RIG), "Rig.Drive"), {"train.gear.ratio": 3})
    system = dynamics(model, ["u", "train.load.data.d"], ["w"])
    speed = next(i for i, each in enumerate(system.states) if each.name.endswith(".w"))
    scale = 3 if system.states[speed].name == "motor.w" else 1
    x = np.eye(len(system.states))[speed] * scale
    for u, torque in ((5, 4), (-3, -2), (50, 10)):
        rate = float(system.derivatives(0, x, [u, 7])[speed]) / scale
        assert rate == pytest.approx((3 * torque - 7) / (4 + 9 * 0.5))


@pytest.mark.parametrize("controller", ["mpc", "nmpc"])
def test_predictive_controllers_take_a_plant_with_a_switch_and_a_constraint(write, controller):
    frame = loop_on(write("Rig.mo", RIG), controller).run().frame
    assert frame["p.w"].iloc[-1] == pytest.approx(2, abs=1e-3)
    assert frame["p.u"].iloc[-1] == pytest.approx(3 * 2 / 2 * 1.25, abs=1e-2)


def test_the_tables_agree_with_their_c_functions_inside_and_outside(write):
    file = write("Tables.mo", Path(__file__).with_name("Tables.mo").read_text())
    write("load.txt", "#1\n# a ramp\ndouble other(1,1)\n9\ndouble load(2,2)\n0 0\n10, 30 # end\n")
    source = Source(file, "Tables.All")
    model = load_model(source)
    names = [name for name in model.variables if name.endswith((".y", "fromFile"))]
    assert len(names) == 25
    points = np.linspace(-7.03, 13.1, 61)
    signal = np.rec.fromarrays([np.arange(61.0), points], names=["time", "u"])
    fmu = compile_fmu(source).path
    options = {"stop_time": 60, "output_interval": 1, "fmi_type": "ModelExchange"}
    theirs = simulate_fmu(fmu, input=signal, output=["u", *names], **options)
    observe = dynamics(model, ["u"], names).observe
    ours = np.array([observe(0, [], u).full().ravel() for u in theirs["u"]])
    for name, values in zip(names, ours.T, strict=True):
        np.testing.assert_allclose(values, theirs[name], atol=1e-11, err_msg=name)
    np.testing.assert_allclose(theirs["fromFile"], 3 * theirs["u"])


def test_a_loop_that_runs_on_data_unrolls_as_far_as_its_counter_allows(write):
    text = """model Sorting
      function sorted
        input Real v[:]; output Real y[size(v, 1)] = v;
      protected
        Integer j; Real held;
      algorithm
        for i in 2:size(v, 1) loop
          j := i;
          while j > 1 loop
            if y[j - 1] > y[j] then
              held := y[j]; y[j] := y[j - 1]; y[j - 1] := held; j := j - 1;
            else
              j := 0;
            end if;
          end while;
        end for;
      end sorted;
      input Real u(start = 1);
      input Integer pick(start = 2, min = 1, max = 5);
      output Real y[5] = sorted({3, 1, 5, 2, 4}*u), chosen = y[pick];
    end Sorting;"""
    model = load_model(Source(write("Sorting.mo", text)))
    observe = dynamics(model, ["u", "pick"], [*(f"y[{i}]" for i in range(1, 6)), "chosen"]).observe
    assert observe(0, [], [-1, 4]).elements() == [-5, -4, -3, -2, -1, -2]
    assert observe.n_instructions() < 5000


EXTERNAL = """model Outside
  function cube input Real x; output Real y;
    external "C" annotation(Include = "static double cube(double x) { return x*x*x; }");
  end cube;
  parameter Real side = 2, volume = cube(side), k = 1;
  parameter Boolean inTheRun = false annotation(Evaluate = true);
  output Real x(start = 0, fixed = true);
equation
  der(x) = k*(if inTheRun then cube(time) else volume);
end Outside;"""


def test_external_c_in_a_parameter_freezes_it_and_in_an_equation_is_refused_by_name(run, write):
    source = Source(write("Outside.mo", EXTERNAL))
    model = load_model(source, {"side": 3})
    assert [each.name for each in model.parameters] == ["k"]
    assert float(Function("f", [stack(model.parameters)], [model.derivatives])(2)) == 54
    with pytest.raises(InputError, match=r"external function Outside\.cube"):
        load_model(source, {"inTheRun": True})
    plant = {"source": str(source.path), "parameters": {"inTheRun": True}}
    assert run(plant, stop=2, step=1)["p.x"].iloc[-1] == pytest.approx(4)


def test_a_wrong_derivative_annotation_stops_the_job_and_names_the_variable(write):
    text = """model Slip
      function area input Real h; output Real y;
        algorithm y := h; y := y*h; annotation(derivative = slope, Inline = false); end area;
      function slope input Real h, dh; output Real dy; algorithm dy := 3*h*dh; end slope;
      Real h(start = 1, fixed = true, stateSelect = StateSelect.always), V = area(h);
      output Real rise = der(h);
    equation
      der(V) = 1;
    end Slip;"""
    with pytest.raises(RunError, match=r'"(rise|der\(h\))" is 0\.5 in the Model and 0\.333'):
        load_model(Source(write("Slip.mo", text)))


@pytest.mark.parametrize(
    ("old", "new", "where"),
    [
        ("start = 1.0", "start = 1.1", "at the start,"),
        (r"'k' \*", "2.0 *", "with parameters changed"),
        ("> 3.0", "> 3e9", "away from the start"),
    ],
)
def test_the_check_finds_a_misreading_wherever_it_shows(write, monkeypatch, old, new, where):
    text = """model Sound
      parameter Real k = 2;
      Real x(start = 1, fixed = true), q;
    equation
      q = k*x + (if x > 3 then 1 else 0);
      der(x) = -q;
    end Sound;"""
    parse = models.parse
    monkeypatch.setattr(models, "parse", lambda flat, name: parse(re.sub(old, new, flat), name))
    with pytest.raises(RunError, match=rf'{where}.* "(q|x)" is'):
        load_model(Source(write("Sound.mo", text)))


def test_a_model_starts_where_its_plant_does_where_the_language_leaves_that_open(write):
    text = """model Open
      parameter Real first = 2;
      Real level(start = first, stateSelect = StateSelect.always), mass = 1000*level;
      Real root(start = -5);
    equation
      der(mass) = 0;
      exp(root) + root^2 = 4 + exp(-2);
    end Open;"""
    model = load_model(Source(write("Open.mo", text))).with_values({"first": 3})
    system = dynamics(model, [], ["level", "root"])
    assert system.observe(0, system.x_start, []).elements() == pytest.approx([3, -2])


def test_a_circuit_whose_pump_starts_at_rest_has_a_model(write):
    text = """model Circuit
      input Real m(start = 0);
      Real tank(start = 20, fixed = true), port, carried;
    equation
      carried = semiLinear(m, 80, port);
      carried = semiLinear(m, port, tank);
      der(tank) = carried - m*tank;
    end Circuit;"""
    system = dynamics(load_model(Source(write("Circuit.mo", text))), ["m"], ["port"])
    assert [float(system.observe(0, [20], [m])) for m in (2, -2)] == pytest.approx([80, 20])
