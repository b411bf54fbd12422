"""SSP packages: ours there and back, and another tool's as a study."""

import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from fmpy.ssp.simulation import simulate_ssp
from fmpy.ssp.ssd import get_connections, read_ssd
from fmpy.validation import validate_fmu

from orchestrator import InputError, Study, import_ssp, load_study
from tests.fmi import specimens
from tests.fmi.specimens import an_output, parameter

BASE = "http://ssp-standard.org/SSP1/SystemStructure"
SPACES = (
    f'xmlns="{BASE}Description" xmlns:c="{BASE}Common" xmlns:v="{BASE}ParameterValues" '
    f'xmlns:m="{BASE}ParameterMapping"'
)


def same_results(study, package, folder):
    ours, theirs = study.run().frame, import_ssp(package, folder).run().frame
    assert list(theirs) == list(ours)
    assert theirs.to_numpy() == pytest.approx(ours.to_numpy(), abs=1e-9)


def test_a_loop_with_noise_mismatch_and_a_table_comes_back_the_same(pi_study, write, tmp_path):
    write("data/feed.csv", "time,q\n0,0\n5,1\n")
    changes = {
        "plants.tanks": {
            "model": "Plants.TwoTanks",
            "parameters": {"F1": 11},
            "actual": {"k2": 3.2},
        },
        "plants.tanks.record": ["q*"],
        "inputs.tanks.F_extra": {"file": "data/feed.csv", "column": "q", "noise": 0.1},
        "loops.level.measure": ["tanks.h2", "tanks.F_extra", "tanks.F1"],
        "loops.level.noise.tanks.h2": 0.05,
        "loops.level.period": 1,
        "simulation.seed": 7,
    }
    study, package = load_study(pi_study(), changes), tmp_path / "a b.ssp"
    assert "tanks.F_extra" in study.export(package)[-1]
    structure = read_ssd(str(package), validate=True)
    wires = {
        (one.parent.name, one.name, other.parent.name, other.name)
        for one, other in get_connections(structure.system)
    }
    assert {("tanks", "h2", "pi", "tanks.h2"), ("pi", "tanks.F1", "tanks", "F1")} <= wires
    same_results(study, package, tmp_path / "back")


def test_coupled_plants_come_back_the_same(tmp_path):
    changes = {
        "simulation.stop_time": 3,
        "connections.left.pull": {"source": "right.pull", "factor": 0.9, "offset": 0.01},
    }
    study = load_study("coupled-masses", changes)
    study.export(tmp_path / "masses.ssp", "pi")
    same_results(study, tmp_path / "masses.ssp", tmp_path / "back")


LIBCOSIM = """
import sys
from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimObserver import CosimObserver

package, component, variable, steps = sys.argv[1:]
execution, observer = CosimExecution.from_ssp_file(package), CosimObserver.create_last_value()
execution.add_observer(observer)
index = execution.slave_index_from_instance_name(component)
(found,) = (each for each in execution.slave_variables(index) if each.name.decode() == variable)
for _ in range(int(steps)):
    assert execution.step(1)
    print("value", *observer.last_real_values(index, [found.reference]))
"""


def in_libcosim(package, component, variable, steps):
    """Return a variable after each step. libcosim aborts its process on a package it dislikes."""
    command = [sys.executable, "-c", LIBCOSIM, package, component, variable, str(steps)]
    lines = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return np.array(re.findall(r"(?m)^value (.*)", lines), dtype=float)


def test_a_closed_loop_runs_in_libcosim_and_fmpy_as_it_does_here(pi_study, tmp_path):
    changes = {
        "simulation": {"stop_time": 30, "step": 0.05},
        "inputs.tanks.F_extra": {"steps": [[0, 0], [10, 1]]},
        "loops.level.period": 0.5,
        "loops.level.setpoints.tanks.h2": {"steps": [[0, 11], [20, 10]]},
    }
    study = load_study(pi_study(), changes | {"plants.tanks.actual.k2": 3.3})
    study.export(tmp_path / "loop.ssp")
    theirs = in_libcosim(tmp_path / "loop.ssp", "tanks", "h2", 600)
    assert theirs == pytest.approx(study.run().frame["tanks.h2"][1:], abs=0.03)
    # All of the difference is the one step by which libcosim delays each move.
    late = load_study(
        pi_study(), changes | {"plants.tanks.actual.k2": 3.3, "loops.level.delay.tanks.F1": 0.05}
    )
    assert theirs == pytest.approx(late.run().frame["tanks.h2"][1:], abs=1e-7)
    study = load_study(pi_study(), changes)  # FMPy reads no parameter binding
    study.export(tmp_path / "loop.ssp")
    level = simulate_ssp(str(tmp_path / "loop.ssp"), stop_time=30, step_size=0.05)["tanks.h2"]
    assert level[599] == pytest.approx(study.run().frame["tanks.h2"][600], abs=0.05)


