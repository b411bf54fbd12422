"""SSP packages: ours there and back, and another tool's as a study."""

import json
import zipfile
from pathlib import Path

import pytest
from fmpy.ssp.ssd import get_connections, read_ssd

from orchestrator import InputError, import_ssp, load_study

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
                feed='value="500" unit="mm"', half='value="2"', first_gone='value="1"'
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
