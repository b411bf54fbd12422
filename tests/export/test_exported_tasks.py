"""An exported controller knows what its study knows in advance, and gives the plug-in's moves."""

import pytest

from orchestrator import Study
from tests.export.plain_loop import closed_loop

OWN = """
class Levels:
    def __init__(self, task):
        self.names = task.measure

    def step(self, sample):
        return dict(zip(self.names, sample.y))
"""


@pytest.mark.parametrize(
    "controller",
    [
        {"type": "lqr"},
        {"type": "nmpc", "horizon": 8, "estimator": "mhe", "estimate": ["tanks.k2"]},
        {"type": "mpc", "horizon": 8, "estimator": "own.py:Levels"},
    ],
    ids=lambda it: it["type"],
)
def test_a_limit_that_drops_faster_than_a_move_may_is_kept(controller, write, zoh, tmp_path):
    write("own.py", OWN)
    ceiling = {"steps": [[0, 20], [3, 10], [5, 20]]}
    loop = {
        "measure": ["tanks.h1", "tanks.h2"],
        "actuate": ["tanks.F1"],
        "setpoints": {"tanks.h2": 11},
        "limits": {"tanks.F1": {"min": 0, "max": ceiling, "max_move": 0.5}},
    }
    data = {
        "simulation": {"stop_time": 8, "step": 0.5},
        "plants": {"tanks": {"model": "Plants.TwoTanks", "actual": {"k2": 3.2}}},
        "loops": {"l": loop},
        "controllers": {"c": controller},
    }
    study = Study(data, folder=tmp_path)
    study.export(tmp_path / "c.fmu")
    assert zoh("build", "Plants.TwoTanks", "-o", "plant.fmu").status == 0
    frame = study.run().frame
    moves = closed_loop(
        tmp_path / "c.fmu", tmp_path / "plant.fmu", {"k2": 3.2}, frame, study.task()
    )
    assert moves[6:10].max() == 10
    assert moves[:, 0] == pytest.approx(frame["tanks.F1"][:-1].to_numpy(), abs=1e-6)
