"""Each construct of the language, compiled and simulated, against its closed form."""

from math import factorial
from pathlib import Path

import numpy as np
import pytest
from fmpy import simulate_fmu
from numpy import cos, exp, log, sin, sqrt, where

from orchestrator.compilers import compile_fmu, load_model
from orchestrator.compilers.embedded import write_plant
from orchestrator.sources import Source

FILE = Path(__file__).with_name("constructs.mo")


def rounding(t):
    s = t - 1.1
    return np.floor(s) + 10 * np.ceil(s) + 100 * np.trunc(s / 0.7) + s % 0.7 - 2 * np.fmod(s, 0.7)


def elementary(t):
    curved = sin(t) + np.tanh(t) * log(1 + t) + np.arcsin(t / 3)
    return curved + abs(1 - t) ** 1.5 + np.log10(2 + t)


def edges(t):
    changes = np.floor((5 * t + 0.1) / np.pi)
    return 10 * (changes // 2) + changes


CLOSED_FORMS = {
    "AnyArrangement": lambda t: exp(-2 * t),
    "DependentParameters": lambda t: 4 * exp(-2 * t),
    "Modifiers": lambda t: 1 + 2 * exp(-t / 2),
    "Imports": lambda t: 2 * 9.81 * t + 2,
    "DerivedType": lambda t: 3 + t,
    "RedeclaredComponent": lambda t: 1 - exp(-2 * t),
    "RedeclaredPackage": lambda t: 800 * t,
    "InnerOuter": lambda t: 3 * t,
    "Records": lambda t: 4 * t + 1,
    "Enumerations": lambda t: where(t < 0.9, -1, 3),
    "ConditionalComponent": lambda t: 2 * t,
    "FlowConnectors": lambda t: 1 - exp(-t / 2),
    "StreamConnectors": lambda t: 2 * 7 * t,
    "ComponentArray": lambda t: 1 - exp(-t) * sum(t**k / factorial(k) for k in range(3)),
    "ForEquation": lambda t: t**6,
    "NestedForEquation": lambda t: 33.77 * t,
    "Slices": lambda t: t**4 / 4 + t**2,
    "MatrixProducts": lambda t: -32 * sin(2 * t),
    "Reductions": lambda t: 8 * t + 6 * t**3 + 5 * t**2,
    "TwoIterators": lambda t: 12 + 0 * t,
    "ArrayFunctions": lambda t: 0.25 + (t + 1) ** 2 + 3 + t + 2,
    "VariableSubscript": lambda t: np.select([t < 0.9, t < 1.8], [5, 7], 11),
    "ElementaryFunctions": elementary,
    "Rounding": rounding,
    "SmoothNoEventHomotopy": lambda t: 2 * t + where(t < 1, t**2 / 2, t - 0.5),
    "FunctionWithLoop": lambda t: 2 * t**2 - t + 3,
    "SeveralOutputs": lambda t: sqrt(1 + t**2) + 10 * np.arctan(t),
    "NamedAndDefaultArguments": lambda t: (5 * t + 5) + (2 * t + 2) + 4,
    "WhileLoop": lambda t: sqrt(1 + 50 * t),
    "BreakAndReturn": lambda t: (
        np.select([t < 0.6, t < 1.3, t < 1.9], [0.6, 1.3, 1.9], -1) + 10 * np.minimum(t, 1)
    ),
    "Recursion": lambda t: t**5,
    "TableInFunction": lambda t: np.interp(t, [0, 0.6, 1.4, 2], [0, 3, 1, 4]),
    "AlgorithmSection": lambda t: np.minimum(t + t**2 / 2 + t**3 / 6, 3),
    "InitialAlgorithm": lambda t: 5 * exp(-t),
    "Aliases": lambda t: -2 * exp(-t),
    "LinearLoop": lambda t: 1.8 * exp(-t),
    "LoopWithVanishingCoefficients": lambda t: cos(t) + 2 * sin(t),
    "NonlinearLoop": lambda t: exp(-t),
    "StartValueChoosesTheRoot": lambda t: -sqrt(1 + t),
    "ParallelCapacitors": lambda t: exp(-t / 2.5),
    "PrescribedMotion": lambda t: -12 * sin(2 * t),
    "DerivativeOfExpression": lambda t: 1 / (1 + t),
    "SteadyStart": lambda t: 3 + t + exp(-t),
    "NonlinearStart": lambda t: 2 * exp(-t),
    "FreeParameter": lambda t: 2 * exp(-t / 2),
    "IfExpression": lambda t: np.minimum(t, log(2)) - np.maximum(t - 1.6, 0),
    "IfEquation": lambda t: where(t < log(2), 1, -0.5) * exp(-t),
    "WhenElsewhen": lambda t: np.select([t < log(2), t < 1.6], [-1, log(2)], 10 * log(2)),
    "WhenTrueFromTheStart": lambda t: 1 + 0 * t,
    "WhenInitial": lambda t: 1 + (t > 1.1) * exp(-1.1),
    "Sample": lambda t: sum((t > 0.45 * k) * exp(-0.45 * k) for k in range(5)),
    "Reinit": lambda t: t % 0.9,
    "PreOfAlgebraic": lambda t: 0.9 * (t > 0.9),
    "EdgeAndChange": edges,
    "WhenInAlgorithm": lambda t: sum((t > 0.1 + 0.5 * k) * (k + 1) for k in range(4)),
    "HomotopyChoosesTheBranch": lambda t: -1 + 0 * t,
    "IdealDiode": lambda t: np.maximum(sin(4 * t), 0) / 2,
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_construct_gives_its_closed_form(simulate, name):
    result = simulate(Source(FILE, name), ["y"], stop=2, step=0.25)
    time = result["time"]
    assert time[-1] == 2
    # Whether a tick at the start shows in the first row is the importer's choice.
    rows = slice(name == "Sample", None)
    assert result["y"][rows] == pytest.approx(CLOSED_FORMS[name](time[rows]), rel=1e-5, abs=1e-6)


@pytest.mark.openmodelica
@pytest.mark.parametrize("kind", ["plant", "Model"])
def test_through_openmodelica_each_construct_gives_its_closed_form(write, tmp_path, kind):
    parts = "".join(f"  Constructs.{name} a{name};\n" for name in CLOSED_FORMS)
    source = Source(write("All.mo", f"{FILE.read_text()}model All\n{parts}end All;"), "All")
    fmu = compile_fmu(source).path
    if kind == "Model":
        write_plant(load_model(source), fmu := tmp_path / "model.fmu")
    names = [f"a{name}.y" for name in CLOSED_FORMS]
    result = simulate_fmu(fmu, stop_time=2, output_interval=0.25, output=names, validate=False)
    for name, closed_form in CLOSED_FORMS.items():
        rows = slice(name == "Sample", None)
        expected = closed_form(result["time"][rows])
        assert result[f"a{name}.y"][rows] == pytest.approx(expected, rel=1e-5, abs=1e-6), name
