"""A real omc, against the embedded compiler and against closed forms."""

import os
from pathlib import Path

import numpy as np
import pytest
from casadi import Function
from fmpy import simulate_fmu

from orchestrator import Study, load_study
from orchestrator.compilers import compile_fmu, load_model, openmodelica
from orchestrator.errors import InputError
from orchestrator.model import stack
from orchestrator.sources import Source
from orchestrator.sources.library import top_level

pytestmark = [
    pytest.mark.openmodelica,
    pytest.mark.skipif(not openmodelica.find(), reason="OpenModelica's omc is not installed"),
]

CHAIN = """
model Chain "Lags in a row"
  type Feed = enumeration(none, single, double);
  parameter Integer n = 1;
  parameter Real rate[n] = fill(1, n);
  parameter Real gain = 1;
  parameter Real scale = 2 * gain;
  parameter Real threshold = 1;
  parameter Feed feed = Feed.single annotation(Evaluate = true);
  Real x[n](each start = 0, each fixed = true);
  output Real y = scale * x[n];
  output Real side;
equation
  der(x[1]) = rate[1] * (Integer(feed) - 1 - x[1]);
  for i in 2:n loop
    der(x[i]) = rate[i] * (x[i - 1] - x[i]);
  end for;
  if threshold > 2 then
    side = 1;
  else
    side = -1;
  end if;
end Chain;
"""
HEATED = """
model Heated
  import Modelica.Thermal.HeatTransfer;
  input Real power(start = 0);
  output Real T = mass.T;
  HeatTransfer.Components.HeatCapacitor mass(C = 50, T(start = 300, fixed = true));
  HeatTransfer.Components.ThermalConductor wall(G = 5);
  HeatTransfer.Sources.FixedTemperature room(T = 300);
  HeatTransfer.Sources.PrescribedHeatFlow heater;
equation
  heater.Q_flow = power;
  connect(heater.port, mass.port);
  connect(mass.port, wall.port_a);
  connect(wall.port_b, room.port);
end Heated;
"""


def saved(path, text, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding=encoding)
    return path


def run(plant, *, stop, step, inputs=None, compiler="openmodelica"):
    keys = {"simulation": {"stop_time": stop, "step": step}, "plants": {"p": plant}}
    return Study(keys | {"inputs": inputs or {}}, compiler=compiler).run().frame


def assert_compilers_agree(plant, **settings):
    theirs, ours = (run(plant, compiler=each, **settings) for each in ("openmodelica", "embedded"))
    assert sorted(theirs.columns) == sorted(ours.columns)
    for name in ours.columns:
        np.testing.assert_allclose(theirs[name], ours[name], atol=1e-5 * ours[name].abs().max())
    return theirs


@pytest.mark.parametrize("steps", [200, 2], ids=["fine", "coarse"])
@pytest.mark.parametrize(
    ("plant", "stop", "feed", "flows", "output"),
    [
        ("TwoTanks", 20, "F1", (12, 16), "h2"),
        ("QuadrupleTank", 600, "F1", (300, 400), "h1"),
        ("MixingTank", 60, "F1", (0.05, 0.08), "C"),
        ("BufferTank", 4, "q_in", (50, 55), "level"),
    ],
)
def test_the_plants_agree_at_any_step(plant, stop, feed, flows, output, steps):
    inputs = {f"p.{feed}": {"steps": [[0, flows[0]], [stop / 2, flows[1]]]}}
    frame = assert_compilers_agree(
        {"model": f"Plants.{plant}"}, stop=stop, step=stop / steps, inputs=inputs
    )
    assert np.ptp(frame[f"p.{output}"]) > 0.01 * frame[f"p.{output}"].iloc[0]


def test_a_closed_loop_agrees_and_says_which_compiler_ran(zoh):
    outcome = zoh("run", "two-tanks", "--compiler", "openmodelica", "--out", "out")
    assert outcome.status == 0, outcome.err
    assert openmodelica.require().version in Path("out/summary.json").read_text()
    theirs = np.genfromtxt("out/results.csv", delimiter=",", skip_header=1)
    ours = load_study("two-tanks", compiler="embedded").run().frame
    np.testing.assert_allclose(theirs, ours.to_numpy(), atol=1e-4)


def test_a_generated_chaos_model_agrees(zoh):
    uncertain = ("--uncertain", "k2=uniform(2.7, 3.3)", "--order", 2)
    assert zoh("expand", "Plants.TwoTanks", *uncertain, "-o", "Chaos.mo").status == 0
    plant = {"source": str(Path("Chaos.mo").absolute())}
    frame = assert_compilers_agree(plant, stop=20, step=1, inputs={"p.F1": 14})
    assert frame.filter(like="std").iloc[-1].max() > 1


