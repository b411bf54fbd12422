"""A real omc, against the embedded compiler and against closed forms."""

import os
from pathlib import Path

import numpy as np
import pytest
from fmpy import simulate_fmu
from fmpy.validation import validate_fmu

from orchestrator import load_study
from orchestrator.compilers import compile_fmu, load_model, openmodelica
from orchestrator.compilers.openmodelica import budget, job, observation, process
from orchestrator.errors import InputError
from orchestrator.sources import Source

pytestmark = pytest.mark.openmodelica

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


def saved(path, text, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding=encoding)
    return path


def assert_compilers_agree(run, plant, **settings):
    theirs, ours = (run(plant, compiler=each, **settings) for each in ("openmodelica", "embedded"))
    assert list(theirs.columns) == list(ours.columns)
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
def test_the_plants_agree_at_any_step(run, plant, stop, feed, flows, output, steps):
    inputs = {f"p.{feed}": {"steps": [[0, flows[0]], [stop / 2, flows[1]]]}}
    frame = assert_compilers_agree(
        run, {"model": f"Plants.{plant}"}, stop=stop, step=stop / steps, inputs=inputs
    )
    assert np.ptp(frame[f"p.{output}"]) > 0.01 * frame[f"p.{output}"].iloc[0]


def test_a_closed_loop_agrees_and_says_which_compiler_ran(zoh):
    outcome = zoh("run", "two-tanks", "--compiler", "openmodelica", "--out", "out")
    assert outcome.status == 0, outcome.err
    assert openmodelica.require().version in Path("out/summary.json").read_text()
    theirs = np.genfromtxt("out/results.csv", delimiter=",", skip_header=1)
    ours = load_study("two-tanks", compiler="embedded").run().frame
    np.testing.assert_allclose(theirs, ours.to_numpy(), atol=1e-4)


def test_a_generated_chaos_model_agrees(run, zoh):
    uncertain = ("--uncertain", "k2=uniform(2.7, 3.3)", "--order", 2)
    assert zoh("expand", "Plants.TwoTanks", *uncertain, "-o", "Chaos.mo").status == 0
    plant = {"source": str(Path("Chaos.mo").absolute())}
    assert len(load_model(Source(Path("Chaos.mo"))).states) == 2 * 3
    frame = assert_compilers_agree(run, plant, stop=20, step=1, inputs={"p.F1": 14})
    assert frame.filter(like="std").iloc[-1].max() > 1


def test_an_event_between_two_samples_is_found(run, tmp_path):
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


@pytest.mark.parametrize("interface", ["CoSimulation", "ModelExchange"])
@pytest.mark.parametrize("fmi", [2, 3])
def test_another_tool_gets_a_valid_and_accurate_fmu(zoh, fmi, interface):
    assert "by OpenModelica" in zoh("build", "Plants.TwoTanks", "--fmi", fmi, "-o", "a.fmu").out
    assert validate_fmu("a.fmu") == []
    options = {"stop_time": 200, "output_interval": 50, "fmi_type": interface}
    rows = simulate_fmu("a.fmu", start_values={"F1": 15}, **options)
    assert (rows["h1"][-1], rows["h2"][-1]) == pytest.approx((25, 225 / 16), rel=1e-4)


def test_ordinary_values_are_set_with_no_new_build(run, tmp_path):
    source = Source(saved(tmp_path / "Chain.mo", CHAIN))
    values = {"gain": 3.0, "rate": [0.5]}
    plain = compile_fmu(source, compiler="openmodelica")
    again = compile_fmu(source, compiler="openmodelica", values=values)
    assert (again.path, again.cached, again.settable) == (plain.path, True, values)
    frame = run({"source": str(source.path), "parameters": values}, stop=4, step=2)
    np.testing.assert_allclose(frame["p.y"], 6 * (1 - np.exp(-frame["time"] / 2)), atol=1e-5)


def test_values_that_the_fmu_would_ignore_are_built_in(run, tmp_path):
    values = {"n": 2, "rate": [1, 2], "scale": 5, "threshold": 3, "feed": "double"}
    plant = {"source": str(saved(tmp_path / "Chain.mo", CHAIN)), "parameters": values}
    frame = run(plant, stop=4, step=1)
    np.testing.assert_allclose(frame["p.y"], 10 * (1 - np.exp(-frame["time"])) ** 2, atol=1e-5)
    assert set(frame["p.side"]) == {1}


@pytest.mark.parametrize(("start", "factor"), [("base", 1), ("2 * twice", 4)])
def test_start_values_and_bounds_follow_their_parameters(run, tmp_path, start, factor):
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
        ({"n": 1.5}, "of the type Integer"),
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


def test_packages_and_libraries_load_from_odd_paths_and_encodings(run, tmp_path, monkeypatch):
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


def test_external_c_is_built_in_and_a_change_to_it_is_seen(run, tmp_path):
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


def test_a_warm_run_starts_no_omc(monkeypatch):
    load_study("two-tanks-pct").run("nmpc-state")
    monkeypatch.setattr(process, "supervise", None)
    monkeypatch.setattr(job, "supervise", None)
    monkeypatch.setattr(observation, "supervise", None)
    openmodelica.installation._version.cache_clear()
    assert load_study("two-tanks-pct").run("nmpc-state").frame["tanks.h2"].iloc[-1] > 9


@pytest.mark.parametrize(
    "body",
    [
        "Real x[300000000]; equation der(x) = -x;",
        "function f input Integer n; output Real y; "
        "algorithm y := if n < 2 then 1 else f(n - 1) + f(n - 2); end f; "
        "constant Real p = f(60); Real x = p*time;",
    ],
    ids=["array", "recursion"],
)
def test_a_model_that_would_take_for_ever_is_refused(write, monkeypatch, body):
    monkeypatch.setattr(budget, "SECONDS", 1.0)
    with pytest.raises(InputError, match="has not flattened it within"):
        compile_fmu(Source(write("Vast.mo", f"model Vast {body} end Vast;")))


def test_a_value_counts_for_a_parameter_whose_start_is_another(run, write):
    text = """model Pair
      parameter Real j = 1, k(start = j) = 2;
      output Real y = k*time;
    end Pair;"""
    file = write("Pair.mo", text)
    assert run({"source": str(file), "parameters": {"k": 7}}, stop=1, step=1)["p.y"].iloc[-1] == 7
    assert load_model(Source(file), {"k": 7}).variable("k").start == 7
