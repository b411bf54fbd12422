"""How zoh meets a failing omc. These tests use a stand-in, and say nothing of the real compiler."""

import os
import signal
from functools import partial
from pathlib import Path

import psutil
import pytest

from orchestrator.compilers import compile_fmu, openmodelica
from orchestrator.compilers.openmodelica import process
from orchestrator.errors import InputError, RunError
from orchestrator.sources import Source

TANKS = Source(model="Plants.TwoTanks")
BUILD = ("build", "Plants.TwoTanks", "--compiler", "openmodelica")


def build():
    return compile_fmu(TANKS, compiler="openmodelica")


def test_a_crash_is_reported_with_its_last_words_and_leaves_nothing(stand_in, zoh):
    stand_in.install("crash")
    outcome = zoh(*BUILD)
    assert outcome.status == 1
    assert "omc stopped on signal 9" in outcome.err
    assert "last words" in outcome.err
    assert stand_in.survivors() == []
    assert not Path((stand_in.home / "folder").read_text()).exists()
    assert not Path("TwoTanks.fmu").exists()


def test_an_omc_that_dies_as_it_starts_is_not_waited_for(stand_in, monkeypatch):
    monkeypatch.setenv("ZOH_OMC_TIMEOUT", "50")
    stand_in.install("stillborn")
    with pytest.raises(RunError, match=r"(?s)stopped with status 1.*no server today"):
        build()


def test_an_omc_that_does_nothing_is_ended(stand_in, monkeypatch):
    monkeypatch.setattr(process, "STALL_LIMIT", 2.0)
    stand_in.install("sleep")
    with pytest.raises(RunError, match="did nothing for 2 s, and was ended"):
        build()
    assert stand_in.survivors() == []


def test_an_omc_that_overruns_the_time_limit_is_ended(stand_in, monkeypatch):
    monkeypatch.setenv("ZOH_OMC_TIMEOUT", "3")
    stand_in.install("sleep")
    with pytest.raises(RunError, match=r"(?s)did not finish in 3 s.*ZOH_OMC_TIMEOUT"):
        build()
    assert stand_in.survivors() == []


def test_an_omc_that_prints_without_end_is_ended(stand_in, monkeypatch):
    monkeypatch.setattr(process, "MAX_LOG_BYTES", 50_000)
    stand_in.install("babble")
    with pytest.raises(RunError, match="printed more than 50,000 bytes") as failure:
        build()
    assert len(str(failure.value)) < 5000
    assert stand_in.survivors() == []


@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_omc_ends_with_zoh(stand_in, zoh_process, name):
    stand_in.install("sleep")
    environment = os.environ | {"TMPDIR": str(stand_in.home)}
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job ignores it
    with zoh_process(*BUILD, env=environment, preexec_fn=heed) as running:
        stand_in.wait_until_started()
        assert len(stand_in.survivors(patience=0)) == 2
        family = psutil.Process(running.pid).children(recursive=True)
        running.send_signal(getattr(signal, name))
    assert stand_in.survivors(also=[member.pid for member in family]) == []
    assert list(stand_in.home.glob("zoh-omc-*")) == []


def test_errors_come_with_file_and_line(stand_in, zoh):
    says = (
        "Notification: Automatically loaded package Modelica 4.0.0.\n"
        "[C:/Données 1/M.mo:7:3-7:20:writable] Error: Variable é not found in scope M.\n"
        "Error: Error occurred while flattening model M\n"
    )
    stand_in.install("refuse", says)
    outcome = zoh(*BUILD)
    assert outcome.status == 2
    assert outcome.err.startswith("C:/Données 1/M.mo:7:3: OpenModelica: Variable é not found")
    assert stand_in.survivors() == []


@pytest.mark.parametrize(
    ("behaviour", "says", "expected"),
    [
        ("refuse", "", "made nothing, and named no error"),
        ("leave", "", "stopped with status 0 before it had finished"),
        ("boast", "", "made nothing"),
        ("refuse", "Error: Internal error in the back end", "another way"),
    ],
)
def test_a_job_with_no_result_is_a_failed_run(stand_in, behaviour, says, expected):
    stand_in.install(behaviour, says)
    with pytest.raises(RunError, match=expected):
        build()


def test_a_broken_installation_shows_the_loaders_complaint(stand_in, zoh):
    stand_in.install("broken")
    outcome = zoh(*BUILD)
    assert outcome.status == 1
    assert "libOpenModelicaCompiler.so" in outcome.err


def test_an_omc_that_never_tells_its_version_is_ended(stand_in, monkeypatch):
    monkeypatch.setenv("ZOH_OMC_TIMEOUT", "2")
    stand_in.install("mute")
    with pytest.raises(RunError, match="did not finish in 2 s"):
        _ = openmodelica.require().version
    assert stand_in.survivors() == []


@pytest.mark.parametrize(
    ("printed", "version"),
    [
        ("OpenModelica 1.24.0", "1.24.0"),
        ("OpenModelica v1.25.1 (64-bit)", "1.25.1"),
        ("v1.26.9-cmake", "1.26.9-cmake"),
        ("locale 3.1 is odd\nOpenModelica 1.27.0~dev-5-gabc", "1.27.0~dev-5-gabc"),
    ],
)
def test_the_version_is_read_in_each_form(stand_in, monkeypatch, printed, version):
    stand_in.install("refuse")
    monkeypatch.setenv("STAND_IN_VERSION", printed)
    assert openmodelica.require().version == version


def test_openmodelicahome_comes_before_the_path(stand_in, monkeypatch):
    at_home = stand_in.install("refuse", folder="bin")
    on_path = stand_in.install("refuse")
    assert openmodelica.find().executable == on_path
    monkeypatch.setenv("OPENMODELICAHOME", str(stand_in.home))
    assert openmodelica.find().executable == at_home


@pytest.mark.parametrize("seconds", ["0", "-1", "nan", "inf", "soon"])
def test_a_senseless_time_limit_is_refused_by_name(stand_in, monkeypatch, seconds):
    stand_in.install("refuse")
    monkeypatch.setenv("ZOH_OMC_TIMEOUT", seconds)
    with pytest.raises(InputError, match=r"^ZOH_OMC_TIMEOUT: "):
        build()


def test_asking_for_a_missing_omc_says_how_to_install_it(no_omc, zoh):
    outcome = zoh(*BUILD)
    assert outcome.status == 2
    assert "zoh install openmodelica" in outcome.err


def test_with_auto_the_embedded_compiler_stands_in_and_says_so(stand_in):
    stand_in.install("refuse", "Error: Too hard for me.")
    made = compile_fmu(TANKS, compiler="auto")
    assert made.compiler == "embedded"
    assert "Too hard for me" in made.warnings[0]


def test_a_refusal_is_kept_so_that_omc_is_not_asked_again(stand_in):
    stand_in.install("refuse", "Error: Too hard for me.")
    for _ in range(2):
        (stand_in.home / "started").unlink(missing_ok=True)
        with pytest.raises(InputError, match="Too hard for me"):
            build()
    assert not (stand_in.home / "started").exists()
