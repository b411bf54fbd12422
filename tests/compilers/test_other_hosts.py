"""The FMU under other importers, a memory checker and Windows. Each test needs its own tool."""

import os
import shutil
import struct
import subprocess
import sys
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest
from fmpy import extract, read_model_description
from pytest import approx

from orchestrator.compilers import compile_fmu, toolchain
from orchestrator.compilers.fmu.binaries import fmi_headers
from orchestrator.compilers.platforms import Platform

# Stiff, with a loop, initial unknowns, ticks, a jump and a sliding switch. Its output is
# exp(-t) + the number of ticks + a sawtooth, since the other terms are zero from t = 1 on.
EVERYTHING = """
  Real x, fast(start = 1, fixed = true), z(start = 1), saw(start = 0, fixed = true);
  Real slider(start = 1, fixed = true);
  Integer n(start = 0, fixed = true);
  output Real y = fast + n + saw + slider;
initial equation
  x^3 + x = 2;
equation
  der(x) = -z;
  z^3 + z = x^3 + x;
  1e-9*der(fast) = x - fast;
  der(saw) = 1;
  der(slider) = if slider > 0 then -1 else 1;
  when saw > 0.7 then
    reinit(saw, 0);
  end when;
  when sample(0.5, 1) then
    n = pre(n) + 1;
  end when;
  assert(x > 0, "x must stay positive");
"""
STOP_TIME, EXPECTED = 2, np.exp(-2) + 2 + 0.6

cross = pytest.mark.skipif(
    not os.environ.get("ZOH_TEST_CROSS"), reason="takes minutes: set ZOH_TEST_CROSS=1"
)


def run_bare_host(fmu, folder, compiler, launcher):
    extract(fmu, folder)
    binary = next(folder.glob(f"binaries/*/*{compiler.platform.suffix}"))
    host, code = binary.with_name("host.exe"), Path(__file__).with_name("bare_host.c")
    subprocess.run([*compiler.command, f"-I{fmi_headers()}", code, binary, "-o", host], check=True)
    description = read_model_description(fmu)
    output = description.outputs[0].variable.valueReference
    differentiable = int(bool(description.coSimulation.providesDirectionalDerivative))
    command = [*launcher, host, description.guid, *map(str, (STOP_TIME, output, differentiable))]
    return [float(word) for word in subprocess.check_output(command).split()]


def test_libcosim_runs_a_plant(source):
    pytest.importorskip("libcosimpy")
    from libcosimpy.CosimExecution import CosimExecution
    from libcosimpy.CosimObserver import CosimObserver
    from libcosimpy.CosimSlave import CosimLocalSlave

    path = compile_fmu(source(EVERYTHING)).path
    execution, observer = CosimExecution.from_step_size(10**8), CosimObserver.create_last_value()
    index = execution.add_local_slave(CosimLocalSlave(str(path), "plant"))
    execution.add_observer(observer)
    output = next(each for each in execution.slave_variables(index) if each.name == b"y")
    assert execution.step(10 * STOP_TIME)
    assert observer.last_real_values(index, [output.reference]) == approx([EXPECTED], abs=1e-7)


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("valgrind"), reason="no valgrind")
def test_valgrind_finds_no_fault_and_no_leak(source, tmp_path):
    valgrind = ["valgrind", "--quiet", "--error-exitcode=9", "--leak-check=full"]
    fmu = compile_fmu(source(EVERYTHING)).path
    first, again = run_bare_host(fmu, tmp_path, toolchain.require(), valgrind)
    assert first == again == approx(EXPECTED, abs=1e-7)


@cross
@pytest.mark.skipif(not shutil.which("wine"), reason="no wine")
def test_a_windows_build_runs_under_wine(source, tmp_path):
    fmu = compile_fmu(source(EVERYTHING), platforms=["windows"]).path
    compiler = toolchain.require(Platform("x86_64", "windows"))
    first, again = run_bare_host(fmu, tmp_path, compiler, ["wine"])
    assert first == again == approx(EXPECTED, abs=1e-7)


@cross
def test_one_fmu_holds_several_platforms(source, host):
    fmu = compile_fmu(source(EVERYTHING), platforms=["linux", "windows", "macos"]).path
    with ZipFile(fmu) as archive:
        assert archive.read("binaries/win64/M.dll")[:2] == b"MZ"
        assert archive.read("binaries/linux64/M.so")[:4] == b"\x7fELF"
        universal = archive.read("binaries/darwin64/M.dylib")
    assert struct.unpack_from(">2I", universal) == (0xCAFEBABE, 2)
    for processor, _, offset, _, _ in struct.iter_unpack(">5I", universal[8:48]):
        assert struct.unpack_from("<2I", universal, offset) == (0xFEEDFACF, processor)
    assert host(fmu).start().step_to(STOP_TIME)["y"] == approx(EXPECTED, abs=1e-7)
