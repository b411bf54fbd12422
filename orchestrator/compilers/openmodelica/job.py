"""One job for omc: load a class with all that it needs, flatten it, and translate it to C.

A job is a script in a scratch folder. Users' text is read from numbered files, so that the script
holds only checked names and quoted paths.
"""

import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

from orchestrator.compilers.openmodelica.budget import Budget
from orchestrator.compilers.openmodelica.diagnostics import failure, parse_messages, warnings_in
from orchestrator.compilers.openmodelica.installation import require
from orchestrator.compilers.openmodelica.process import supervise, time_limit
from orchestrator.compilers.openmodelica.staging import Stage
from orchestrator.errors import RunError, ZohError, located
from orchestrator.sources.source import Found

_SCRIPT, _MESSAGES, _FLAT = "job.mos", "messages.txt", "flat.txt"
_OWN = (_SCRIPT, _MESSAGES, _FLAT)
# Enumerations are given by number: their types often have no name that a modifier could use.
_ALWAYS = "--allowNonStandardModelica=nonStdIntegersAsEnumeration --numProcs=1"
_FLATTENING = "--baseModelica --baseModelicaOptions=scalarize"
# Without aliases for outputs, the equations are those that omc's simulator has.
_TRANSLATING = "--fmiFilter=none --preOptModules-=introduceOutputAliases"
# resolveLoops adds up linear equations as if each coefficient were 1 or -1, and gets a wrong answer
# where one is not. It is on only where omc is otherwise left with a singular loop.
_UNRESOLVED, _SINGULAR = ",resolveLoops", "might be structurally or numerically singular"
# The standard library leaves this one function to each tool.
_LOAD_RESOURCE = """within ModelicaServices.ExternalReferences;
function loadResource
  input String uri;
  output String fileReference;
algorithm
  fileReference := OpenModelica.Scripting.uriToFilename(uri);
  annotation(__OpenModelica_EarlyInline = true);
end loadResource;"""


@dataclass(frozen=True)
class Translation:
    """What omc has made of a class."""

    flat: str
    """Base Modelica; empty if omc could not write it."""
    sources: Path
    """The folder of C files, beside which stands modelDescription.xml."""
    warnings: tuple[str, ...]
    failure: ZohError | None = None
    """Why there is no C, though there may be a flat form."""


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a private folder for one job."""
    with TemporaryDirectory(prefix="zoh-omc-", ignore_cleanup_errors=True) as scratch:
        yield Path(scratch)


def translate(found: Found, modifiers: str, files: dict[str, Path], folder: Path) -> Translation:
    """Translate the class with these modifiers. omc may read the `files` by their names."""
    _copy(files, folder)
    made = _translated(found, modifiers, folder, _TRANSLATING + _UNRESOLVED)
    if _SINGULAR not in _read(folder / _MESSAGES):
        return made
    _copy(files, again := Path(mkdtemp(dir=folder)))
    return _translated(found, modifiers, again, _TRANSLATING)


def _translated(found: Found, modifiers: str, folder: Path, options: str) -> Translation:
    omc, stage = require().executable, Stage(folder)
    script = _script(found, modifiers, stage, options)
    (folder / _SCRIPT).write_text(script, encoding="utf-8", errors="replace", newline="\n")
    command = [sys.executable, "-IS", str(Path(__file__).with_name("client.py")), str(omc), _SCRIPT]
    size = sum(len(node.text) for _, node in found.top.walk())
    with located(found.name):
        ending = supervise(command, folder, time_limit(), Budget(size, folder / _FLAT))
    if ending.status or not (folder / _MESSAGES).exists():
        raise _crash(ending.status, ending.output, found.name)
    messages = parse_messages(stage.with_true_paths(_read(folder / _MESSAGES)))
    flat = _read(folder / _FLAT).replace("ZohValues.", "")
    if not (made := [*folder.glob("*.fmutmp/sources/Makefile.in")]) or "done" not in ending.output:
        return Translation(flat, folder, (), failure(messages, found))
    return Translation(flat, made[0].parent, tuple(map(str, warnings_in(messages))))


def _script(found: Found, modifiers: str, stage: Stage, options: str) -> str:
    name, loads = found.name, stage.tree(found.top)
    if "ModelicaServices" in found.top.children:
        loads.append(stage.text(_LOAD_RESOURCE))
    if modifiers:  # under its own name, from which noise blocks take their seeds
        last = found.span.path[-1]
        text = f"model {last} {found.span.description} extends .{name}({modifiers}); end {last};"
        loads.append(stage.text(f"package ZohValues {text} end ZohValues;"))
        name = f"ZohValues.{last}"
    translation = f'translateModelFMU({name}, version="2.0", fmuType="me", fileNamePrefix="M")'
    lines = [
        'echo(false); setModelicaPath("."); zohText := "";',  # so that it does not go online
        f'setCommandLineOptions("{_ALWAYS} {_FLATTENING}");',
        # In one statement: before each, omc goes over all that it has loaded.
        "zohOk := min({" + ",\n".join(loads) + "});",
        f"if zohOk then zohText := instantiateModel({name}); end if;",
        f'writeFile("{_FLAT}", zohText);',
        f'clearCommandLineOptions(); setCommandLineOptions("{_ALWAYS} {options}");',
        f"if zohOk then zohOk := {translation}; end if;",
        'if zohOk then print("done"); end if;',
        "zohText := getErrorString();",  # as an argument of writeFile, it would lose the messages
        f'writeFile("{_MESSAGES}", zohText);',  # last: it marks the job as finished
    ]
    return "\n".join(lines) + "\n"


def _copy(files: dict[str, Path], folder: Path) -> None:
    for name, file in files.items():
        if not Path(name).is_absolute() and ".." not in Path(name).parts and name not in _OWN:
            with suppress(OSError):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, folder / name)


def _read(file: Path) -> str:
    return file.read_text(encoding="utf-8", errors="replace") if file.exists() else ""


def _crash(status: int, output: str, model: str) -> RunError:
    how = f"with status {status}"
    if 128 < status < 160:
        how = f"on signal {status - 128}"
    return RunError(
        f"omc stopped {how} before it had finished.\n{output}".rstrip(),
        place=model,
        fix="Check the installation with `zoh doctor`, or use `--compiler embedded`.",
    )
