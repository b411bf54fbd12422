"""Parameters that are learnt on line, moving-horizon estimation, and users' own estimators."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from controllers.estimators import HorizonOptions, KalmanOptions
from controllers.mpc import MPC
from controllers.nmpc import NMPC
from orchestrator import InputError, RunError, Sample, Study
from tests.controllers.rig import (
    close_loop,
    four_tanks_task,
    linear_plant_of,
    reactor_task,
    replay_in_c,
    task_of,
)

LOOP = {
    "measure": ["tanks.h1", "tanks.h2"],
    "actuate": ["tanks.F1"],
    "setpoints": {"tanks.h2": 11},
    "limits": {"tanks.F1": {"min": 0, "max": 20}},
}


def tanks(kind="nmpc", loop=(), actual=None, folder=".", **options):
    data = {
        "simulation": {"stop_time": 40, "step": 0.5},
        "plants": {"tanks": {"model": "Plants.TwoTanks", "actual": actual or {"k2": 3.3}}},
        "uncertain": {"tanks.k2": "uniform(2.6, 3.4)"},
        "loops": {"l": LOOP | dict(loop)},
        "controllers": {"c": {"type": kind, "horizon": 15} | options},
    }
    return Study(data, folder=folder)


@pytest.mark.parametrize("estimator", ["kalman", "mhe"])
def test_two_valves_are_learnt_from_noisy_levels(estimator):
    loop = {"noise": {"tanks.h1": 0.05, "tanks.h2": 0.05}}
    study = tanks(loop=loop, actual={"k2": 3.3, "k3": 3.7}, estimator=estimator)
    result = study.with_values({"controllers.c.estimate": ["tanks.k2", "tanks.k3"]}).run()
    last = result.frame.iloc[-20:].mean()
    assert result.kpis["l.failed_solves"] == 0
    assert last[["l.estimate.tanks.k2", "l.estimate.tanks.k3"]].tolist() == pytest.approx(
        [3.3, 3.7], rel=0.005
    )
    assert last["tanks.h2"] == pytest.approx(11, abs=0.03)


@pytest.mark.parametrize("options", [{"type": "mpc"}, {"solver": "ipopt", "horizon": 5}])
def test_a_linear_model_and_the_interpreted_filter_learn_too(options):
    study = tanks(loop={"setpoints": {"tanks.h2": 9}}, actual={"k2": 3.05}, estimate=["tanks.k2"])
    changes = {f"controllers.c.{key}": value for key, value in options.items()}
    last = study.with_values(changes | {"simulation.stop_time": 15}).run().frame.iloc[-1]
    assert last["l.estimate.tanks.k2"] == pytest.approx(3.05, abs=0.003)
    assert last["tanks.h2"] == pytest.approx(9, abs=1e-3)


def test_learning_shrinks_the_back_off_of_pct_nmpc():
    limits = LOOP["limits"] | {"tanks.h1": {"max": 15}}
    loop = {"limits": limits, "noise": {"tanks.h1": 0.01, "tanks.h2": 0.01}}
    fixed, learning = (
        tanks("pct_nmpc", loop, estimate=names).run().frame.iloc[20:]
        for names in ([], ["tanks.k2", "tanks.k3"])
    )
    assert learning["l.estimate.tanks.k2"].iloc[-1] == pytest.approx(3.3, abs=0.01)
    assert np.mean(learning["tanks.h1"] > 15) <= 0.1
    assert 15 - learning["tanks.h1"].mean() < (15 - fixed["tanks.h1"].mean()) / 10
    assert learning["l.tanks.h1.std"].iloc[-1] < fixed["l.tanks.h1.std"].iloc[-1] / 10


def with_gaps(sample, y):
    return np.where([sample % 4 == 1, sample % 7 == 3], np.nan, y)


def test_with_no_bounds_on_a_linear_plant_mhe_is_the_kalman_filter():
    task = four_tanks_task(noise={"h1": 0.5, "h2": 0.5})
    kalman, mhe = (
        close_loop(MPC(task, estimator=name), 30, sensor=with_gaps, a=1.3)
        for name in ("kalman", "mhe")
    )
    assert not mhe.failures
    for name in ("estimate.h1", "estimate.h4", "disturbance.F1", "F1"):
        assert mhe[name] == pytest.approx(kalman[name], abs=1e-5)


def test_mhe_is_the_least_squares_fit_within_its_bounds():
    task = task_of(linear_plant_of([[-1]], [[1]], [[1]]), ["y1"], ["u1"], 0.5, {"y1": 1})
    controller = MPC(
        replace(task, noise=np.array([0.3])),
        estimator="mhe",
        kalman=KalmanOptions(disturbances="none", process_noise={"x1": 0.2}),
        mhe=HorizonOptions(window=8, bounds={"x1": {"min": 0}}),
    )
    readings, inputs = [0.2, -0.7, -0.5, 0.1, -0.4, 0.3], [0, 0.1, -0.3, 0.2, 0, 0.1]
    for k, (y, u) in enumerate(zip(readings, inputs, strict=True)):
        controller.step(Sample(0.5 * k, np.array([y]), np.ones(1), np.array([u])))
    decay, prior = np.exp(-0.5), np.sqrt(controller._design.estimator.noise.start.item())
    steps = (np.eye(6) - decay * np.eye(6, k=-1)) / np.array([prior, *[0.2] * 5])[:, None]
    wanted = np.append((1 - decay) * np.array(inputs) / 0.2, np.array(readings) / 0.3)
    fit = lsq_linear(np.vstack([steps, np.eye(6) / 0.3]), wanted, (0, np.inf), "bvls").x
    assert (fit == 0).any()
    assert controller._journal.values["estimate.x1"] == pytest.approx(fit[-1], abs=1e-6)


def test_mhe_finds_a_hidden_state_of_an_unstable_reactor_and_exports(tmp_path):
    task = reactor_task(["T"], noise={"T": 0.05})
    controller = NMPC(task, estimator="mhe", mhe=HorizonOptions(bounds={"c": {"min": 0}}))
    run = close_loop(controller, 60, plant=task._plant.plant.starting(c=0.45))
    assert not run.failures
    assert run["estimate.c"][-10:] == pytest.approx(run["c"][-10:], abs=0.005)
    moves, _ = replay_in_c(controller.law(), run.samples, tmp_path)
    assert moves == pytest.approx(run.moves, abs=1e-6)


OWN = """
class Levels:
    def __init__(self, task):
        self.names = task.measure

    def step(self, sample):
        return dict(zip(self.names, sample.y))


class Misspelt(Levels):
    def step(self, sample):
        return {"tanks.h11": 1}
"""


def test_a_users_estimator_gives_the_state(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    own, state = (tanks(folder=tmp_path, estimator=it).run() for it in ("own.py:Levels", "state"))
    assert own.frame["tanks.F1"].to_numpy() == pytest.approx(state.frame["tanks.F1"], abs=1e-6)
    with pytest.raises(RunError, match=r'Did you mean "tanks\.h1"'):
        tanks(folder=tmp_path, estimator="own.py:Misspelt").run()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimate": ["tanks.k22"]}, 'Did you mean "tanks.k2"'),
        ({"estimate": ["tanks.h1_start"]}, "acts on nothing"),
        ({"estimate": ["tanks.k2"], "estimator": "state"}, "estimate: .*no effect"),
        ({"mhe": {"window": 5}}, "mhe: .*no effect"),
        ({"estimator": "mhe", "mhe": {"bounds": {"tanks.q1": {"min": 0}}}}, "neither a state"),
        ({"estimator": "mhe", "solver": "ipopt"}, "built-in solver"),
        ({"estimator": "kalmann"}, 'Did you mean "kalman"'),
    ],
)
def test_what_cannot_be_learnt_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        tanks(**options).run()
