"""What OpenModelica's simulator runs, its FMU runs at any step: against closed forms."""

import shutil
import subprocess

import numpy as np
import pytest
from fmpy import extract, instantiate_fmu, read_model_description, simulate_fmu

from orchestrator import Study
from orchestrator.compilers import compile_fmu, toolchain
from orchestrator.errors import RunError
from orchestrator.sources import Source

pytestmark = pytest.mark.openmodelica

ASSORTED = """
model Assorted
  input Real u(start = 1);
  input Real bias = 0.5 "The binding is its start value";
  output Real rested(unit = "<1>") "Starts in steady state";
  output Real late = delay(lag, 3), echo = delay(u, 2.5), wave = delay(sin(3*time), 0.4);
  output Real again = 2*delay(u, 2.5) "The same call as another", last = delay(lag, 1);
  output Real soaked(start = 0, fixed = true) "The integral of a delayed input";
  output Real stepped = if time < 2 then 0 else bias;
  output Integer crests(start = 0, fixed = true), ticks(start = 0, fixed = true);
  output Real root(start = 1) "Its first guess is right at every event";
  Real lag(start = 0, fixed = true);
initial equation
  der(rested) = 0;
equation
  der(rested) = 2*bias - rested;
  5*der(lag) = 1 - lag;
  der(soaked) = echo;
  root^5 + root = 34;
  when sin(20*time) > 0.999 then crests = pre(crests) + 1; end when;
  when sample(0.1, 0.1) then ticks = pre(ticks) + 1; end when;
end Assorted;
"""
SWING = """
model Swing "A pendulum in x and y that goes over the top"
  output Real x(start = 0, fixed = true), y(start = -1), vx(start = 7, fixed = true), vy;
  Real F;
  output Real energy = (vx^2 + vy^2)/2 + 9.81*y;
equation
  der(x) = vx; der(y) = vy; der(vx) = -F*x; der(vy) = -F*y - 9.81; x^2 + y^2 = 1;
end Swing;
"""


