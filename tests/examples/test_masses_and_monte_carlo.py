"""The examples coupled-masses and two-tanks-monte-carlo."""

import re
import runpy

import pytest

from orchestrator import load_study
from orchestrator.bundled import EXAMPLES


@pytest.mark.parametrize("controller", ["pi", "mpc"])
def test_the_coupled_masses_end_in_static_balance(controller):
    last = load_study("coupled-masses", {"simulation.stop_time": 60}).run(controller).frame.iloc[-1]
    stretch = 0.2 / 6  # the load on the joining spring, in metres
    assert last["right.x"] == pytest.approx(250, abs=0.5)
    assert last["left.x"] == pytest.approx(0.25 + stretch, abs=5e-4)
    assert last["left.drive"] == pytest.approx(4 * (0.25 + stretch) + 0.2, abs=5e-3)


def test_the_pct_model_lies_over_monte_carlo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / "two-tanks-monte-carlo" / "overlay.py"), run_name="__main__")
    gaps = re.findall(r"agree to ([\d.]+)%", capsys.readouterr().out)
    assert len(gaps) == 2
    assert max(map(float, gaps)) < 0.1
    assert (tmp_path / "overlay.png").read_bytes().startswith(b"\x89PNG")
