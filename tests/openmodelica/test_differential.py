"""The two compilers against each other, which shows how far the embedded one can be trusted."""

import numpy as np
import pytest
from fmpy import read_model_description, simulate_fmu

from orchestrator.compilers import compile_fmu, load_model
from orchestrator.errors import InputError
from orchestrator.sources import Source
from tests.openmodelica.generated_models import generated

COMPILERS = ("embedded", "openmodelica")


def last_values(build, names):
    rows = simulate_fmu(build.path, stop_time=1, output_interval=0.5, output=names, validate=False)
    return np.array([rows[name][-1] for name in names], float)


def declared(build):
    listed = read_model_description(build.path, validate=False).modelVariables
    return {each.name for each in listed if not each.name.startswith(("der(", "_", "'", "$"))}


@pytest.mark.openmodelica
@pytest.mark.parametrize("seed", [0, 5, 9])
def test_the_compilers_agree_on_generated_models(write, seed):
    source = Source(write("Top.mo", generated(seed)), "Top")
    ours, theirs = (compile_fmu(source, compiler=each) for each in COMPILERS)
    names = sorted(declared(theirs) - {"time"})
    assert not ours.warnings
    assert len(names) > 100
    assert set(names) <= declared(ours) & load_model(source).variables.keys()
    np.testing.assert_allclose(last_values(ours, names), last_values(theirs, names), 1e-6, 1e-7)


@pytest.mark.parametrize("seed", [1, 6])
def test_a_modifier_that_strays_to_a_namesake_is_refused(write, seed):
    with pytest.raises(InputError, match=r"rumoca (drops|applies) it"):
        load_model(Source(write("Top.mo", generated(seed)), "Top"), compiler="embedded")


PARTS = """
record Data parameter Real J = 1; end Data;
partial model Machine parameter Real k = 1; Real y; end Machine;
model Pump extends Machine; equation y = k*time; end Pump;
model Fan extends Machine; equation y = 3*k*time; end Fan;
model Lump Real y(start = 1, fixed = true); equation der(y) = 0; end Lump;
model Nest extends Lump; Lump inside(y(start = 2)); end Nest;
model Motor parameter Data data(J = 4); Real y = data.J*time; end Motor;
model Open replaceable parameter Real k = 1; Real y = k*time; end Open;
model Line replaceable Pump part constrainedby Machine; end Line;
model Site Line line; end Site;
model Pipe replaceable model Loss = Pump; Loss loss; end Pipe;
model Rules parameter Boolean full = false; end Rules;
model Tank outer Rules rules; Real y;
equation if rules.full then y = 3; else y = 0; end if; end Tank;
"""
MISREAD = {
    "a dot": ("Lump a(y.start = 5);", "a.y", 5),
    "a dot between components": ("Line a(part.k = 5);", "a.part.y", 5),
    "constrainedby": ("replaceable Pump a constrainedby Machine(k = 5);", "a.y", 5),
    "a whole record": ("Motor a(data = Data(J = 7));", "a.y", 7),
    "a redeclared value": ("Open a(redeclare parameter Real k = 2);", "a.y", 2),
    "a nested redeclare": ("Site a(line(redeclare Fan part));", "a.line.part.y", 3),
    "a redeclared class": ("Pipe a(redeclare model Loss = Pump(k = 4));", "a.loss.y", 4),
    "a namesake further in": ("Nest a(y(start = 9));", "a.inside.y", 2),
    "an outer switch": ("inner Rules rules(full = true); Tank a;", "a.y", 3),
}


@pytest.mark.parametrize("kind", MISREAD)
def test_what_rumoca_misreads_is_refused_with_the_install_command(write, kind):
    file = write("M.mo", f"{PARTS}model M {MISREAD[kind][0]} end M;")
    with pytest.raises(InputError, match="zoh install openmodelica"):
        load_model(Source(file, "M"), compiler="embedded")


@pytest.mark.openmodelica
def test_openmodelica_reads_all_that_right(write):
    cases = list(MISREAD.values())
    classes = "".join(f"model M{i} {case[0]} end M{i};\n" for i, case in enumerate(cases))
    parts = "".join(f"M{i} m{i};" for i in range(len(cases)))
    source = Source(write("M.mo", f"{PARTS}{classes}model M {parts} end M;"), "M")
    names = [f"m{i}.{name}" for i, (_, name, _) in enumerate(cases)]
    assert list(last_values(compile_fmu(source), names)) == [case[2] for case in cases]
    assert set(names) <= load_model(source).variables.keys()


@pytest.mark.parametrize("body", ["Lump a(y(strat = 5));", "Line a(part(kk = 5));"])
def test_a_misspelt_nested_modifier_is_refused(write, body):
    file = write("M.mo", f"{PARTS}model M {body} end M;")
    with pytest.raises(InputError, match="is not an element of"):
        load_model(Source(file, "M"), compiler="embedded")


def test_a_reading_outside_the_tested_part_runs_with_a_warning(zoh, write):
    write("M.mo", f"{PARTS}model M Line a(redeclare Fan part); output Real y = a.part.y; end M;")
    write("s.toml", 'simulation = {stop_time = 1, step = 1}\nplants.p.source = "M.mo"')
    for _ in ("cold", "warm"):
        outcome = zoh("run", "s.toml", "--out", "out")
        said = " ".join((outcome.out + outcome.err).split())
        assert outcome.status == 0
        assert "is unchecked" in said
        assert "zoh install openmodelica" in said


def test_start_values_go_by_the_outermost_modifier_and_by_state_select(write):
    text = """model Cell Real T(start = 293); Real Q; equation der(T) = Q; end Cell;
    model M
      Cell a, b(T(start = 350));
      Real level(start = 2, stateSelect = StateSelect.always), mass = 1000*level;
    equation
      a.T = b.T; a.Q + b.Q = 0; der(mass) = 0;
    end M;"""
    build = compile_fmu(Source(write("M.mo", text), "M"), compiler="embedded")
    assert list(last_values(build, ["a.T", "level"])) == [350, 2]


def test_a_value_that_is_handed_down_by_name_is_not_taken_for_a_dropped_one(write):
    text = """model Outer parameter Real gain = 2; Pump pump(k = gain); end Outer;
    model Plant parameter Real gain = 3; Outer stage(gain = gain); end Plant;
    model M Plant a(gain = 5), b; end M;"""
    build = compile_fmu(Source(write("M.mo", PARTS + text), "M"), compiler="embedded")
    assert not build.warnings
    assert list(last_values(build, ["a.stage.pump.y", "b.stage.pump.y"])) == [5, 3]


def test_a_record_from_its_constructor_and_a_filled_array_are_read(write):
    text = """record Heavy extends Data(J = 6); end Heavy;
    model Wheel parameter Data data = Data(); Real y = data.J*time; end Wheel;
    model Twice parameter Real base = 2; extends Pump(k = base); end Twice;
    model M parameter Real k = 7; Wheel a(data = Heavy()); Twice b[2](k = fill(k, 2)); end M;"""
    build = compile_fmu(Source(write("M.mo", PARTS + text), "M"), compiler="embedded")
    assert list(last_values(build, ["a.y", "b[2].y"])) == [6, 7]


def test_two_classes_of_one_name_are_not_refused_for_each_others_modifiers(write):
    text = """package A model Gap parameter Real d(min = 0) = 1; Real y = d*time; end Gap; end A;
    model Gap parameter Real d = 4; A.Gap part(d = d); end Gap;"""
    build = compile_fmu(Source(write("Gap.mo", text), "Gap"), compiler="embedded")
    assert list(last_values(build, ["part.y"])) == [4]
