"""A sweep resumes only what is the same, and names what is not."""

import importlib
import shutil
import sqlite3
import subprocess
import sys
import types
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from orchestrator import InputError, load_study
from orchestrator.bundled import PLANTS
from orchestrator.compilers.toolchain import Toolchain
from orchestrator.study import read_study
from orchestrator.sweep.cases import Cases, Settings
from orchestrator.sweep.fingerprint import UNKNOWN, Fingerprint
from orchestrator.sweep.identity import identity_of
from orchestrator.sweep.preparation import prepare

FORMAT_1 = Path(__file__).with_name("format-1")

CELL = """
import dataclasses, enum, functools, math
import numpy as np
from zoh import Controller
BIAS, TABLE, NAMES, UNUSED = 13, np.array([1.0, 2.0]), {"a", "b", "c"}, 0

class Mode(enum.Enum):
    FAST = 4

@dataclasses.dataclass
class Gains:
    kp: float = 2.0

@functools.cache
def shaped(error, power=1):
    return error**power

def scaled(factor):
    return lambda error: factor * error
law = scaled(0.5)

class Base(Controller):
    floor = 0.25
    @property
    def limit(self):
        return 20

class P(Base):
    def step(self, sample):
        error = shaped(sample.setpoint[-1] - sample.y[-1]) * Gains().kp * Mode.FAST.value
        return [min(BIAS + law(error) + TABLE[0] * len(NAMES) + math.sin(self.floor), self.limit)]
"""


def parts_of(code):
    """Run code as a notebook does: in a namespace with no file."""
    names, found = {"__name__": "a_notebook"}, Fingerprint()
    exec(code, names)
    found.add("P", names["P"])
    return found.parts


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("= 13", "= 5", "BIAS"),
        ("[1.0, 2.0]", "[1.5, 2.0]", "TABLE"),
        ('"c"', '"d"', "NAMES"),
        ("FAST = 4", "FAST = 3", "Mode"),
        ("= 2.0\n", "= 3.0\n", "Gains"),
        ("power=1", "power=3", "shaped"),
        ("scaled(0.5)", "scaled(0.6)", "law"),
        ("0.25", "0.5", "P"),
        ("return 20", "return 19", "P"),
        ("math.sin", "math.cos", "P"),
        ("BIAS + law", "BIAS - law", "P"),
        ("}, 0", "}, 1", None),
        ("class P", "# a remark\n\nclass P", None),
    ],
)
def test_all_that_a_controller_refers_to_counts_and_nothing_else(old, new, named):
    before, after = parts_of(CELL), parts_of(CELL.replace(old, new))
    assert not any(digest.startswith(UNKNOWN) for digest in before.values())
    changed = [label.rpartition(".")[2] for label in before if before[label] != after[label]]
    assert changed == ([named] if named else [])


def test_a_fingerprint_is_the_same_in_another_process():
    script = (
        "from orchestrator.sweep.fingerprint import Fingerprint; import sys\n"
        "names, found = {'__name__': 'a_notebook'}, Fingerprint(); exec(sys.argv[1], names)\n"
        "found.add('P', names['P']); print(found.parts)"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", script, CELL], text=True)
        == f"{parts_of(CELL)}\n"
    )


def test_a_module_that_is_handed_around_counts_whole(write, tmp_path, monkeypatch):
    write("my_gains.py", "KP = 1")
    monkeypatch.syspath_prepend(tmp_path)
    code = "import my_gains\nuse = lambda module: module.KP\nP = lambda sample: use(my_gains)"
    before = parts_of(code)
    sys.modules["my_gains"].KP = 2
    assert (
        parts_of(code)["the definition of my_gains.KP"] != before["the definition of my_gains.KP"]
    )
    del sys.modules["my_gains"]


def test_what_cannot_be_read_is_never_the_same():
    code = CELL.replace("= 13,", "= (k for k in range(3)),")
    assert parts_of(code) != parts_of(code)


HELPER = """
from pathlib import Path
from zoh import Controller
BIAS = 13
class P(Controller):
    def step(self, sample):
        return [BIAS + float(Path(__file__).with_name("trim" + ".txt").read_text())]
"""


def test_a_helper_module_is_swept_as_it_is_in_memory_with_the_files_that_it_opens(
    pi_study, write, tmp_path, monkeypatch
):
    source, trim = write("my_helper.py", HELPER), write("trim.txt", "0.5")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setitem(sys.modules, "my_helper", types.ModuleType("my_helper"))
    del sys.modules["my_helper"]
    helper = importlib.import_module("my_helper")
    helper.BIAS = 10

    def sweep():
        grid = {"simulation.stop_time": [200]}
        return load_study(pi_study()).sweep(tmp_path / "out", grid=grid, controllers=helper.P)

    assert sweep().frame["tanks.h2.final"][0] == pytest.approx((10.5 / 4) ** 2, rel=1e-5)
    assert sweep().summary["status"] == "ok"
    trim.write_text("0.75")
    with pytest.raises(InputError, match=r"the file trim\.txt changed"):
        sweep()
    trim.write_text("0.5")
    source.write_text(HELPER.replace("13", "10").replace("BIAS +", "BIAS -"))
    importlib.reload(helper)
    with pytest.raises(InputError, match='controller "P"'):
        sweep()


@pytest.fixture
def released(tmp_path):
    """Two of three cases of a sweep, as zoh 0.1.0 saved them."""
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    (tmp_path / "out").mkdir()
    with closing(sqlite3.connect(tmp_path / "out/cases.db")) as saved:
        saved.executescript((FORMAT_1 / "cases.sql").read_text())
    return lambda: load_study(tmp_path / "study.toml").sweep(tmp_path / "out", samples=3, workers=1)


def swap(folder):
    first, second = (folder / name for name in ("a.csv", "b.csv"))
    texts = first.read_text(), second.read_text()
    first.write_text(texts[1])
    second.write_text(texts[0])


def test_a_released_sweep_resumes_but_not_with_its_data_files_swapped(released, tmp_path):
    swap(tmp_path)
    with pytest.raises(InputError, match="the outcome of case 0"):
        released()
    swap(tmp_path)
    with closing(sqlite3.connect(tmp_path / "out/cases.db")) as saved, saved:
        saved.execute("""UPDATE cases SET figures = '{"tanks.h1.final": -1}' WHERE number = 1""")
    finals = released().frame["tanks.h1.final"].to_numpy()
    assert np.sign(finals).tolist() == [1, -1, 1]  # the marked case was not run again
    swap(tmp_path)
    with pytest.raises(InputError, match=r"the file a\.csv and the file b\.csv changed"):
        released()


def test_each_plants_text_its_nominal_model_and_the_c_compiler_count(pi_study, write, monkeypatch):
    text = (PLANTS / "TwoTanks.mo").read_text().partition(";")[2]  # less its `within`
    write("Believed.mo", text)
    document = read_study(pi_study(), {"plants.tanks.nominal.source": "Believed.mo"})

    def identity():
        cases = Cases(document, Settings(grid={"controllers.pi.kp": [1]}))
        return identity_of(prepare(cases, None, travels=False))

    first = identity()
    write("Believed.mo", text.replace("sqrt(", "2*sqrt("))
    second = identity()
    monkeypatch.setattr(Toolchain, "identity", lambda self: "another version")
    for before, after in ((first, second), (second, identity())):
        changed = [what for what in before if before[what] != after[what]]
        assert changed == ["plant tanks, its libraries or its compilers"]
