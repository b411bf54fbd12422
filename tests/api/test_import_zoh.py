"""`zoh` is `orchestrator` under the name that users type."""

import subprocess
import sys
from importlib import import_module

import pytest


@pytest.mark.parametrize(
    "part", ["", ".analysis", ".chaos", ".compilers", ".distributions", ".model", ".sources"]
)
def test_both_names_offer_the_same_objects(part):
    new, old = import_module(f"zoh{part}"), import_module(f"orchestrator{part}")
    assert new.__all__ == old.__all__
    assert [name for name in old.__all__ if getattr(new, name) is not getattr(old, name)] == []


def test_the_import_is_light():
    code = "import sys, zoh; print('numpy' in sys.modules, zoh.distributions.__name__)"
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert output.split() == ["False", "zoh.distributions"]
