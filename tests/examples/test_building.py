"""The building example, and an economic task whose best cost is known from a linear program."""

import tomllib
import zipfile

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import linprog

from orchestrator import Study, load_study
from orchestrator.bundled import EXAMPLES

TWO_DAYS = {"simulation.stop_time": 172800}

ZONE = """
model Zone
  input Real heat(start = 2), Tout(start = 0);
  output Real T(start = 20, fixed = true);
  Real Tw(start = 18, fixed = true);
equation
  der(T) = heat + (Tw - T) + 0.05*(Tout - T);
  10*der(Tw) = (T - Tw) + 0.1*(Tout - Tw);
end Zone;
"""
ZONE_STUDY = """
simulation = { stop_time = 36, step = 0.5 }
plants.p.source = "Zone.mo"
inputs."p.Tout" = { sine = { amplitude = 5, period = 24, phase = -2.356 } }
signals.price = { steps = [[7, 0.3], [22, 0.1]], repeat = 24 }
controllers.mpc = { type = "mpc", horizon = 48 }
[loops.c]
measure = ["p.T", "p.Tout"]
actuate = ["p.heat"]
forecast = { "p.Tout" = true }
cost = "price * p.heat"
limits."p.heat" = { min = 0, max = 6 }
limits."p.T" = { min = { steps = [[7, 21], [22, 17]], repeat = 24 }, max = 24 }
"""


@pytest.fixture(scope="module")
def results():
    return load_study("building", TWO_DAYS).compare()


def test_the_fmu_is_the_folder_beside_it():
    folder = EXAMPLES / "building" / "house"
    with zipfile.ZipFile(folder.with_name("House.fmu")) as archive:
        for name in ("modelDescription.xml", "sources/house.c"):
            assert archive.read(name).splitlines() == (folder / name).read_bytes().splitlines()


def test_planning_is_cheaper_and_the_chance_limit_buys_comfort(results):
    cost, discomfort = (
        {name: each.kpis[key] for name, each in results.items()}
        for key in ("zone.cost", "discomfort")
    )
    assert cost["mpc"] < cost["pct-nmpc"] < 0.85 * min(cost["pid"], cost["thermostat"])
    assert max(discomfort["mpc"], discomfort["pct-nmpc"]) < 0.2 * discomfort["thermostat"]
    assert results["pct-nmpc"].kpis["zone.house.T.violation_share"] < 0.05
    assert results["pct-nmpc"].kpis["zone.failed_solves"] == 0


def test_mpc_heats_the_house_before_the_price_rises(results):
    frame = results["mpc"].frame.set_index("time")
    assert frame["house.T"][86400 + 21600] > 23
    assert frame["house.heat"].loc[86400 + 21600 : 86400 + 27000].max() < 0.5


@pytest.mark.parametrize("name", ["mpc", "pct-nmpc", "pid", "thermostat"])
def test_each_controller_gives_the_same_moves_as_an_fmu(results, name, tmp_path):
    study = load_study("building", TWO_DAYS)
    study.export(tmp_path / "c.fmu", name)
    again = study.with_values({"controllers.fmu.type": tmp_path / "c.fmu"}).run("fmu")
    moves = results[name].frame["house.heat"].to_numpy()
    assert again.frame["house.heat"].to_numpy() == pytest.approx(moves, abs=1e-3)


def test_mpc_spends_what_a_linear_program_does_on_the_same_horizon(write, tmp_path):
    write("Zone.mo", ZONE)
    result = Study(tomllib.loads(ZONE_STUDY), folder=tmp_path).run()

    rates = np.zeros((4, 4))
    rates[:2] = [[-1.05, 1, 1, 0.05], [0.1, -0.11, 0, 0.01]]
    step = expm(0.5 * rates)[:2]
    times = 0.5 * np.arange(72 + 49)
    outside, is_day = 5 * np.sin(np.pi * times / 12 - 2.356), (times - 7) % 24 < 15
    price, floor = np.where(is_day, 0.3, 0.1), np.where(is_day, 21, 17)

    def air(state, heat, outside):
        return np.array(
            [(state := step @ [*state, *it])[0] for it in zip(heat, outside, strict=True)]
        )

    gains = np.column_stack([air([0, 0], pulse, np.zeros(48)) for pulse in np.eye(48)])
    state, spent = np.array([20.0, 18.0]), 0.0
    for k in range(72):
        free = air(state, np.zeros(48), outside[k : k + 48])
        room = np.concatenate([24 - free, free - floor[k + 1 : k + 49]])
        heat = linprog(price[k : k + 48], np.vstack([gains, -gains]), room, bounds=(0, 6)).x[0]
        state, spent = step @ [*state, heat, outside[k]], spent + 0.5 * price[k] * heat
    assert result.kpis["c.cost"] == pytest.approx(spent, rel=0.01)
    assert result.kpis["c.p.T.violation_peak"] < 1e-3