def test_sums_units_noise_and_odd_names_reach_libcosim_and_come_back(write, tmp_path):
    ports = 'input Real u(unit = "m"); output Real y(unit = "cm", start = 0, fixed = true);'
    plant = {"source": write("I.mo", f"model I {ports} equation der(y) = u; end I;")}
    study = Study(
        {
            "simulation": {"stop_time": 2, "step": 0.01, "coupling": "jacobi"},
            "plants": {"1 a": plant, "b": plant, "signals": plant},
            "inputs": {"1 a.u": {"ramps": [[0, 100], [2, 300]], "noise": 10}},
            "connections": {"b.u": "1 a.y", "signals.u": ["1 a.y", {"source": "b.y", "factor": 2}]},
        }
    )
    package, frame = tmp_path / "open.ssp", study.run().frame[1:]
    study.export(package)
    assert in_libcosim(package, "b", "y", 200) == pytest.approx(frame["b.y"], abs=1e-9)
    assert in_libcosim(package, "signals", "y", 200) == pytest.approx(frame["signals.y"], abs=0.15)
    same_results(study, package, tmp_path / "back")


def test_inner_variables_and_inputs_can_be_sources_in_libcosim(write, tmp_path):
    body = "input Real u; input Real w(start = 4); Real x(start = 1, fixed = true); output Real y;"
    plant = {"source": write("I.mo", f"model I {body} equation der(x) = u + w; y = x; end I;")}
    study = Study(
        {
            "simulation": {"stop_time": 1, "step": 0.1, "coupling": "jacobi"},
            "plants": {"a": plant, "b": plant},
            "inputs": {"a.u": {"steps": [[0.5, 2]]}},
            "connections": {"b.u": "a.x", "b.w": {"source": "a.u", "factor": 3}},
        }
    )
    study.export(tmp_path / "inner.ssp")
    expected = study.run().frame["b.y"][1:]
    assert in_libcosim(tmp_path / "inner.ssp", "b", "y", 10) == pytest.approx(expected, abs=1e-9)
    back = import_ssp(tmp_path / "inner.ssp", tmp_path / "back")
    assert back.run().frame["b.y"][1:].tolist() == pytest.approx(expected)
    assert validate_fmu(str(tmp_path / "back/resources/a.fmu")) == []


def test_a_package_with_an_annotation_of_format_1_still_imports(package, tmp_path):
    own = {
        "format": 1,
        "simulation": {"seed": 0, "coupling": "jacobi", "timeout": 60.0},
        "plants": {"p": {}},
        "inputs": {"p.u": {"steps": [[0, 1], [1, 2]]}},
        **{key: {} for key in ("uncertain", "loops", "controllers", "wired")},
    }
    structure = f"""<SystemStructureDescription {SPACES} version="1.0" name="n"><System name="s">
      <Connectors><Connector name="p.u" kind="input"><c:Real/></Connector></Connectors>
      <Elements>{gain("p", 3)}</Elements><Connections>
      <Connection startConnector="p.u" endElement="p" endConnector="u"/></Connections></System>
      <DefaultExperiment stopTime="2"><Annotations><c:Annotation type="zoh.step">
      <FixedStep stepSize="1"/></c:Annotation></Annotations></DefaultExperiment>
      <Annotations><c:Annotation type="zoh.study"><Study>{json.dumps(own)}</Study></c:Annotation>
      </Annotations></SystemStructureDescription>"""
    assert import_ssp(package(structure), tmp_path / "old").run().frame["p.y"].tolist() == [3, 6, 6]


