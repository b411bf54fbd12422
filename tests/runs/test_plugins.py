"""Finding a user's controller, and checking its options."""

import subprocess
import sys

import pytest

from orchestrator import InputError, load_study

FIXED = """
from __future__ import annotations
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal
from orchestrator import Controller
{imports}
if TYPE_CHECKING:
    from orchestrator import Task

@dataclass
class Band:
    low: float

class Fixed(Controller):
    def __init__(self, task: Task, *, count: int = 1, pair: tuple[float, float] = (0, 0),
                 mode: Literal["a", "b"] = "a", band: Band | None = None, free=None):
        self.extra = sum(pair) + (band.low if band else 0)

    def step(self, sample):
        {lazy}
        return [FEED + self.extra]
"""


def plug_in(imports="FEED = 7", lazy="pass"):
    return FIXED.format(imports=imports, lazy=lazy)


def feed(study, kind, **options):
    changes = {"controllers.mine": {"type": kind, **options}}
    return load_study(study, changes).run("mine").frame["tanks.F1"][0]


@pytest.mark.parametrize(
    ("file", "kind", "imports", "lazy"),
    [
        ("controllers.py", "controllers.py:Fixed", "from feeds import FEED", "pass"),
        ("controllers.py", "controllers:Fixed", "from feeds import FEED", "pass"),
        (
            "controllers.py",
            "controllers.py:Fixed",
            "from controllers.pid import PID; FEED = 7",
            "pass",
        ),
        ("signal.py", "signal.py:Fixed", "from .feeds import FEED", "pass"),
        ("MINE.PY", "MINE.PY:Fixed", "from feeds import FEED", "pass"),
        ("mine.py", "mine.py:Fixed", "", "from feeds import FEED"),
        ("own/laws.py", "own.laws:Fixed", "from feeds import FEED", "pass"),
        ("own/laws.py", r"own\laws.py:Fixed", "FEED = 7", "pass"),
    ],
)
def test_a_file_beside_the_study_hides_nothing(pi_study, write, file, kind, imports, lazy):
    write("feeds.py", "FEED = 7")
    write(file, plug_in(imports, lazy))
    assert feed(pi_study(), kind) == 7
    assert load_study(pi_study()).run("pi").frame["tanks.F1"][0] == 12


def test_a_neighbour_may_be_called_controllers_and_is_read_anew(pi_study, write):
    write("mine.py", plug_in("from controllers import FEED"))
    for value in (7, 8):
        write("controllers.py", f"FEED = {value}")
        assert feed(pi_study(), "mine.py:Fixed") == value
        assert load_study(pi_study()).run("pi").status == "ok"


def test_the_built_ins_work_from_a_script_beside_a_controllers_file(pi_study, write):
    pi_study()
    write("controllers.py", plug_in())
    script = write(
        "script.py",
        """
        from controllers import Fixed
        from orchestrator import load_study
        study = load_study("study.toml")
        print([float(study.run(each).frame["tanks.F1"][0]) for each in (Fixed, "pi")])
        """,
    )
    ran = subprocess.run(
        [sys.executable, script], cwd=script.parent, capture_output=True, text=True
    )
    assert ran.stdout == "[7.0, 12.0]\n", ran.stderr


def test_an_installed_plug_in_is_found_by_its_entry_point(pi_study, write, monkeypatch):
    module = write("site/third_party.py", plug_in())
    write("site/third-1.dist-info/METADATA", "Name: third\nVersion: 1\n")
    write("site/third-1.dist-info/entry_points.txt", "[zoh.controllers]\nfixed = third_party:Fixed")
    monkeypatch.syspath_prepend(module.parent)
    assert feed(pi_study(), "fixed") == feed(pi_study(), "third_party:Fixed") == 7


def test_options_arrive_as_they_are_annotated(pi_study, write):
    write("mine.py", plug_in())
    assert feed(pi_study(), "mine.py:Fixed", pair=[1, 2], band={"low": 4}, free=[{}]) == 14


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        ("mine.py:Fixed", {"cuont": 1}, 'controllers.mine.cuont.*\n.*"count"'),
        ("mine.py:Fixed", {"count": 1.5}, "controllers.mine.count.*integer"),
        ("mine.py:Fixed", {"count": "1"}, "controllers.mine.count.*integer"),
        ("mine.py:Fixed", {"mode": "c"}, "'a' or 'b'"),
        ("mine.py:Fixed", {"band": {}}, "controllers.mine.band.low.*missing"),
        ("mine.py:Fixd", {}, '"Fixed"'),
        ("mine.py:Band", {}, "not a Controller"),
        ("mine.py", {}, "names no class"),
        ("min.py:Fixed", {}, 'no such file.*\n.*"mine.py"'),
        ("broken.py:Fixed", {}, "broken.py:2: syntax error"),
        ("no_such_module:Fixed", {}, "No module named"),
        ("pdi", {}, '"pid"'),
        ("pid", {"ti": 0}, "controllers.mine.ti: must be greater than 0"),
        ("pid", {"kp": {"tanks.F1": "x"}}, r"controllers.mine.kp.tanks.F1: must be a valid number"),
    ],
)
def test_bad_controllers_are_refused_before_anything_is_compiled(
    pi_study, write, kind, options, words
):
    write("mine.py", plug_in())
    write("broken.py", "x = 1\ndef (")
    changes = {"controllers.mine": {"type": kind, **options}, "plants.tanks.model": "No.Such"}
    with pytest.raises(InputError, match=words):
        load_study(pi_study(), changes).run("mine")
