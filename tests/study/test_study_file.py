"""Reading study files: spellings that mean the same, changes by key, and refusals."""

import numpy as np
import pytest

from orchestrator import InputError, Study, load_study
from orchestrator.study import build_signal, parse_assignment, parse_values, read_study
from orchestrator.study.schema import SignalSpec

HEAD = """
[simulation]
stop_time = 1
step = 0.5
[plants.p]
model = "M"
"""


def test_names_without_quotes_mean_the_same(write):
    template = (
        HEAD
        + """
parameters = { <wall.k> = 2 }
[inputs]
<p.a> = 12
<p.src.b> = { steps = [[0, 1]], noise = 0.1 }
<p.noise> = { sine = { amplitude = 1, period = 2 } }
[connections]
<p.c> = "p.y"
[uncertain]
<p.wall.k> = "normal(2, 0.1)"
[loops.l]
measure = ["p.wall.T"]
actuate = ["p.u"]
setpoints = { <p.wall.T> = 3 }
limits = { <p.wall.T> = { max = 4 }, <p.u> = { min = 0 } }
noise = { <p.wall.T> = 0.2 }
[controllers.c]
type = "x"
weights = { <p.wall.T> = 5 }
layers = [{ <p.wall.T> = { max = 3 } }]
own = { a = { b = 1 } }
"""
    )
    bare = read_study(write("bare.toml", template.replace("<", "").replace(">", "")))
    quoted = read_study(write("quoted.toml", template.replace("<", '"').replace(">", '"')))
    assert bare.spec == quoted.spec
    assert list(bare.spec.inputs) == ["p.a", "p.src.b", "p.noise"]
    assert bare.spec.controllers["c"].model_extra == {
        "weights": {"p.wall.T": 5},
        "layers": [{"p.wall.T": {"max": 3}}],
        "own": {"a": {"b": 1}},
    }