def test_mappings_tables_arrays_and_unit_definitions_are_honoured(tmp_path):
    def gallon(litres, prefix=""):
        base = f'<{prefix}BaseUnit m="3" factor="{litres}e-3"/>'
        return f'<{prefix}Unit name="gal">{base}</{prefix}Unit>'

    variables = [
        parameter("volume", 0, unit="gal"),
        parameter("mode", 0, "Integer", max=9),
        parameter("gains", "0 0", length=2),
        parameter("spare", 0),
        an_output("y"),
    ]
    xml = f"<UnitDefinitions>{gallon(3.785411784)}</UnitDefinitions>"
    code = "y = volume + 10 * mode + 100 * gains[1] + spare"
    fmu = specimens.build(tmp_path / "it.fmu", variables, version=3, xml=xml, equations=code)

    def imported(image):
        structure = f"""<SystemStructureDescription {SPACES} version="2.0" name="n">
        <System name="s">
        <Elements><Component name="p" source="it.fmu"><ParameterBindings><ParameterBinding>
        <ParameterValues><v:ParameterSet name="s"><v:Parameters>
          <v:Parameter name="tank"><v:Real value="1" unit="gal"/></v:Parameter>
          <v:Parameter name="choice"><v:Integer value="1"/></v:Parameter>
          <v:Parameter name="list"><v:Float64 value="2 3"/></v:Parameter>
          <v:Parameter name="spare"><v:Real value="99"/></v:Parameter>
        </v:Parameters><v:Units>{gallon(4.54609, "c:")}</v:Units></v:ParameterSet></ParameterValues>
        <ParameterMapping><m:ParameterMapping><m:MappingEntry source="tank" target="volume"/>
          <m:MappingEntry source="list" target="gains"><c:LinearTransformation factor="2"/>
          </m:MappingEntry><m:MappingEntry source="choice" target="mode">
          <c:IntegerMappingTransformation><c:MapEntry source="1" target="{image}"/>
          </c:IntegerMappingTransformation></m:MappingEntry></m:ParameterMapping></ParameterMapping>
        </ParameterBinding></ParameterBindings></Component></Elements></System>
        </SystemStructureDescription>"""
        members = {"SystemStructure.ssd": structure, "it.fmu": fmu.read_bytes()}
        return import_ssp(specimens.pack(tmp_path / "p.ssp", members), tmp_path / str(image))

    with pytest.warns(UserWarning) as warned:
        assert imported(7).run().frame["p.y"][0] == pytest.approx(671.20095)
    assert "unused: spare" in str(warned[0].message)
    with pytest.raises(InputError, match=r"p\.mode.*at most 9"):
        imported(10)


def values(**numbers):
    listed = "".join(
        f'<v:Parameter name="{name.replace("_", ".")}"><v:Real {text}/></v:Parameter>'
        for name, text in numbers.items()
    )
    parameters = f"<v:Parameters>{listed}</v:Parameters>"
    return f'<v:ParameterSet {SPACES} version="1.0" name="s">{parameters}</v:ParameterSet>'


def gain(name, k):
    inline = "<ParameterValues>" + values(k=f'value="{k}"') + "</ParameterValues>"
    bindings = f"<ParameterBinding>{inline}</ParameterBinding>"
    bindings = f"<ParameterBindings>{bindings}</ParameterBindings>"
    return f'<Component name="{name}" source="resources/the%20gain.fmu">{bindings}</Component>'


NESTED = f"""<SystemStructureDescription {SPACES} version="1.0" name="n">
<System name="root">
  <Connectors><Connector name="feed" kind="input"><c:Real unit="cm"/></Connector></Connectors>
  <ParameterBindings><ParameterBinding source="resources/v.ssv">
    <ParameterMapping><m:ParameterMapping version="1.0">
      <m:MappingEntry source="half" target="inner.last one.k">
        <c:LinearTransformation factor="2"/>
      </m:MappingEntry>
      <m:MappingEntry source="feed" target="feed"/>
      <m:MappingEntry source="first.gone" target="first.gone"/>
    </m:ParameterMapping></ParameterMapping>
  </ParameterBinding></ParameterBindings>
  <Elements>
    {gain("first", 3)}
    <System name="inner">
      <Connectors><Connector name="in" kind="input"><c:Real unit="mm"/></Connector></Connectors>
      <Elements>
        {gain("last one", 99)}
      </Elements>
      <Connections>
        <Connection startElement="last one" startConnector="u" endConnector="in">
          <c:LinearTransformation factor="10" offset="1"/>
        </Connection>
      </Connections>
    </System>
  </Elements>
  <Connections>
    <Connection startConnector="feed" endElement="first" endConnector="u"/>
    <Connection startElement="first" startConnector="y" endElement="inner" endConnector="in"/>
  </Connections>
</System>
<DefaultExperiment startTime="1" stopTime="2"/>
</SystemStructureDescription>"""


