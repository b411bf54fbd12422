"""Finding a class in files, package folders and libraries."""

import os
import subprocess
import sys

import pytest

from orchestrator.errors import InputError
from orchestrator.model import read_model
from orchestrator.sources import Source, source_from
from orchestrator.sources.library import classes_in

PLANT = 'model Plant "Cuve à 20 °C"\n  Lib.Parts.Valve valve;\nend Plant;\n'


@pytest.fixture
def library(write):
    write("mes modèles/Lib 1.2/Parts/package.mo", "within Lib; package Parts end Parts;")
    write(
        "mes modèles/Lib 1.2/Parts/Valve.mo",
        "within Lib.Parts; model Valve parameter Real k = gain; end Valve;",
    )
    write("mes modèles/Lib 1.2/Broken.mo", "within Lib; model Broken this is no Modelica")
    text = 'package Lib constant Real gain = 7; annotation(version = "1.2"); end Lib;'
    return write("mes modèles/Lib 1.2/package.mo", text).parent


def gain(source, name="valve.k"):
    return read_model(source).variable(name).start


@pytest.mark.parametrize("way", ["package folder", "folder of packages", "MODELICAPATH"])
def test_library_is_found(write, library, monkeypatch, way):
    libraries = {"package folder": (library,), "folder of packages": (library.parent,)}
    if way == "MODELICAPATH":
        monkeypatch.setenv(way, os.pathsep.join(["nowhere", str(library.parent)]))
    assert gain(Source(write("Plant.mo", PLANT), libraries=libraries.get(way, ()))) == 7


def test_member_of_a_package_is_found_by_file_by_folder_or_by_name(library):
    sources = [
        source_from(str(library / "Parts" / "Valve.mo")),
        source_from(str(library), "Valve"),
        source_from(str(library / "package.mo"), "Parts.Valve"),
        source_from("Lib.Parts.Valve", None, [library]),
    ]
    assert {source.class_name() for source in sources} == {"Lib.Parts.Valve"}
    assert len({source.digest() for source in sources}) == 1
    assert gain(sources[0], "k") == 7


def test_edited_copy_of_a_bundled_plant_hides_the_original(write):
    original = Source(model="Plants.TwoTanks").files()[-1].read_text()
    copy = write("Copy.mo", original.replace('/s") = 3 ', '/s") = 5 '))
    assert gain(Source(copy), "k2") == 5


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_source_is_read_as_it_was_saved(tmp_path, library, encoding):
    file = tmp_path / "Plant.mo"
    file.write_bytes(PLANT.replace("\n", "\r\n").encode(encoding))
    assert read_model(Source(file, libraries=(library,))).description == "Cuve à 20 °C"


def test_digest_follows_the_files_that_the_class_uses_and_no_others(write, library):
    source = Source(write("Plant.mo", PLANT), libraries=(library,))
    before = source.digest()
    assert sorted(file.name for file in source.files()) == [
        "Plant.mo",
        "Valve.mo",
        *["package.mo"] * 2,
    ]
    (library / "Broken.mo").write_text("still none")
    assert source.digest() == before
    (library / "package.mo").write_text("package Lib constant Real gain = 8; end Lib;")
    assert source.digest() != before


def test_model_that_uses_the_others_in_its_file_needs_no_name(write):
    file = write("all.mo", "model Part end Part; model Whole Part part; end Whole; // model Old")
    assert Source(file).class_name() == "Whole"


@pytest.mark.parametrize(
    ("text", "model", "message"),
    [
        ("model A end A; model B end B;", None, "several models here: A, B"),
        ("package P model Tank end Tank; end P;", "P.Tanks", r'Did you mean "P\.Tank"'),
        ("model A\nend a;\nmodel B end B;", "A2", "all.mo:1: syntax error: the model A"),
        ("// nothing", None, "no Modelica class"),
    ],
)
def test_unclear_class_is_refused(write, text, model, message):
    with pytest.raises(InputError, match=message):
        Source(write("all.mo", text), model).digest()


def test_missing_file_library_and_bundled_class_are_refused(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        source_from(str(tmp_path / "Tank.mo")).digest()
    with pytest.raises(InputError, match="no such library"):
        source_from("Plants.TwoTanks", None, [tmp_path / "Lib"]).digest()
    with pytest.raises(InputError, match=r'Did you mean "Plants\.TwoTanks"'):
        source_from("Plants.TwoTank").digest()


def test_digest_imports_nothing_heavy():
    script = (
        "import sys; from orchestrator.sources import Source;"
        "Source(model='Plants.TwoTanks').digest();"
        "print(*{'casadi', 'rumoca', 'scipy'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_the_later_version_of_a_library_wins_by_number(write):
    files = [write(f"Lib {version}.mo", "package Lib end Lib;") for version in ("1.9", "1.10")]
    assert classes_in(files[0].parent) == {"Lib": files[1]}
