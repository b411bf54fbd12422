"""Looks at everything that zoh needs or can use, and tries what can be tried in a moment."""

import os
import platform
import re
import shutil
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory
from textwrap import wrap
from typing import Literal

from orchestrator import cache
from orchestrator.compilers import openmodelica, toolchain
from orchestrator.compilers.choice import choose
from orchestrator.errors import ZohError, describe_exception
from orchestrator.runs.plugins.loading import GROUP
from orchestrator.sources.library import classes_in
from orchestrator.sources.top_level import (
    STAND_IN,
    openmodelica_libraries,
    own_libraries,
    top_level,
)
from orchestrator.version import __version__

_INDENT = " " * 27
_C_COMPILERS = {
    "linux": "Install gcc (`apt install gcc`, `dnf install gcc`)",
    "darwin": "Run `xcode-select --install`",
}


@dataclass(frozen=True)
class Finding:
    """One line of the report. What is "absent" is optional; a "PROBLEM" makes something fail."""

    verdict: Literal["ok", "absent", "PROBLEM"]
    text: str
    fix: str = ""


def report() -> Iterator[str]:
    """Yield the report's lines, each as soon as it is known."""
    problems = 0
    for topic, check in _CHECKS.items():
        for finding in _findings(check):
            problems += finding.verdict == "PROBLEM"
            first, *rest = [*finding.text.splitlines(), *finding.fix.splitlines()]
            yield f"{finding.verdict:9}{topic:18}{first}"
            yield from (_INDENT + line for line in rest)
    yield ""
    yield f"{problems} problem{'s' * (problems > 1)} to mend." if problems else "zoh is ready."


def _findings(check: Callable[[], Iterator[Finding]]) -> Iterator[Finding]:
    try:
        yield from check()
    except ZohError as error:
        yield Finding("PROBLEM", str(error))
    except OSError as error:
        yield Finding("PROBLEM", f"{error.filename}: {error.strerror}.")


def _listed(names: list[str]) -> str:
    """Return a wrapped list, in which no name is parted from its version."""
    joined = ", ".join(name.replace(" ", "\0") for name in names)
    return "\n".join(wrap(joined, 72, break_on_hyphens=False)).replace("\0", " ")


def _version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def _zoh() -> Iterator[Finding]:
    yield Finding("ok", f"{__version__}, in {Path(__file__).parents[1]}")


def _python() -> Iterator[Finding]:
    machine = f"{platform.system()} {platform.machine()}"
    yield Finding("ok", f"{platform.python_version()} on {machine}, {sys.executable}")


def _libraries() -> Iterator[Finding]:
    if _version("zoh") is None:
        yield Finding("PROBLEM", "zoh is not installed.", "Run `pip install .` in its folder.")
        return
    needed = [each for each in metadata.requires("zoh") or () if "extra ==" not in each]
    versions = {each: _version(_distribution(each)) for each in needed}
    found = [f"{_distribution(each)} {version}" for each, version in versions.items() if version]
    yield Finding("ok", _listed(found) or "none")
    for each, version in versions.items():
        pinned = each.partition("==")[2]
        if version is None or (pinned and version != pinned):
            what = f"is {version}, not {pinned}" if version else "is missing"
            yield Finding(
                "PROBLEM", f"{_distribution(each)} {what}.", f'Run `pip install "{each}"`.'
            )


def _distribution(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement)[0]


def _c_compiler() -> Iterator[Finding]:
    if (found := toolchain.find()) is None:
        system = _C_COMPILERS.get(sys.platform)
        fix = f"{system}, or `pip install ziglang`." if system else "Run `pip install ziglang`."
        yield Finding("PROBLEM", "not found, and the embedded compiler needs one.", fix)
        return
    with TemporaryDirectory() as scratch:
        source = Path(scratch, "trial.c")
        source.write_text("#include <math.h>\ndouble f(double x) { return exp(x); }\n")
        found.link([source], Path(scratch, "trial.so"))
    yield Finding("ok", f"{found.name}, which builds a trial library")


def _ziglang() -> Iterator[Finding]:
    if version := _version("ziglang"):
        yield Finding("ok", f"{version}, for FMUs for other platforms")
    else:
        yield Finding("absent", "not found; `--platform` needs it.", "Run `pip install ziglang`.")


def _openmodelica() -> Iterator[Finding]:
    home = os.environ.get("OPENMODELICAHOME")
    found = openmodelica.find()
    if home and not (found and found.executable.is_relative_to(Path(home).absolute())):
        yield Finding(
            "PROBLEM", f"OPENMODELICAHOME is {home}, which has no bin/omc.", "Correct it."
        )
    if found is None:
        yield Finding("absent", "omc not found; it is optional.", openmodelica.HOW_TO_INSTALL)
        return
    yield Finding("ok", f"omc {found.version}, {found.executable}")


def _choice() -> Iterator[Finding]:
    if (chosen := choose(None)) == "openmodelica":
        openmodelica.require()
    yield Finding("ok", f"{chosen} (ZOH_COMPILER is {os.environ.get('ZOH_COMPILER') or 'not set'})")


def _modelica_path() -> Iterator[Finding]:
    entries = [each for each in os.environ.get("MODELICAPATH", "").split(os.pathsep) if each]
    if top_level(()).unread["Modelica"] == STAND_IN:
        yield Finding("absent", "the standard library.", "Run `zoh libraries add Modelica`.")
    for folder in (own_libraries(), *openmodelica_libraries()):
        if names := sorted(classes_in(folder)):
            yield Finding("ok", f"{folder}:\n{_listed(names)}")
    for folder in map(Path, entries):
        if (folder / "package.mo").is_file() or (folder.suffix == ".mo" and folder.is_file()):
            yield Finding("ok", f"{folder}")
        elif names := sorted(classes_in(folder)):
            yield Finding("ok", f"{folder}:\n{_listed(names)}")
        else:
            what = "holds no Modelica library" if folder.exists() else "does not exist"
            yield Finding("PROBLEM", f"{folder} {what}.", "Correct MODELICAPATH.")


def _cache() -> Iterator[Finding]:
    with TemporaryDirectory() as scratch:  # its name is a key that no entry has yet
        trial = cache.entry("trials", cache.key(scratch), lambda folder: None).path
    shutil.rmtree(trial.parent, ignore_errors=True)
    megabytes = cache.size() / 1e6
    yield Finding("ok", f"{cache.folder()}, {megabytes:,.0f} MB; ZOH_CACHE moves it")


def _controllers() -> Iterator[Finding]:
    working: dict[str, list[str]] = {}
    for point in sorted(metadata.entry_points(group=GROUP), key=lambda each: each.name):
        owner = point.dist.name if point.dist else "elsewhere"
        try:
            point.load()
        except (Exception, SystemExit) as error:  # a plug-in's import may raise anything
            text = f"{point.name} cannot be loaded: {describe_exception(error)}"
            yield Finding("PROBLEM", text, f"Install {owner} again, or remove it.")
        else:
            working.setdefault(owner, []).append(point.name)
    for owner, names in working.items():
        yield Finding("ok", f"from {owner}:\n{_listed(names)}")


_CHECKS: dict[str, Callable[[], Iterator[Finding]]] = {
    "zoh": _zoh,
    "Python": _python,
    "libraries": _libraries,
    "C compiler": _c_compiler,
    "ziglang": _ziglang,
    "OpenModelica": _openmodelica,
    "Modelica compiler": _choice,
    "MODELICAPATH": _modelica_path,
    "build cache": _cache,
    "controllers": _controllers,
}