def test_a_model_of_the_standard_library_agrees(tmp_path):
    if "Modelica" not in top_level([]).unread:
        pytest.skip("the Modelica Standard Library is not on MODELICAPATH")
    plant = {"source": str(saved(tmp_path / "Heated.mo", HEATED))}
    frame = assert_compilers_agree(plant, stop=30, step=5, inputs={"p.power": 100})
    np.testing.assert_allclose(frame["p.T"], 320 - 20 * np.exp(-frame["time"] / 10), rtol=1e-6)


def test_an_event_between_two_samples_is_found(tmp_path):
    text = """
    model Saw
      output Real x(start = 0, fixed = true);
    equation
      der(x) = 1;
      when x > 0.37 then reinit(x, 0); end when;
    end Saw;
    """
    frame = run({"source": str(saved(tmp_path / "Saw.mo", text))}, stop=3, step=1)
    np.testing.assert_allclose(frame["p.x"], frame["time"] % 0.37, atol=1e-5)


def test_another_tool_gets_an_accurate_fmu(zoh):
    assert zoh("build", "Plants.TwoTanks", "--compiler", "openmodelica", "-o", "a.fmu").status == 0
    rows = simulate_fmu("a.fmu", stop_time=200, output_interval=50, start_values={"F1": 15})
    assert (rows["h1"][-1], rows["h2"][-1]) == pytest.approx((25, 225 / 16), rel=1e-4)


def test_ordinary_values_are_set_with_no_new_build(tmp_path):
    source = Source(saved(tmp_path / "Chain.mo", CHAIN))
    values = {"gain": 3.0, "rate": [0.5]}
    plain = compile_fmu(source, compiler="openmodelica")
    again = compile_fmu(source, compiler="openmodelica", values=values)
    assert (again.path, again.cached, again.settable) == (plain.path, True, values)
    frame = run({"source": str(source.path), "parameters": values}, stop=4, step=2)
    np.testing.assert_allclose(frame["p.y"], 6 * (1 - np.exp(-frame["time"] / 2)), atol=1e-5)


def test_values_that_the_fmu_would_ignore_are_built_in(tmp_path):
    values = {"n": 2, "rate": [1, 2], "scale": 5, "threshold": 3, "feed": "double"}
    plant = {"source": str(saved(tmp_path / "Chain.mo", CHAIN)), "parameters": values}
    frame = run(plant, stop=4, step=1)
    np.testing.assert_allclose(frame["p.y"], 10 * (1 - np.exp(-frame["time"])) ** 2, atol=1e-5)
    assert set(frame["p.side"]) == {1}


@pytest.mark.parametrize(("start", "factor"), [("base", 1), ("twice", 2), ("2 * twice", 4)])
def test_start_values_and_bounds_follow_their_parameters(tmp_path, start, factor):
    text = f"""model Starts
      parameter Real base = 1, twice = 2 * base, top = 3, level(max = top) = 1;
      input Real u(start = {start});
      output Real y = u + level;
    end Starts;"""
    values = {"base": 3, "top": 10, "level": 5}
    plant = {"source": str(saved(tmp_path / "Starts.mo", text)), "parameters": values}
    assert set(run(plant, stop=1, step=1)["p.y"]) == {3 * factor + 5}


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"gian": 2}, 'Did you mean "gain"'),
        ({"y": 2}, "is a variable, not a parameter"),
        ({"feed": "triple"}, "Choose from: none, single, double"),
        ({"n": 1.5}, "Type mismatch"),
    ],
)
def test_wrong_values_are_refused(tmp_path, values, expected):
    source = Source(saved(tmp_path / "Chain.mo", CHAIN))
    with pytest.raises(InputError, match=expected):
        compile_fmu(source, compiler="openmodelica", values=values)


@pytest.mark.parametrize(
    ("equation", "expected"),
    [("der(x) = -z;", r"Bad\.mo:4:\d+: .*z not found"), ("der(x) = ;", r"Bad\.mo:4:\d+: ")],
)
def test_a_fault_is_shown_with_its_file_and_line(tmp_path, equation, expected):
    text = f"model Bad\n  Real x;\nequation\n  {equation}\nend Bad;\n"
    file = saved(tmp_path / "mes modèles" / "Bad.mo", text)
    with pytest.raises(InputError, match=expected) as refusal:
        compile_fmu(Source(file), compiler="openmodelica")
    assert refusal.value.place.startswith(file.as_posix())


def test_an_unbalanced_model_is_refused(tmp_path):
    file = saved(tmp_path / "Few.mo", "model Few Real x, y; equation der(x) = y; end Few;")
    with pytest.raises(InputError, match="Too few equations"):
        compile_fmu(Source(file), compiler="openmodelica")


