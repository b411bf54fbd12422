"""What cannot be translated is refused with its place, its cause and its fix."""

import importlib

import pytest

from orchestrator.errors import InputError
from orchestrator.model import read_model
from orchestrator.sources import Source

# The model's body starts on line 2 of its file.
FAULTS = {
    "syntax": ("Real x;\nequation\nder(x) = (1;", ["M.mo:4", "syntax error"]),
    "unknown name": ("Real level;\nequation\nder(level) = -levl;", ["M.mo:4: in M", '"level"?']),
    "unknown type": ("Real x = 1;\nReall y = 1;", ["M.mo:3", '"Real"?']),
    "unknown function": ("Real x;\nequation\nx = sqr(2);", ["M.mo:4", '"sqrt"?']),
    "missing library": ("Modelica.Blocks.Sources.Step s;", ["M.mo:2", "libraries add Modelica"]),
    "too few": ("Real x;\nReal y;\nequation\nder(x) = 1;", ["M.mo:3", "1 equation too few", '"y"']),
    "too many": ("Real x;\nequation\nx = 1;\nx = 2;", ["M.mo:5", "1 equation too many"]),
    "ill matched": ("Real x;\nReal y;\nequation\nx = 1;\nx = 2;", ["M.mo:3", "singular", "M.mo:6"]),
    "dependent": ("Real x, y;\nequation\nx + 2*y = 1;\n2*x + 4*y = time;", ["M.mo:", "singular"]),
    "no value": ("parameter Real k;\nReal x = k;", ["M.mo:2", '"k" has no value']),
    "no size": ("parameter Integer n;\nReal x[n] = ones(n);", ["M.mo:", '"n"']),
    "no number": ("parameter Real a = -1;\nparameter Real b = sqrt(a);", ["M.mo:3", '"b"']),
    "two starts": (
        "Real x(start = 1, fixed = true);\ninitial equation\nx = 2;\nequation\nder(x) = 1;",
        ["M.mo:", "contradicts"],
    ),
    "free parameter": ("parameter Real k(fixed = false);\nReal x = k;", ["M.mo:2", '"k"']),
    "input's derivative": (
        "input Real u;\nReal x, i;\nequation\n2*x = u;\nder(x) = i;",
        ["M.mo:5", 'input "u"'],
    ),
    "matrix power": (
        "parameter Real A[2, 2] = [2, 0; 0, 4];\nReal x[2];\nequation\nder(x) = A^(-1)*x;",
        ["M.mo:5", "power -1"],
    ),
    "subscript": ("Real x[2] = {1, 2};\nReal y;\nequation\ny = x[3];", ["M.mo:5"]),
    "oversize": ("Real x[300000];\nequation\nder(x) = -x;", ["M.mo:2", "limit is 200,000"]),
    "nesting": (f"Real x = {'(' * 5000}1{')' * 5000};", ["M.mo:2", "nested more than 200"]),
    "holds itself": ("M inner_one;", ["M.mo:", "cyclic"]),
}

UNSUPPORTED = {
    "delay()": "Real x = time;\nReal y = delay(x, 1.0);",
    "terminate()": 'equation\nwhen time > 1 then terminate("done"); end when;',
    "check() as an equation": (
        'function check input Real x; algorithm assert(x < 1, "late"); end check; equation\n'
        "if time > 0.5 then check(time); end if;"
    ),
    "external function": (
        'function f input Real x; output Real y; external "C" y = c(x); end f;\nReal y = f(time);'
    ),
    "leaving out an output": (
        "function f output Real a = 1; output Real b = 2; algorithm end f; Real b;\n"
        "equation (, b) = f();"
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faulty_model_is_refused_with_its_line(read, fault, monkeypatch):
    monkeypatch.delenv("MODELICAPATH", raising=False)
    body, expected = FAULTS[fault]
    with pytest.raises(InputError) as refusal:
        read(body)
    assert [part for part in expected if part not in str(refusal.value)] == []


@pytest.mark.parametrize("construct", UNSUPPORTED)
def test_unsupported_construct_is_named_with_class_and_line(read, construct):
    with pytest.raises(InputError) as refusal:
        read(UNSUPPORTED[construct])
    assert construct in refusal.value.cause
    assert refusal.value.place.endswith("M.mo:3: in M")
    assert "--compiler openmodelica" in refusal.value.fix


@pytest.mark.parametrize(
    ("classes", "message"),
    [
        (
            """
            package B function f input Real x; output Real y; algorithm y := x; end f;
              model Part Real y = f(time); end Part; end B;
            package D function f input Real x; output Real y; algorithm y := -x; end f;
              model Part Real y = f(time); end Part; end D;
            """,
            'two different functions are called as "f"',
        ),
        (
            """
            package B constant Real c = 1; model Part Real y = c; end Part; end B;
            package E extends B(c = 5); end E;
            package D model Part Real y = E.c; end Part; end D;
            """,
            "package B both as it is and with modified constants",
        ),
        (
            """
            package B function sign input Real x; output Real y; algorithm y := tanh(x); end sign;
              model Part Real y = sign(time); end Part; end B;
            package D model Part end Part; end D;
            """,
            'the name of the built-in "sign"',
        ),
        (
            """
            package B model Part constant Real c = 1; Real y = f(time);
              function f input Real x; output Real y; algorithm y := c*x; end f; end Part; end B;
            package D model Part B.Part inside(c = 2); end Part; end D;
            """,
            r'modified constant "d\.inside\.c"',
        ),
    ],
    ids=["namesakes", "modified package", "hidden built-in", "modified constant"],
)
def test_what_rumoca_would_misread_is_refused(read, classes, message):
    with pytest.raises(InputError, match=message):
        read("B.Part b; D.Part d;", before=classes)


def test_fault_in_a_library_names_that_file_and_class(write):
    write("Lib/package.mo", "package Lib end Lib;")
    write("Lib/Part.mo", "within Lib;\nmodel Part\n  Real x = nothing;\nend Part;")
    plant = write("Plant.mo", "model Plant Lib.Part part; end Plant;")
    with pytest.raises(InputError, match=r"Part\.mo:3: in Lib\.Part"):
        read_model(Source(plant, libraries=(plant.parent / "Lib",)))


@pytest.mark.parametrize("kind", ["partial model", "package", "function"])
def test_class_that_is_no_model_is_refused(write, kind):
    with pytest.raises(InputError, match="cannot be simulated"):
        read_model(Source(write("A.mo", f"{kind} A end A;"), "A"))


def test_runaway_flattening_is_ended(read, monkeypatch):
    flatten = importlib.import_module("orchestrator.model.rumoca.flatten")
    monkeypatch.setattr(flatten, "MAX_FLATTEN_BYTES", 100_000_000)
    with pytest.raises(InputError, match=r"0\.1 GB of memory"):
        read("model Cell Real x = 1; end Cell;\nCell cells[50000000];")


def test_assert_inside_an_if_equation_is_kept(source, simulate):
    body = """
      Real x = time;
    equation
      if time < 1 then
        assert(x < 2, "never");
      else
        assert(x < 0.5 or x > 1.2, "x is " + String(x) + " too late");
      end if;"""
    log = []
    with pytest.raises(Exception, match="DoStep"):
        simulate(source(body), ["x"], 3, 3, logger=lambda *entry: log.append(entry[-1].decode()))
    assert "x is <x> too late" in log[-1]
    assert "M.mo:8" in log[-1]