@pytest.fixture
def package(write, zoh, tmp_path):
    ports = 'input Real u(unit = "m"); output Real y(unit = "m") = k*u;'
    source = f"model G parameter Real k = 1; {ports} end G;"
    assert zoh("build", write("G.mo", source), "-o", "G.fmu").status == 0

    def pack(structure, **more):
        with zipfile.ZipFile(tmp_path / "theirs.ssp", "w") as archive:
            archive.write(tmp_path / "G.fmu", "resources/the gain.fmu")
            parameters = values(
                feed='value="500" unit="mm"',
                half='value="2"',
                first_gone='value="1"',
                first_k='value="77"',
            )
            parameters = parameters.replace('<v:Real value="2"', '<v:Integer value="2"')
            archive.writestr("resources/v.ssv", parameters)
            for name, text in {"SystemStructure.ssd": structure, **more}.items():
                archive.writestr(name, text)
        return tmp_path / "theirs.ssp"

    return pack


def test_nested_systems_bindings_units_and_transformations(package, zoh):
    outcome = zoh("import", package(NESTED))
    assert outcome.status == 0, outcome.err
    assert '"first.gone"' in outcome.err
    assert "unused: first.k" in outcome.err
    assert "has no step" in outcome.err
    row = load_study("theirs/study.toml").run().frame.iloc[-1]
    # 500 mm is 0.5 m; times 3; times 10 plus 1; times the outer binding's 2 * 2.
    assert [row["time"], row["first.y"], row["inner_last_one.y"]] == pytest.approx([2, 1.5, 64])
    assert zoh("import", package(NESTED)).status == 0
    Path("theirs/study.toml").write_text("# mine")
    assert zoh("import", package(NESTED)).status == 2
    assert Path("theirs/study.toml").read_text() == "# mine"


@pytest.mark.parametrize(
    ("old", "new", "more", "words"),
    [
        ("", "", {"../outside": "x"}, "outside"),
        ("<SystemS", '<!DOCTYPE a [<!ENTITY e "x">]><SystemS', {}, "entit"),
        ("resources/the%20gain.fmu", "../G.fmu", {}, "not in the package"),
        ('name="first"', 'name="first" type="application/table"', {}, "FMUs and nested systems"),
        ('startConnector="y"', 'startConnector="yy"', {}, '"y"'),
        ('startConnector="y"', 'startConnector="u"', {}, "one source"),
        ('unit="cm"', 'unit="K"', {}, "cannot be converted"),
        ('value="3"', 'value="three"', {}, "not a finite number"),
        (
            '<c:LinearTransformation factor="10"',
            "<c:BooleanMappingTransformation",
            {},
            "not supported",
        ),
    ],
)
def test_a_bad_package_is_refused_and_writes_nothing(package, tmp_path, old, new, more, words):
    with pytest.raises(InputError, match=words):
        import_ssp(package(NESTED.replace(old, new, 1), **more), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_what_another_tool_changed_in_our_package_is_taken_or_refused(pi_study, tmp_path):
    load_study(pi_study(), {"plants.tanks.actual.k2": 3.25}).export(tmp_path / "ours.ssp")

    def edited(old, new):
        with (
            zipfile.ZipFile(tmp_path / "ours.ssp") as ours,
            zipfile.ZipFile(tmp_path / "edited.ssp", "w") as copy,
        ):
            for name in ours.namelist():
                content = ours.read(name)
                copy.writestr(name, content.replace(old, new) if name.endswith(".ssd") else content)
        return import_ssp(tmp_path / "edited.ssp", tmp_path / new.hex())

    study = json.dumps(edited(b'value="3.25"', b'value="3.5"').run().record.provenance["study"])
    assert '"k2": 3.5' in study
    assert (
        edited(b'value="11.0"', b'value="10"').run().frame["level.setpoint.tanks.h2"] == 10
    ).all()
    with pytest.raises(InputError, match="were changed"):
        edited(b'startConnector="h2"', b'startConnector="h1"')