def test_packages_and_libraries_load_from_odd_paths_and_encodings(tmp_path, monkeypatch):
    home = tmp_path / ("Données d'été $(x)" + ("" if os.name == "nt" else ' "; exit(1)'))
    saved(
        home / "path" / "Rates 1.0" / "package.mo", "package Rates constant Real k = 2; end Rates;"
    )
    saved(
        home / "lib" / "Gains.mo", 'package Gains "Débit" constant Real g = 3; end Gains;', "cp1252"
    )
    saved(home / "Site" / "package.mo", "package Site end Site;", "utf-8-sig")
    text = """within Site;
    model Lag
      output Real x(start = Gains.g, fixed = true) "Température";
    equation
      der(x) = -Rates.k * x;
      assert(x > -1, "below");
    end Lag;
    """
    saved(home / "Site" / "Lag.mo", text, "utf-16")
    (scratch := tmp_path / "tëmp 1").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    monkeypatch.setenv("MODELICAPATH", str(home / "path"))
    plant = {"source": str(home / "Site"), "model": "Site.Lag", "libraries": [str(home / "lib")]}
    frame = run(plant, stop=2, step=1)
    np.testing.assert_allclose(frame["p.x"], 3 * np.exp(-2 * frame["time"]), atol=1e-6)
    assert list(scratch.iterdir()) == []


def test_external_c_is_built_in_and_a_change_to_it_is_seen(tmp_path):
    text = """package Ext
      function f input Real u; output Real y;
        external "C" annotation(Include = "#include \\"f.c\\"");
      end f;
      model M output Real y = f(time); end M;
    end Ext;"""
    plant = {"source": str(saved(tmp_path / "Ext" / "package.mo", text).parent), "model": "Ext.M"}
    for slope in (2, 30):
        code = f"double f(double u) {{ return {slope} * u; }}\n"
        saved(tmp_path / "Ext" / "Resources" / "Include" / "f.c", code)
        assert list(run(plant, stop=2, step=1)["p.y"]) == [0, slope, 2 * slope]


def test_a_library_that_omc_installed_is_used_in_the_version_asked_for(tmp_path, monkeypatch):
    for version, rate in (("1.0.0", 1), ("2.0.0", 5)):
        text = f'package Own constant Real k = {rate}; annotation(version="{version}"); end Own;'
        saved(tmp_path / "installed" / f"Own {version}" / "package.mo", text)
    monkeypatch.setenv("OPENMODELICALIBRARY", str(tmp_path / "installed"))
    text = """model User
      parameter Real k = Own.k;
      Real x(start = 1, fixed = true);
    equation
      der(x) = -k * x;
      annotation(uses(Own(version = "1.0.0")));
    end User;"""
    source = Source(saved(tmp_path / "User.mo", text))
    with pytest.raises(InputError):
        load_model(source, compiler="embedded")
    assert load_model(source, compiler="openmodelica").variable("k").start == 1


def test_the_flat_form_keeps_names_values_and_what_omc_fixed(tmp_path):
    source = Source(saved(tmp_path / "Chain.mo", CHAIN))
    model = openmodelica.read_flattened(source, {"n": 2, "rate": [3, 4], "feed": "double"})
    assert model.name == "Chain"
    assert [state.name for state in model.states] == ["x[1]", "x[2]"]
    assert {each.name for each in model.parameters} == {"rate[1]", "rate[2]", "gain"}
    slopes = Function("f", [stack(model.states), stack(model.parameters)], [model.derivatives])
    found = slopes([0.5, 0.25], [each.start for each in model.parameters])
    assert found.full().ravel() == pytest.approx([3 * (2 - 0.5), 4 * (0.5 - 0.25)])


@pytest.mark.parametrize("plant", ["TwoTanks", "QuadrupleTank", "MixingTank", "BufferTank"])
def test_the_flat_form_of_each_plant_gives_the_same_model(plant):
    def slopes(model):
        groups = (model.states, model.inputs, model.parameters)
        point = [[1.1 * each.start + len(each.name) for each in group] for group in groups[1:]]
        rates = Function("f", [stack(group) for group in groups], [model.derivatives])(2, *point)
        return dict(zip((each.name for each in model.states), rates.elements(), strict=True))

    source = Source(model=f"Plants.{plant}")
    theirs = slopes(openmodelica.read_flattened(source, {}))
    assert theirs == pytest.approx(slopes(load_model(source, compiler="embedded")), rel=1e-12)


def test_the_flat_form_takes_records_and_arrays_that_are_used_whole(tmp_path):
    text = """model Whole
      record Data Real gain = 2; end Data;
      function weighted
        input Real table[:, 2];
        input Real u;
        output Real y = 0;
      algorithm
        for row in 1:size(table, 1) loop y := y + table[row, 1] * table[row, 2] * u; end for;
      end weighted;
      parameter Data data;
      parameter Real table[3, 2] = [1, 2; 3, 4; 5, 6];
      Real x(start = 1, fixed = true);
    equation
      der(x) = data.gain * weighted(table, x);
    end Whole;"""
    model = openmodelica.read_flattened(Source(saved(tmp_path / "Whole.mo", text)), {})
    model = model.with_values({"table[3,1]": 10})
    slope = Function("f", [stack(model.states), stack(model.parameters)], [model.derivatives])
    assert float(slope(0.5, [each.start for each in model.parameters])) == 2 + 12 + 60
