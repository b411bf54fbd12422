"""FMI 1, in co-simulation and in model exchange."""

from math import exp
from pathlib import Path

import fmpy
import pytest
from pytest import approx

from orchestrator import RunError, Study
from orchestrator.compilers import toolchain
from orchestrator.fmi import open_fmu
from tests.fmi import specimens

XML = """<fmiModelDescription fmiVersion="1.0" modelName="Old" modelIdentifier="it" guid="g"
  numberOfContinuousStates="1" numberOfEventIndicators="0"><ModelVariables>
<ScalarVariable name="u" valueReference="0" causality="input"><Real start="0"/></ScalarVariable>
<ScalarVariable name="minus_u" valueReference="0" causality="input" alias="negatedAlias">
  <Real start="0"/></ScalarVariable>
<ScalarVariable name="x" valueReference="1" causality="output"><Real/><DirectDependency/>
  </ScalarVariable>
<ScalarVariable name="minus_x" valueReference="1" causality="output" alias="negatedAlias"><Real/>
  </ScalarVariable>
<ScalarVariable name="x0" valueReference="2" variability="parameter"><Real start="0"/>
  </ScalarVariable>
<ScalarVariable name="doubled" valueReference="0" causality="output" variability="discrete">
  <Boolean/></ScalarVariable>
</ModelVariables>{}</fmiModelDescription>"""
SLAVE = """<Implementation><CoSimulation_StandAlone>
<Capabilities canHandleVariableCommunicationStepSize="true"/>
</CoSimulation_StandAlone></Implementation>"""


@pytest.fixture(scope="module")
def fmus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmi1")
    library = folder / f"it{fmpy.sharedLibraryExtension}"
    toolchain.shared_library([Path(__file__).with_name("specimen1.c")], library)
    binary = {f"binaries/{fmpy.platform}/{library.name}": library.read_bytes()}
    return {
        name: specimens.pack(folder / f"{name}.fmu", {"modelDescription.xml": xml, **binary})
        for name, xml in (("slave", XML.format(SLAVE)), ("model", XML.format("")))
    }


def run(plants, **more):
    return Study({"simulation": {"stop_time": 2, "step": 0.5}, "plants": plants, **more}).run()


@pytest.mark.parametrize("kind", ["slave", "model"])
@pytest.mark.parametrize(("name", "sign"), [("u", 1), ("minus_u", -1)])
def test_parameters_inputs_events_and_negated_aliases(fmus, kind, name, sign):
    plant = {"source": fmus[kind], "parameters": {"x0": 3}}
    frame = run({"p": plant}, inputs={f"p.{name}": {"steps": [[1.5, sign]]}}).frame
    assert frame["p.x"].iloc[-1] == approx(1 + (6 * exp(-1.5) - 1) * exp(-0.5), rel=1e-6)
    assert frame["p.minus_x"].equals(-frame["p.x"])
    assert frame["p.doubled"].tolist() == [0, 0, 1, 1, 1]


@pytest.mark.parametrize("kind", ["slave", "model"])
def test_a_chain_starts_from_settled_connections(fmus, kind):
    plants = {name: {"source": fmus[kind], "parameters": {"x0": 1}} for name in "cba"}
    first = run(plants, connections={"b.u": "a.x", "c.u": "b.x"}).frame.iloc[0]
    assert [first["a.x"], first["b.x"], first["c.x"]] == [1, 2, 3]


def test_a_failure_shows_the_log(fmus):
    with pytest.raises(RunError, match="u = 200 is too much"):
        run({"p": {"source": fmus["slave"]}}, inputs={"p.u": 200})


def test_model_exchange_names_its_states(fmus):
    fmu = open_fmu(fmus["model"])
    equations = fmu.equations(start_time=0, parameters={}, inputs={"u": 0}, outputs=["minus_x"])
    assert (equations.states, equations.evaluate([2], [5])) == (("x",), ([3], [-2]))
    equations.close()
