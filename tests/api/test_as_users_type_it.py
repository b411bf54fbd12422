"""Columns by name, comparisons, linear models, and objects as controllers."""

import control
import numpy as np
import pytest
from pytest import approx

from controllers.pid import PID
from orchestrator import Controller, InputError, load_study

IAE = "level.tanks.h2.iae"


@pytest.fixture
def study(pi_study):
    return load_study(pi_study('[controllers.p]\ntype = "pid"\nkp = 2\n'))


def test_a_column_is_had_and_plotted_by_its_name(study):
    result = study.run()
    assert result["tanks.h2"][0.5] == result.frame["tanks.h2"][1]
    panels = result.plot(["tanks.F1", "level.measured.tanks.h1"]).axes
    assert [list(axes.lines[0].get_ydata()) for axes in panels] == [
        result.frame[name].tolist() for name in ("tanks.F1", "tanks.h1")
    ]
    with pytest.raises(KeyError, match=r'Did you mean "tanks\.h2"'):
        result["tank.h2"]


def test_a_comparison_is_a_mapping_that_plots_and_tabulates(study):
    compared = study.compare()
    assert isinstance(compared, dict) and list(compared) == ["pi", "p"]
    assert compared.kpis[IAE].to_dict() == {name: it.kpis[IAE] for name, it in compared.items()}
    assert compared.steps["controller"].tolist() == ["pi", "p"]
    assert len(compared.plot("tanks.h2").axes) == 1
    assert IAE in compared._repr_html_() and IAE in str(compared)


def test_the_command_compares_only_those_named(zoh, pi_study, tmp_path):
    path = pi_study('[controllers.p]\ntype = "pid"\n[controllers.broken]\ntype = "nothing"\n')
    assert zoh("compare", path, "--controller", "p", "--controller", "pi", "--out", "o").status == 0
    assert {it.name for it in (tmp_path / "o").iterdir() if it.is_dir()} == {"p", "pi"}


def test_the_linear_model_has_the_usual_names(study):
    model = study.linearize()
    assert np.array([[-3 / 8, 0], [3 / 16, -1 / 3]]) == approx(model.A)
    sampled = control.ss(model.A, model.B, model.C, model.D).sample(0.5)
    assert approx(sampled.B) == model.discretize(0.5).B


class Integrating(Controller):
    def __init__(self, gain):
        self.gain, self.total = gain, 0.0

    def step(self, sample):
        error = sample.setpoint[1] - sample.y[1]
        move = 12 + self.gain * (error + self.total)
        self.total += error / 8
        return [move]


def proportional(sample, gain=2.0):
    return 12 + gain * (sample.setpoint[1] - sample.y[1])


SYSTEM = control.tf([1.5, -1.5 * 7 / 8], [1, -1], 0.5)


def test_each_kind_of_object_moves_as_the_built_in_does_in_every_run(study):
    study = study.with_values({"controllers.pi.bumpless": False})
    pi, p = (study.run(name)["tanks.F1"].to_numpy() for name in ("pi", "p"))
    kinds = [Integrating(1.5), SYSTEM, PID(study.task(), kp=1.5, ti=4, bumpless=False)]
    for kind in kinds * 2:
        assert study.run(kind)["tanks.F1"].to_numpy() == approx(pi)
    assert study.run(proportional)["tanks.F1"].to_numpy() == approx(p)
    assert study.run(control.tf(2, 1))["tanks.F1"].to_numpy() == approx(p)


def test_objects_go_into_a_sweep_and_a_functions_keywords_are_its_options(study, tmp_path):
    objects = {
        "own": Integrating(1.5),
        "system": SYSTEM,
        "pid": PID(study.task(), kp=2),
        "f": proportional,
    }
    grid = {"controllers.f.gain": [1.0, 2.0]}
    cases = study.sweep(tmp_path / "out", grid=grid, controllers=objects, workers=1).frame
    expected = study.compare(objects).kpis[IAE].tolist()
    assert cases[IAE].tolist()[4:] == approx(expected, rel=1e-12)
    assert cases[IAE][3] == approx(study.with_values({"controllers.p.kp": 1}).run("p").kpis[IAE])


def test_a_python_control_system_is_exported_as_c(study, tmp_path):
    assert "plain C" in study.export(tmp_path / "c.fmu", SYSTEM)[0]
    exported = study.with_values({"controllers.p": {"type": "c.fmu"}}).run("p")
    assert exported["tanks.F1"].to_numpy() == approx(study.run(SYSTEM)["tanks.F1"].to_numpy())


@pytest.mark.parametrize(
    ("controller", "words"),
    [
        (control.tf(1, [1, -1], 0.1), "every 0.1 s"),
        (control.ss([], [], [], [[1, 1]]), "2 inputs"),
        (control.tf([1, 1], 1), "filter"),
        (lambda: 1, "does not take a sample"),
    ],
)
def test_an_object_that_does_not_fit_is_refused(study, controller, words):
    with pytest.raises(InputError, match=words):
        study.run(controller)
