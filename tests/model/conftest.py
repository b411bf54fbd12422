"""Ways to read and to simulate Modelica text."""

import fmpy
import pytest

from orchestrator.compilers import compile_fmu
from orchestrator.model import read_model
from orchestrator.sources import Source


@pytest.fixture
def source(tmp_path):
    """Save the body of a model `M`, after any other classes, and return it as a Source."""

    def save(body, before=""):
        path = tmp_path / "M.mo"
        path.write_text(f"{before}model M\n{body}\nend M;\n", encoding="utf-8")
        return Source(path, "M")

    return save


@pytest.fixture
def read(source):
    return lambda body, values=None, before="": read_model(source(body, before), values or {})


@pytest.fixture
def simulate():
    """Compile a Source, and run its FMU in FMPy as a co-simulation."""

    def run(source, names, stop, step, **options):
        fmu = str(compile_fmu(source).path)
        return fmpy.simulate_fmu(
            fmu, stop_time=stop, output_interval=step, output=list(names), validate=False, **options
        )

    return run
