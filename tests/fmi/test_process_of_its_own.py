"""FMUs that a copy of the binary would not keep apart."""

import os
import subprocess
import sys

import pytest
from pytest import approx

from orchestrator import RunError, Study
from orchestrator.fmi import open_fmu
from tests.fmi import specimens
from tests.fmi.specimens import an_input, an_output, state

ONCE = {"canBeInstantiatedOnlyOncePerProcess": "true", "canGetAndSetFMUstate": "true"}
HELPER = {"resources/helper.py": ""}
SCRIPT = """
from pythonfmu import Fmi2Causality, Fmi2Slave, Real

class Model(Fmi2Slave):
    def __init__(self, **options):
        super().__init__(**options)
        self.y = 0.0
        self.register_variable(Real("y", causality=Fmi2Causality.output))

    def do_step(self, time, step):
        print("stepping")
        self.y += RATE * step
        return True
"""


def last_row(*fmus):
    plants = {name: {"source": fmu} for name, fmu in zip("abc", fmus, strict=False)}
    return Study({"simulation": {"stop_time": 2, "step": 1}, "plants": plants}).run().frame.iloc[-1]


@pytest.mark.parametrize("options", [{"flags": ONCE}, {"files": HELPER}], ids=["once", "helper"])
def test_no_two_instances_share_a_process(tmp_path, options):
    code = {"head": "#include <unistd.h>", "equations": "pid = getpid()"}
    fmu = specimens.build(tmp_path / "it.fmu", [an_output("pid")], **code, **options)
    pids = [*last_row(fmu, fmu)[1:], *last_row(fmu)[1:]]
    assert len(set(pids)) == 3
    for pid in set(pids) - {os.getpid()}:
        with pytest.raises(ProcessLookupError):
            os.kill(int(pid), 0)


def test_python_scripts_of_one_name_each_run_their_own_code(tmp_path, write):
    for rate in (1, 5):
        script = write(f"{rate}/model.py", SCRIPT.replace("RATE", str(rate)))
        command = [sys.executable, "-m", "pythonfmu", "build", "-f", script, "-d", script.parent]
        subprocess.run(command, check=True)
    row = last_row(tmp_path / "1/Model.fmu", tmp_path / "5/Model.fmu")
    assert [row["a.y"], row["b.y"]] == [2, 10]


@pytest.mark.parametrize(
    ("code", "told"), [("abort()", r"crashed \(SIGABRT\)"), ('FAIL("dry")', "(?s)failed.*dry")]
)
def test_its_failure_names_the_plant_and_keeps_the_rows(tmp_path, code, told):
    step = f"if (m->time > 0) {code}"
    fmu = specimens.build(tmp_path / "it.fmu", [an_output("y")], step=step, files=HELPER)
    with pytest.raises(RunError, match=told) as caught:
        last_row(fmu)
    assert 't = 1, plant "a"' in str(caught.value)
    assert len(caught.value.result.frame) == 2


def test_it_can_be_linearised_saved_and_restored(tmp_path):
    code = {"equations": "der_x = u - 2 * x", "step": "x += u"}
    variables = [*state("x", 0), an_input("u")]
    fmu = specimens.build(tmp_path / "it.fmu", variables, flags=ONCE, files=HELPER, **code)
    equations = open_fmu(fmu).equations(start_time=0, parameters={}, inputs={"u": 0}, outputs=["x"])
    assert equations.evaluate([3], [1]) == ([-5], [3])
    equations.close()
    study = {
        "simulation": {"stop_time": 9, "step": 1},
        "plants": {"p": {"source": fmu}},
        "loops": {"l": {"measure": ["p.x"], "actuate": ["p.u"]}},
    }
    with Study(study).start() as simulation:
        saved = simulation.save()
        simulation.step([4])
        simulation.restore(saved)
        simulation.step([1])
        assert simulation["p.x"] == approx(1)
