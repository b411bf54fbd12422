"""The C generated from a predictive controller's law repeats its moves."""

import numpy as np
import pytest

from controllers.mpc import MPC
from controllers.nmpc import NMPC
from tests.controllers.rig import (
    close_loop,
    four_tanks_task,
    reactor_task,
    replay_in_c,
    two_tanks_task,
)


def with_gaps(sample, y):
    return np.where([sample % 4 == 1, sample % 7 == 3], np.nan, y)


@pytest.mark.parametrize(
    ("kind", "task", "options", "tolerance"),
    [
        pytest.param(MPC, four_tanks_task(limits={}, max_move={}), {}, 1e-8, id="fixed law"),
        pytest.param(MPC, four_tanks_task(), {"preview": True, "horizon": 20}, 1e-5, id="preview"),
        pytest.param(
            NMPC,
            two_tanks_task(12, max_move={"F1": 1}, noise={"h1": 0.05}),
            {"limit_linear_weights": {"h1": 50}, "terminal": True},
            1e-5,
            id="soft limits",
        ),
        pytest.param(NMPC, reactor_task(), {"estimator": "state"}, 1e-5, id="unstable"),
    ],
)
def test_plain_c_makes_the_same_moves(kind, task, options, tolerance, tmp_path):
    controller = kind(task, **options)
    run = close_loop(controller, 25, sensor=with_gaps)
    moves, statuses = replay_in_c(controller.law(), run.samples, tmp_path)
    assert np.ptp(run.moves) > 1
    assert not statuses.any()
    assert moves == pytest.approx(run.moves, abs=tolerance)
