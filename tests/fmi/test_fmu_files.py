"""Opening FMU files: good ones, source-only ones, and those that are refused."""

import multiprocessing
import subprocess
import sys
import zipfile
from concurrent.futures import ProcessPoolExecutor
from ctypes import c_double
from pathlib import Path

import pytest

from orchestrator.compilers.foreign_sources import compile_sources
from orchestrator.errors import InputError, RunError
from orchestrator.fmi import archive, open_fmu
from tests.fmi.specimens import an_output, build, pack, simulate, unpack

COUNTER = {"head": "static int steps;", "step": "steps++", "equations": "y = steps"}
XML = "modelDescription.xml"


@pytest.fixture(scope="module")
def counter(tmp_path_factory):
    """An FMU that counts its steps in a static variable."""
    return build(tmp_path_factory.mktemp("counter") / "counter.fmu", [an_output("y")], **COUNTER)


@pytest.fixture
def altered(counter, tmp_path):
    def alter(old="", new="", more=None, without="?"):
        members = {k: v for k, v in unpack(counter).items() if not k.startswith(without)}
        if XML in members:
            members[XML] = members[XML].replace(old.encode(), new.encode())
        return pack(tmp_path / "altered.fmu", members | (more or {}))

    return alter


def test_static_state_is_shared_neither_at_once_nor_afterwards(counter):
    fmu = open_fmu(counter)
    first = fmu.start(start_time=0, parameters={}, inputs={})
    first.finish_initialisation()
    first.stepper(c_double(0), c_double(1))()
    assert list(simulate(fmu, 3, 1)["y"]) == [0, 1, 2, 3]
    y = (c_double * 1)()
    first.reader(["y"], y)()
    first.close()
    assert y[0] == 1
    assert list(simulate(fmu, 1, 1)["y"]) == [0, 1]


@pytest.mark.parametrize("needs_tool", ["false", "true"])
def test_an_fmu_that_allows_one_instance_a_process_runs_again_and_again(make, needs_tool):
    fmu = make(
        [an_output("y")],
        head="static int made;",
        defaults='if (made++) FAIL("once only"); y = 4',
        flags={"canBeInstantiatedOnlyOncePerProcess": "true", "needsExecutionTool": needs_tool},
    )
    assert [simulate(fmu, 1, 1)["y"][1] for _ in range(3)] == [4, 4, 4]


def test_an_fmu_runs_in_a_spawned_process(counter):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(simulate, open_fmu(counter), 2, 1).result()["y"][-1] == 2


def test_a_warm_start_imports_nothing_heavy(counter):
    open_fmu(counter)
    script = (
        "import sys; from orchestrator.fmi import open_fmu, conversion; conversion('m', 'm');"
        "open_fmu(sys.argv[1]).start(start_time=0, parameters={}, inputs={}).close();"
        "print(*{'fmpy', 'lxml', 'pint', 'casadi', 'scipy'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", script, counter]).strip()


@pytest.mark.skipif(sys.platform == "win32", reason="the specimen reads only POSIX locations")
def test_resources_are_found(make, version):
    scheme = len("file://") if version == 2 else 0
    code = f"""FILE *file = fopen(strcat(m->resources + {scheme}, "/t/k.txt"), "r");
        if (!file) FAIL("no %s", m->resources);
        fscanf(file, "%lf", &y); fclose(file)"""
    fmu = make([an_output("y")], start=code, version=version, files={"resources\\t\\k.txt": "6.5"})
    assert simulate(fmu, 1, 1)["y"][0] == 6.5


def test_a_damaged_unpacked_copy_is_renewed(altered):
    path = altered("Specimen", "Damaged")
    for binary in open_fmu(path).binaries.values():
        binary.write_bytes(b"broken")
    assert simulate(open_fmu(path), 1, 1)["y"][1] == 1


def test_a_file_that_changes_is_read_anew(altered):
    assert open_fmu(altered("Specimen", "First")).name == "First"
    assert open_fmu(altered("Specimen", "Other")).name == "Other"


def source_only(path, version, main, name="main.c"):
    listed = f"""<fmiBuildDescription fmiVersion="3.0"><BuildConfiguration modelIdentifier="it">
        <SourceFileSet><SourceFile name="{name}"/><PreprocessorDefinition name="VERSION" value="3"/>
        </SourceFileSet></BuildConfiguration></fmiBuildDescription>"""
    files = {"sources/main.c": main} | (
        {"sources/buildDescription.xml": listed} if version == 3 else {}
    )
    return build(path, [an_output("y")], version=version, binary=False, files=files, **COUNTER)