def test_keys_are_set_whether_or_not_they_exist(pi_study):
    texts = [
        "loops.level.setpoints.tanks.h2={steps=[[0,9],[5,10]]}",
        "loops.level.setpoints.tanks.h2.steps.1.1=12",
        'loops.level.limits."tanks.F1".max=15',
        "loops.level.limits.tanks.h1.max=30",
        "plants.tanks.actual.k2=.5",
        "simulation.coupling=jacobi",
    ]
    spec = read_study(pi_study(), dict(map(parse_assignment, texts))).spec
    loop = spec.loops["level"]
    assert loop.setpoints["tanks.h2"].steps == [[0, 9], [5, 12]]
    assert (loop.limits["tanks.F1"].min, loop.limits["tanks.F1"].max) == (0, 15)
    assert loop.limits["tanks.h1"].max == 30
    assert spec.plants["tanks"].actual == {"k2": 0.5}
    assert spec.simulation.coupling == "jacobi"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("k=1,2.5", [1, 2.5]),
        ("k=state,kalman", ["state", "kalman"]),
        ("k=[1,2],[3,4]", [[1, 2], [3, 4]]),
        ("k=uniform(1,2),normal(1,2)", ["uniform(1,2)", "normal(1,2)"]),
    ],
)
def test_grid_values(text, values):
    assert parse_values(text) == ("k", values)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("simulation.stop_tme", 1, ["simulation.stop_tme", '"stop_time"']),
        ("loop.x", 1, ['"loops"']),
        ("simulation.step", 0, ["simulation.step", "greater than 0"]),
        ("simulation.step", "0.5", ["simulation.step", "number"]),
        ("simulation.step", float("nan"), ["simulation.step", "nan"]),
        ("simulation.stop_time", float("inf"), ["simulation.stop_time", "finite"]),
        pytest.param("inputs.tanks.F_extra", 10**400, ["F_extra", "too large"], id="huge"),
        ("inputs.tanks.F_extra", [1, 2], ["Each element"]),
        ("simulation.seed", -1, ["simulation.seed"]),
        ("inputs.tank.F_extra", 1, ["inputs", '"tanks"']),
        ("inputs.F_extra", 1, ['"tanks.F_extra"']),
        ("inputs.tanks.F1", 1, ["two sources"]),
        ("inputs.tanks.F_extra", {"step": [[0, 1]]}, ['"steps"']),
        ("inputs.tanks.F_extra", {"steps": [[2, 1], [1, 0]]}, ["backwards"]),
        ("inputs.tanks.F_extra", {"file": "a.csv"}, ["column"]),
        ("loops.level.limits.tanks.F1.min", 30, ["above max"]),
        ("loops.level.limits.tanks.F1.mx", 30, ['"max"']),
        ("loops.level.limits.tanks.h1.max_move", 1, ["only an actuator"]),
        ("loops.level.noise.tanks.h1", -1, ["loops.level.noise.tanks.h1"]),
        ("loops.level.measure", ["tanks.h2", "tanks.h2"], ["twice"]),
        ("controllers.pi.loop", "levl", ['"level"']),
        ("controllers", {"../up": {"type": "pid"}}, ["cannot be a name"]),
        ("uncertain.tanks.k2", "unifrom(1, 2)", ["uncertain.tanks.k2", "uniform"]),
    ],
)
def test_a_bad_value_is_refused_with_its_place(pi_study, key, value, words):
    with pytest.raises(InputError) as refusal:
        load_study(pi_study(), {key: value})
    assert all(word in str(refusal.value) for word in ["study.toml", *words]), refusal.value


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a = ", "not valid TOML"),
        (HEAD + r'source = "models\plant.mo"', "single quotes"),
        (HEAD + '[inputs]\n"p.a" = 1\np.a = 2', "twice"),
        ("a = " + "[" * 5000 + "]" * 5000, "nested"),
        (HEAD + "[plants.Kühler]", "in quotes"),
        (HEAD + "[inputs]\np.u[1] = 2", "in quotes"),
    ],
    ids=["syntax", "backslash", "twice", "deep", "accent", "bracket"],
)
def test_a_bad_file_is_refused(write, text, words):
    with pytest.raises(InputError, match=words):
        load_study(write("study.toml", text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings_and_line_ends(tmp_path, encoding):
    path = tmp_path / "study.toml"
    path.write_bytes((HEAD + 'source = "Wärme.mo"\n').replace("\n", "\r\n").encode(encoding))
    assert read_study(path).spec.plants["p"].source == "Wärme.mo"


def test_backslashes_work_or_are_explained(write, tmp_path):
    document = read_study(write("study.toml", HEAD))
    assert document.locate(r"models\tank.mo") == tmp_path / "models" / "tank.mo"
    with pytest.raises(InputError, match="single quotes"):
        document.locate("models\tank.mo")


def test_a_study_built_in_python_takes_tuples_and_numpy_and_is_a_copy():
    data = {
        "simulation": {"stop_time": np.float64(1), "step": 0.5, "seed": np.int64(2)},
        "plants": {"tanks": {"model": "Plants.TwoTanks"}},
        "inputs": {"tanks.F1": {"steps": np.array([(0, 1), (0.5, 2)])}},
    }
    study = Study(data)
    data["simulation"]["stop_time"] = 5
    assert study.run().frame["tanks.F1"].tolist() == [1, 2, 2]


@pytest.mark.parametrize(
    ("signal", "expected"),
    [
        (3, [3, 3, 3, 3, 3]),
        ({"steps": [[1, 5], [3, 6]]}, [-1, 5, 5, 6, 6]),
        ({"steps": [[0, False], [3, True]]}, [0, 0, 0, 1, 1]),
        ({"ramps": [[1, 0], [3, 4], [3, 9]]}, [0, 0, 2, 9, 9]),
        ({"sine": {"amplitude": 2, "period": 4, "offset": 1}}, [1, 3, 1, -1, 1]),
        ({"file": "feed.csv", "column": "q"}, [1, 1, 3, 3, 3]),
        ({"file": "feed.csv", "column": "q", "interpolation": "linear"}, [1, 2, 3, 3, 3]),
    ],
)
def test_signal_values(write, signal, expected):
    table = write("feed.csv", "time,q\n0,1\n2,3\n")
    built = build_signal(SignalSpec.model_validate(signal), lambda name: table, 1e-9, before=-1)
    assert built.at(np.arange(5.0)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "words"),
    [("Tank.mo", "`source`"), ("system.ssp", "zoh import"), (".", "other.toml")],
)
def test_what_is_no_study_is_pointed_the_right_way(write, tmp_path, name, words):
    for each in ("Tank.mo", "system.ssp", "other.toml"):
        write(each, "model Tank end Tank;")
    with pytest.raises(InputError, match=words):
        load_study(tmp_path / name)


def test_a_path_that_the_system_rejects_is_refused(pi_study):
    with pytest.raises(InputError):
        load_study("x" * 5000)
    with pytest.raises(InputError, match=r"plants\.tanks"):
        load_study(pi_study(), {"plants.tanks.source": "x" * 5000 + ".mo"}).run()


def test_wrong_kinds_of_argument_are_refused(pi_study):
    with pytest.raises(InputError, match="load_study"):
        Study("study.toml")
    for controller in (3, [3], {"level": 3}):
        with pytest.raises(InputError, match="nor a class"):
            load_study(pi_study()).run(controller)
