"""`zoh install openmodelica`, from a local channel. `make test` installs the real one."""

import hashlib
import io
import json
import platform
import sys
import tarfile
from concurrent.futures import ThreadPoolExecutor

import pytest

from orchestrator.compilers import openmodelica
from orchestrator.compilers.openmodelica import installation, installer

pytestmark = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="there is no such build"
)


def package(folder, name, version, depends=()):
    record = {"name": name, "version": version, "build": "0", "build_number": 0}
    record |= {"depends": list(depends), "subdir": "linux-64", "timestamp": 1700000000000}
    program = "bin/omc" if name == "omcompiler" else f"bin/{name}"
    files = {
        "info/index.json": json.dumps(record),
        "info/files": program,
        program: f"#!/bin/sh\necho v{version}\n",
    }
    file = folder / f"{name}-{version}-0.tar.bz2"
    with tarfile.open(file, "w:bz2") as archive:
        for path, text in files.items():
            member = tarfile.TarInfo(path)
            member.size, member.mode = len(text), 0o755
            archive.addfile(member, io.BytesIO(text.encode()))
    data = file.read_bytes()
    return {file.name: record | {"size": len(data), "sha256": hashlib.sha256(data).hexdigest()}}


@pytest.fixture
def channel(tmp_path, monkeypatch):
    folder = tmp_path / "channel" / "linux-64"
    folder.mkdir(parents=True)
    listed = package(folder, "omcompiler", installation.VERSION, ["needed", "openjdk"])
    listed |= package(folder, "omcompiler", "9.0") | package(folder, "needed", "1")
    listed |= package(folder, "openjdk", "25")
    (folder / "repodata.json").write_text(json.dumps({"packages": listed}))
    folder.with_name("noarch").mkdir()
    (folder.with_name("noarch") / "repodata.json").write_text('{"packages": {}}')
    monkeypatch.setattr(installer, "CHANNEL", folder.parent.as_uri())
    monkeypatch.setenv("ZOH_HOME", str(tmp_path / "zoh's hôme"))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    for name in ("OPENMODELICAHOME", "CONDA_PREFIX", "MAMBA_ROOT_PREFIX", "CONDA_ROOT"):
        monkeypatch.delenv(name, raising=False)
    return folder


def test_it_installs_the_pinned_version_and_only_what_that_needs(channel, zoh):
    assert openmodelica.find() is None
    assert "is now in" in zoh("install", "openmodelica").out
    found = openmodelica.find()
    assert found.version == installation.VERSION
    assert sorted(each.name for each in found.executable.parent.iterdir()) == ["needed", "omc"]
    channel.rename(channel.with_name("gone"))
    assert "was already in" in zoh("install", "openmodelica").out


@pytest.mark.parametrize("lost", ["repodata.json", "needed-1-0.tar.bz2"])
def test_a_failed_download_leaves_nothing_and_the_next_attempt_works(channel, zoh, lost):
    (channel / lost).rename(channel / "aside")
    outcome = zoh("install", "openmodelica")
    assert (outcome.status, "could not be fetched" in outcome.err) == (1, True)
    assert [each for each in installation.own_folder().parent.iterdir() if each.is_dir()] == []
    (channel / "aside").rename(channel / lost)
    assert zoh("install", "openmodelica").status == 0


def test_what_a_killed_install_left_is_not_used_and_is_replaced(channel, zoh, write):
    write(installation.own_folder() / "bin" / "omc", "#!/bin/sh\nexit 1").chmod(0o755)
    assert openmodelica.find() is None
    assert zoh("install", "openmodelica").status == 0
    assert openmodelica.find().version == installation.VERSION


def test_of_two_installs_at_once_one_fetches(channel):
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda _: installer.install(), range(2)))
    assert sorted(bool(fetched) for _, fetched in results) == [False, True]


def test_another_platform_is_sent_to_the_official_installer(channel, zoh, monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: "arm64")
    outcome = zoh("install", "openmodelica")
    assert (outcome.status, "openmodelica.org/download" in outcome.err) == (2, True)


@pytest.mark.parametrize("folder", ["miniforge3/envs/modelica", "elsewhere"])
def test_one_in_a_conda_environment_that_is_not_active_is_found(channel, write, tmp_path, folder):
    write(".conda/environments.txt", f"{tmp_path / 'elsewhere'}\n")
    (program := write(f"{folder}/bin/omc", "#!/bin/sh\n")).chmod(0o755)
    assert openmodelica.find().executable == program