@pytest.mark.parametrize("step", [0.25, 5])
def test_delays_events_and_loops_are_right_at_any_step(run, write, step):
    inputs = {"p.u": {"steps": [[0, 1], [5, -1]]}}
    frame = run(write("Assorted.mo", ASSORTED), stop=10, step=step, inputs=inputs)
    t = frame["time"].to_numpy()
    expected = {
        "rested": np.ones_like(t),
        "late": 1 - np.exp(-np.maximum(t - 3, 0) / 5),
        "echo": np.where(t < 7.5, 1, -1),
        "again": np.where(t < 7.5, 2, -2),
        "last": 1 - np.exp(-np.maximum(t - 1, 0) / 5),
        "wave": np.sin(3 * np.maximum(t - 0.4, 0)),
        "soaked": np.minimum(t, 15 - t),
        "stepped": np.where(t < 2, 0, 0.5),
        "crests": np.ceil((20 * t - np.arcsin(0.999)) / (2 * np.pi)),
        "ticks": np.floor(10 * t + 1e-9),
        "root": np.full_like(t, 2),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(frame[f"p.{name}"], values, atol=1e-7, err_msg=name)


def test_states_are_chosen_anew_as_a_pendulum_goes_round(run, write):
    frame = run(write("Swing.mo", SWING), stop=4, step=0.5)
    np.testing.assert_allclose(frame["p.energy"], 14.69, rtol=1e-6)
    assert frame["p.y"].max() > 0.9


def test_a_clocked_controller_ticks_between_samples(run, write):
    text = """model Ticking
      output Real held = hold(total);
      Real total(start = 0);
    equation
      total = previous(total) + sample(time, Clock(3, 10));
    end Ticking;"""
    frame = run(write("Ticking.mo", text), stop=2, step=1)
    assert list(frame["p.held"]) == pytest.approx([0, 0.3 * 6, 0.3 * 21])


def test_terminate_ends_the_run_and_an_assertion_fails_it(write):
    text = """model Ending
      parameter Real limit = 5;
      output Real x(start = 0, fixed = true);
    equation
      der(x) = 1;
      assert(x < limit, "too high");
      when x > 2.5 then terminate("enough"); end when;
    end Ending;"""
    plant = {"source": str(write("Ending.mo", text))}
    keys = {"simulation": {"stop_time": 9, "step": 1}, "plants": {"p": plant}}
    assert 2 <= Study(keys).run().frame["time"].iloc[-1] <= 3
    plant["parameters"] = {"limit": 1.5}
    with pytest.raises(RunError, match=r"Ending\.mo:6: (?s:.*)too high"):
        Study(keys).run()


def test_chatter_is_followed_roughly_and_told(write):
    text = """model Relay
      output Real x(start = 0.5, fixed = true);
    equation
      der(x) = if x > 0 then -1 else 1;
    end Relay;"""
    plant = {"source": str(write("Relay.mo", text))}
    result = Study({"simulation": {"stop_time": 2, "step": 1}, "plants": {"p": plant}}).run()
    np.testing.assert_allclose(result.frame["p.x"], [0.5, 0, 0], atol=1e-3)
    assert any("events pile up" in each for each in result.record.warnings)


def test_a_restored_run_repeats_bit_for_bit(write):
    fmu = compile_fmu(Source(write("Swing.mo", SWING))).path
    description = read_model_description(fmu)
    plant = instantiate_fmu(extract(fmu, write("scratch/x", "").parent), description)
    plant.enterInitializationMode()
    plant.exitInitializationMode()
    plant.doStep(0, 0.5)
    saved, endings = plant.getFMUState(), []
    for _ in range(2):
        plant.doStep(0.5, 2)
        endings.append(
            plant.getReal([each.variable.valueReference for each in description.outputs])
        )
        plant.setFMUState(saved)
    plant.freeInstance()
    assert endings[0] == endings[1]


def test_a_value_that_is_built_in_leaves_the_instance_name(run, write):
    text = """model Named
      parameter Real a = 1, b = 2*a;
      output Real y = if getInstanceName() == "Named" then b else -1;
    end Named;"""
    plant = {"source": str(write("Named.mo", text)), "parameters": {"b": 5}}
    assert set(run(plant, stop=1, step=1)["p.y"]) == {5}


READER = """package Site
  function first "The first number in a file"
    input String name; output Real y;
    external "C" annotation(Include = "#include \\"first.c\\"");
  end first;
  function triple
    input Real x; output Real y;
    external "C" annotation(Library = "triple");
  end triple;
  model M
    parameter String inside = ModelicaServices.ExternalReferences.loadResource(
      "modelica://Site/Resources/Data/inside.txt");
    output Real y = triple(time) + first("beside.txt") + first(inside);
  end M;
end Site;"""
FIRST = """#include <stdio.h>
double first(const char *name) {
    double y = -1000;
    FILE *file = fopen(name, "r");
    if (file) fscanf(file, "%lf", &y), fclose(file);
    return y;
}"""
SERVICES = """package ModelicaServices
  package ExternalReferences
    function loadResource input String uri; output String path = uri; end loadResource;
  end ExternalReferences;
end ModelicaServices;"""


def test_an_fmu_carries_the_models_files_and_compiled_libraries(write, tmp_path):
    site = write("own/Site/package.mo", READER).parent
    write("own/ModelicaServices.mo", SERVICES)
    write("own/Site/beside.txt", "20")
    write("own/Site/Resources/Data/inside.txt", "100")
    write("own/Site/Resources/Include/first.c", FIRST)
    code = write("own/Site/Resources/Library/linux64/t.c", "double triple(double x) {return 3*x;}")
    command = [*toolchain.require().command, "-shared", "-fPIC", code, "-o", "libtriple.so"]
    subprocess.run(command, cwd=code.parent, check=True)
    fmu = compile_fmu(Source(site, "Site.M", (site.parent,))).path
    shutil.rmtree(tmp_path / "own")
    assert simulate_fmu(fmu, stop_time=4, output_interval=2)["y"][-1] == 12 + 20 + 100


def test_a_star_whose_zero_sequence_is_stated_twice(write, run):
    text = """model Star
      Real v[3], w[3], i0(stateSelect = StateSelect.prefer), v0, i[3];
      output Real star, first = i[1];
    equation
      w = {1, 2, 6} - fill(star, 3);
      sum(i) = 0; 3*i0 = sum(i);
      3*v0 = sum(w - v); 0.1*der(i0) = v0;
      w[1] - v[1] = w[2] - v[2]; w[2] - v[2] = w[3] - v[3];
      der(i) = v - i;
    end Star;"""
    rows = run(write("Star.mo", text), stop=1, step=1)
    assert list(rows["p.star"]) == pytest.approx([3, 3])
    assert rows["p.first"].iloc[-1] == pytest.approx(-2 * (1 - np.exp(-1)), rel=1e-6)
