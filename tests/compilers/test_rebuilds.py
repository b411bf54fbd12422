"""What is compiled again and what is not, and which compilers do it."""

import subprocess
import sys

import casadi
import numpy as np
import pytest
from pytest import approx

from orchestrator.compilers import compile_fmu, fingerprints, load_model, native, toolchain
from orchestrator.compilers.embedded import equations, matrices
from orchestrator.errors import InputError, RunError

CELLS = """
  parameter Integer n = 2;
  parameter Real k = 1, gains[n] = {1 for i in 1:n};
  parameter Real twice = 2*k;
  input Real u(start = 1);
  Real x[n];
  output Real y = twice*u*sum(x);
equation
  der(x) = gains;
"""


def test_ordinary_values_and_inputs_share_one_fmu(source):
    first = compile_fmu(source(CELLS))
    values = {"k": 3, "gains": [4, 5], "u": 2}
    second = compile_fmu(source(CELLS), values=values)
    assert (second.path, second.cached, second.settable) == (first.path, True, values)


def test_a_size_is_built_in_and_the_values_that_it_makes_room_for_are_not(source, host):
    first = compile_fmu(source(CELLS), values={"n": 3, "gains": [1, 2, 3], "k": 5})
    second = compile_fmu(source(CELLS), values={"gains[3]": 7, "n": 3})
    assert (first.settable, second.path) == ({"gains": [1, 2, 3], "k": 5}, first.path)
    assert host(second.path).start(**second.settable).step_to(1)["y"] == approx(18)


def test_a_dependent_parameter_is_built_in(source, host):
    build = compile_fmu(source(CELLS), values={"twice": 10, "k": 3})
    assert build.settable == {"k": 3}
    assert host(build.path).start(k=3).step_to(1)["y"] == approx(20)


def test_only_a_parameter_with_no_default_causes_the_rebuild(source):
    bare = source("parameter Real a, b = 1;\noutput Real y = a*b*time;")
    first, second = (compile_fmu(bare, values={"a": 2, "b": b}) for b in (3, 4))
    assert (second.path, second.settable) == (first.path, {"b": 4})


@pytest.mark.parametrize(
    ("values", "words"),
    [({"kk": 1}, 'Did you mean "k"'), ({"gains": [1, 2, 3]}, "gains"), ({"k": np.nan}, '"k"')],
)
def test_a_value_that_does_not_fit_is_refused_by_name(source, values, words):
    with pytest.raises(InputError, match=words):
        compile_fmu(source(CELLS), values=values)


def test_a_changed_source_or_generator_is_compiled_again(source, monkeypatch):
    first = compile_fmu(source("output Real y = time;"))
    assert compile_fmu(source("output Real y = 2*time;")).source_hash != first.source_hash
    code = fingerprints.code
    monkeypatch.setattr(fingerprints, "code", lambda *p: code(*p) + "new" * (p == ("compilers",)))
    again = compile_fmu(source("output Real y = time;"))
    assert (again.cached, again.source_hash) == (False, first.source_hash)
    assert again.path.read_bytes() == first.path.read_bytes()


def test_a_warm_build_needs_no_heavy_library_and_no_compiler(monkeypatch):
    script = (
        "import sys; from orchestrator.compilers import compile_fmu, toolchain\n"
        "from orchestrator.sources import Source\n"
        "build = compile_fmu(Source(model='Plants.TwoTanks'), values={'k2': 2})\n"
        "print(build.cached, {'casadi', 'rumoca', 'scipy', 'fmpy', 'jinja2'} & set(sys.modules))"
    )
    subprocess.check_output([sys.executable, "-c", script])
    monkeypatch.setenv("CC", "no-such-compiler")
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "True set()\n"


def test_another_c_compiler_builds_anew(source, monkeypatch):
    model = source("Real x = 3*time;")
    first = compile_fmu(model)
    monkeypatch.setenv("CC", f"{toolchain.require().name} -DANOTHER")
    assert compile_fmu(model).path != first.path


@pytest.mark.parametrize(
    ("module", "limit"), [(equations, "MAX_OPERATIONS"), (matrices, "MAX_FACTOR_ENTRIES")]
)
def test_a_model_past_a_limit_is_refused_with_its_size(source, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 10)
    with pytest.raises(InputError, match=r"\d+ (operations|numbers).* limit .*is 10"):
        compile_fmu(source(CELLS), values={"n": 17})


def test_a_loaded_model_has_all_its_values(source):
    model = load_model(source(CELLS), {"n": 3, "gains": [4, 5, 6], "u": 7})
    assert len(model.states) == 3
    assert [model.variable(name).start for name in ("gains[3]", "u", "k")] == [6, 7, 1]


def test_an_unknown_compiler_is_refused_with_its_origin(source, monkeypatch):
    monkeypatch.setenv("ZOH_COMPILER", "embeded")
    with pytest.raises(InputError, match=r'(?s)^ZOH_COMPILER: .*Did you mean "embedded"'):
        compile_fmu(source(CELLS))


@pytest.mark.parametrize("size", [3, 400], ids=["whole", "in pieces"])
def test_a_native_function_gives_the_same_values(size):
    x = casadi.SX.sym("x", size)
    compiled = native(casadi.Function("waves", [x], [casadi.sin(x) * x[0], casadi.sumsqr(x)]))
    point = np.linspace(1, 2, size)
    waves, total = compiled(point)
    assert compiled.is_a("External")
    assert (waves.full().ravel(), float(total)) == (approx(np.sin(point)), approx(point @ point))


@pytest.fixture
def no_compiler(monkeypatch, tmp_path):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(toolchain, "find_spec", lambda name: None)


def test_without_a_compiler_a_function_stays_as_it_is(no_compiler):
    x = casadi.SX.sym("x")
    function = casadi.Function("same", [x], [x])
    assert native(function) is function


def test_without_a_compiler_a_build_says_how_to_get_one(no_compiler, source):
    with pytest.raises(RunError, match=r"(?s)no C compiler.*pip install ziglang"):
        compile_fmu(source("output Real never_built = time;"))
    with pytest.raises(InputError, match=r"(?s)cross-compiler.*pip install ziglang"):
        compile_fmu(source("output Real never_built = time;"), platforms=["x86-windows"])


def test_ziglang_stands_in_for_a_missing_compiler(monkeypatch, tmp_path):
    pytest.importorskip("ziglang")
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert toolchain.require().command[1:3] == ("cc", "-target")


def test_cc_is_obeyed_and_its_failure_shown(source, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler -m64")
    with pytest.raises(InputError, match='CC: there is no program "no-such-compiler"'):
        compile_fmu(source("output Real never_built = time;"))
    monkeypatch.setenv("CC", f'"{sys.executable}" -c "exit(chr(33) * 3)"')
    with pytest.raises(RunError, match=r"(?s)C compiler .* failed.*!!!"):
        compile_fmu(source("output Real never_built = time;"))
