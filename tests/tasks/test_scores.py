"""Costs and the user's own KPIs, on the true plant."""

from math import exp

import pytest

from orchestrator import InputError, load_result

PRICE = {"signals.price": {"steps": [[0, 1], [4, 10]]}}


@pytest.mark.parametrize("cost", ["price * p.u * 2", "price * p.power"])
def test_a_move_that_ends_as_the_price_jumps_pays_the_old_price(study_of, scripted, cost):
    study = study_of(PRICE | {"loops.c.cost": cost, "loops.c.final_cost": "-price * p.ramp"})
    assert study.run(scripted(lambda t: t < 4)).kpis["c.cost"] == pytest.approx(8 - 80)


def test_a_delayed_move_is_paid_for_when_it_arrives(study_of, scripted):
    study = study_of(PRICE | {"loops.c.cost": "price * p.power", "loops.c.delay.p.u": 0.2})
    assert study.run(scripted(lambda t: t < 4)).kpis["c.cost"] == pytest.approx(7.6 + 4)


def test_each_kind_of_kpi_is_of_the_true_plant_and_is_saved(study_of, scripted, tmp_path):
    kpis = {
        "area": {"integral": "p.y"},
        "average": {"mean": "time"},
        "least": {"min": "p.y - 1"},
        "most": {"max": "if time < 5.2 then p.ramp^2 else 0"},
        "missed": {"final": "abs(c.setpoint.p.y - p.y)"},
    }
    changes = {"plants.p.actual.tau": 4, "loops.c.noise.p.y": 1, "loops.c.setpoints.p.y": 1}
    result = study_of(changes | {"kpis": kpis}).run(scripted(lambda t: 1))
    expected = [8 - 4 * (1 - exp(-2)), 4, -1, 25, exp(-2)]
    assert [result.kpis[name] for name in kpis] == pytest.approx(expected, rel=1e-3)
    reopened = load_result(result.save(tmp_path / "out"))
    assert [reopened.kpis[name] for name in kpis] == [result.kpis[name] for name in kpis]


def test_a_study_with_no_loop_has_kpis_too(study_of):
    study = study_of({"loops": {}, "inputs.p.u": 3, "kpis.energy.integral": "p.power"})
    assert study.run().kpis == {"energy": pytest.approx(48)}


def test_a_plug_in_is_given_the_cost_as_a_function(study_of):
    task = study_of(PRICE | {"loops.c.cost": "price * p.u + p.ramp * time - p.y"}).task()
    assert task.extended.measure == ("p.y", "p.ramp")
    assert float(task.cost(2, [1, 5], [3], [7])) == 7 * 3 + 5 * 2 - 1
    assert task.final_cost is None


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("prise * p.u", 'Did you mean "price"'),
        ("price * power", 'Did you mean "p.power"'),
        ("p.pwer", 'Did you mean "p.power"'),
        ("sqr(p.u)", 'Did you mean "sqrt"'),
        ("p.u ** 2", "loops.c.cost"),
        ("der(p.y)", "der"),
        ("__import__('os').getcwd()", "loops.c.cost"),
    ],
)
def test_a_wrong_expression_is_refused(study_of, text, words):
    with pytest.raises(InputError, match=words):
        study_of(PRICE | {"loops.c.cost": text}).task()