def test_a_source_only_fmu_is_compiled_once(tmp_path, version):
    prefix = "#define VERSION 2\n" * (version == 2) + f"#define FMI{version}_FUNCTION_PREFIX it_\n"
    path = source_only(tmp_path / "source.fmu", version, prefix + '#include "specimen.h"')
    assert simulate(open_fmu(path, compile_sources), 2, 1)["y"][-1] == 2
    assert simulate(open_fmu(path, pytest.fail), 1, 1)["y"][-1] == 1


def test_sources_that_are_faulty_or_outside_are_reported(tmp_path):
    with pytest.raises(RunError, match="no_such_header"):
        open_fmu(source_only(tmp_path / "a.fmu", 3, '#include "no_such_header"'), compile_sources)
    with pytest.raises(InputError, match="outside the FMU"):
        open_fmu(source_only(tmp_path / "b.fmu", 3, "", "../../x.c"), compile_sources)


@pytest.mark.parametrize(
    ("change", "told"),
    [
        (
            {"without": "binaries", "more": {"binaries/win32/it.dll": "", "binaries/qnx/it": ""}},
            "no binary for this platform.*qnx, win32",
        ),
        ({"old": 'fmiVersion="2.0"', "new": 'fmiVersion="4.0"'}, r"FMI version is 4\.0"),
        ({"old": "</fmiModelDescription>"}, "not well-formed"),
        ({"old": 'valueReference="0"'}, "not valid"),
        ({"old": 'modelIdentifier="it"', "new": 'modelIdentifier="../it"'}, "not a name"),
        ({"old": "<fmiM", "new": '<!DOCTYPE a [<!ENTITY b "c">]><fmiM'}, "XML entities"),
        ({"without": XML, "more": {f"folder/{XML}": ""}}, "Zip the folder's contents"),
        ({"more": {"resources/../../escaped": ""}}, "outside"),
        ({"more": {"..\\escaped": ""}}, "outside"),
        ({"more": {"/escaped": ""}}, "outside"),
        ({"more": {"C:/escaped": ""}}, "outside"),
        ({"more": {"resources/a": "", "resources/a/b": ""}}, "a file and a folder"),
    ],
)
def test_a_bad_fmu_is_refused_with_the_reason(altered, change, told):
    path = altered(**change)
    with pytest.raises(InputError, match=told) as caught:
        open_fmu(path, compile_sources)
    assert caught.value.place == str(path)


@pytest.mark.parametrize(
    ("offer", "variable", "told"),
    [
        ("ScheduledExecution", "", "only scheduled execution"),
        ("CoSimulation", '<Clock name="c" valueReference="0" causality="input"/>', "input clock"),
        (
            "CoSimulation",
            '<Float64 name="a" valueReference="0"><Dimension start="9999999999"/></Float64>',
            "9,999,999,999 scalar variables",
        ),
        (
            "CoSimulation",
            '<Float64 name="a" valueReference="0"><Dimension start="2000000000"/>'
            '<Dimension start="0"/></Float64>',
            "2,000,000,000 scalar variables",
        ),
    ],
)
def test_what_zoh_cannot_run_of_fmi_3_is_refused(tmp_path, offer, variable, told):
    xml = f"""<fmiModelDescription fmiVersion="3.0" modelName="M"><{offer} modelIdentifier="it"/>
        <ModelVariables>{variable}</ModelVariables></fmiModelDescription>"""
    with pytest.raises(InputError, match=told):
        open_fmu(pack(tmp_path / "m.fmu", {XML: xml}))


def test_a_damaged_archive_is_refused(counter, tmp_path):
    whole = counter.read_bytes()
    middle = len(whole) // 2
    for content in (
        b"",
        whole[:middle],
        whole[50:],
        whole[:middle] + bytes(64) + whole[middle + 64 :],
    ):
        (tmp_path / "damaged.fmu").write_bytes(content)
        with pytest.raises(InputError, match="damaged"):
            open_fmu(tmp_path / "damaged.fmu")


def test_an_archive_past_the_limits_is_refused(altered, monkeypatch):
    path = altered()
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as bomb,
        bomb.open("resources/z", "w") as z,
    ):
        for _ in range(65):
            z.write(bytes(2**20))
    with pytest.raises(InputError, match=r"unpacks to 68,\d+,\d+ bytes"):
        open_fmu(path)
    monkeypatch.setattr(archive, "MAX_MEMBERS", 2)
    with pytest.raises(InputError, match="holds 3 files"):
        open_fmu(path)


def test_a_binary_that_does_not_load_is_refused_when_started(counter, altered):
    binary = next(name for name in unpack(counter) if name.startswith("binaries"))
    fmu, before = open_fmu(altered(more={binary: "not a library"})), Path.cwd()
    with pytest.raises(InputError, match="cannot be loaded"):
        simulate(fmu, 1, 1)
    assert Path.cwd() == before
