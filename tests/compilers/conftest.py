"""Fixtures that turn Modelica text into running FMUs."""

from itertools import count

import pytest

from orchestrator.compilers import compile_fmu
from orchestrator.sources import Source
from tests.compilers.hosting import Host


@pytest.fixture
def source(write):
    """Save the body of a model named M, and return its Source."""
    return lambda body: Source(write("M.mo", f"model M\n{body}\nend M;\n"))


@pytest.fixture
def host(tmp_path):
    """Instantiate an FMU file, and free the instance after the test."""
    hosts, numbers = [], count()

    def instantiate(path, fmi_type="CoSimulation"):
        hosts.append(Host(path, tmp_path / f"unpacked{next(numbers)}", fmi_type))
        return hosts[-1]

    yield instantiate
    for each in hosts:
        each.fmu.freeInstance()


@pytest.fixture
def plant(source, host):
    """Compile the body of a model, and instantiate it for co-simulation."""
    return lambda body, **options: host(compile_fmu(source(body), **options).path)
