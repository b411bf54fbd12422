"""Plants for the tests of analysis, identification and optimal control."""

import re
import zipfile

import numpy as np
import pytest

from orchestrator import Study

LINEAR = """
model Linear "Any linear plant of up to three states, with a load d on the first input"
  parameter Real A[3, 3] = zeros(3, 3);
  parameter Real B[3, 2] = zeros(3, 2);
  parameter Real C[2, 3] = zeros(2, 3);
  parameter Real D[2, 2] = zeros(2, 2);
  parameter Real x_start[3] = zeros(3);
  input Real u1, u2, d;
  output Real y1, y2;
  Real x[3](start = x_start, each fixed = true);
equation
  der(x) = A*x + B*{u1 + d, u2};
  {y1, y2} = C*x + D*{u1, u2};
end Linear;
"""


@pytest.fixture(scope="session")
def linear_source(tmp_path_factory):
    path = tmp_path_factory.mktemp("linear") / "Linear.mo"
    path.write_text(LINEAR)
    return path


@pytest.fixture
def linear_study(linear_source):
    """Make a study of the plant `p` from its matrices. States left over decay unseen."""

    def padded(matrix, full):
        matrix = np.array(matrix, dtype=float, ndmin=2)
        full[: matrix.shape[0], : matrix.shape[1]] = matrix
        return full.tolist()

    def make(a, b, c, d=0, *, x_start=0, source=linear_source, stop=40, step=0.25, **keys):
        parameters = {
            "A": padded(a, -np.eye(3)),
            "B": padded(b, np.zeros((3, 2))),
            "C": padded(c, np.zeros((2, 3))),
            "D": padded(d, np.zeros((2, 2))),
            "x_start": padded(x_start, np.zeros((1, 3)))[0],
        }
        loop = {
            "measure": ["p.y1", "p.y2"][: len(c)],
            "actuate": ["p.u1", "p.u2"][: len(b[0])],
            **keys.pop("loop", {}),
        }
        plant = {"source": str(source), "parameters": parameters, **keys.pop("plant", {})}
        simulation = {"stop_time": stop, "step": step}
        return Study(
            {"simulation": simulation, "plants": {"p": plant}, "loops": {"l": loop}, **keys}
        )

    return make


@pytest.fixture(scope="session")
def fmu_of(tmp_path_factory):
    """Compile a Modelica file or class to an FMU, with or without model exchange."""
    from orchestrator.compilers import compile_fmu
    from orchestrator.sources import source_from

    def make(source, *, exchange):
        built = compile_fmu(source_from(str(source), None, ())).path
        target = tmp_path_factory.mktemp("fmu") / "plant.fmu"
        with zipfile.ZipFile(built) as old, zipfile.ZipFile(target, "w") as new:
            for name in old.namelist():
                data = old.read(name)
                if name == "modelDescription.xml" and not exchange:
                    pattern = rb"<ModelExchange[^>]*/>|<ModelExchange.*?</ModelExchange>"
                    data, count = re.subn(pattern, b"", data, flags=re.DOTALL)
                    assert count == 1
                new.writestr(name, data)
        return target

    return make
