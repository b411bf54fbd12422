"""One job for omc: load a class with all that it needs, and make calls on it.

A job is a script in a scratch folder. Users' text is read from numbered files, so that the script
holds only checked names and quoted paths, and omc's shell commands hold neither.
"""

import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from orchestrator.compilers.openmodelica.diagnostics import (
    Message,
    failure,
    parse_messages,
    warnings_in,
)
from orchestrator.compilers.openmodelica.installation import library_folders, require
from orchestrator.compilers.openmodelica.modifiers import modifiers, quoted
from orchestrator.compilers.openmodelica.staging import Stage
from orchestrator.errors import RunError
from orchestrator.sources.source import Found

_SCRIPT, _MESSAGES = "job.mos", "messages.txt"
# Enumerations are given by number: their types often have no name that a modifier could use.
_NUMBERED = "--allowNonStandardModelica=nonStdIntegersAsEnumeration"


class Call(NamedTuple):
    """A function of omc's that takes a class and gives text."""

    function: str
    arguments: str = ""
    """What follows the class, from its comma on."""
    flags: tuple[str, ...] = ()
    """Compiler flags, which hold from this call on."""


class Answer(NamedTuple):
    texts: list[str]
    warnings: list[Message]


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a private folder for one job."""
    with TemporaryDirectory(prefix="zoh-omc-", ignore_cleanup_errors=True) as scratch:
        yield Path(scratch)


def identifier(found: Found) -> str:
    """Return the class's own name, cut down to what is safe in C, in a shell and in a file name."""
    return re.sub(r"\W", "", found.span.path[-1], flags=re.ASCII).lstrip("0123456789")[:40] or "M"


def run(found: Found, values: Mapping[str, Any], calls: Sequence[Call], folder: Path) -> Answer:
    """Return the text that each call gives for the class, modified by the values."""
    # Imported here, since a run from the cache needs no psutil.
    from orchestrator.compilers.openmodelica.process import supervise, time_limit

    omc, stage = require().executable, Stage(folder)
    script = _script(found, values, calls, stage)
    (folder / _SCRIPT).write_text(script, encoding="utf-8", errors="replace", newline="\n")
    client = Path(__file__).with_name("client.py")
    ending = supervise([sys.executable, "-P", client, omc, _SCRIPT], folder, time_limit())
    if ending.status or not (folder / _MESSAGES).exists():
        raise _crash(ending.status, ending.output, found.name)
    texts = [_read(folder / f"result{number}.txt") for number in range(len(calls))]
    messages = parse_messages(stage.with_true_paths(_read(folder / _MESSAGES)))
    if not all(texts):
        raise failure(messages, found.name)
    return Answer(texts, warnings_in(messages))


def _script(found: Found, values: Mapping[str, Any], calls: Sequence[Call], stage: Stage) -> str:
    lines = ["echo(false);", f"setModelicaPath({quoted(_modelica_path())});", "zohOk := true;"]
    name, loads = found.name, stage.tree(found.top)
    if values:
        name = f"{identifier(found)}_with_values"
        extension = f"extends .{found.name}({modifiers(values)});"
        loads.append(stage.text(f"model {name} {found.span.description} {extension} end {name};"))
        lines.append(f'setCommandLineOptions("{_NUMBERED}");')
    lines += [f"zohOk := {load} and zohOk;" for load in loads]
    for number, call in enumerate(calls):
        lines += [
            *(f'setCommandLineOptions("{flag}");' for flag in call.flags),
            'zohText := "";',
            f"if zohOk then zohText := {call.function}({name}{call.arguments}); end if;",
            f'writeFile("result{number}.txt", zohText);',
        ]
    lines += [
        "zohText := getErrorString();",  # as an argument of writeFile, it would lose the messages
        f'writeFile("{_MESSAGES}", zohText);',  # last: it marks the job as finished
    ]
    return "\n".join(lines) + "\n"


def _modelica_path() -> str:
    """Return omc's own library folders, spelt so that it does not go online for their index."""
    return os.pathsep.join(
        folder.as_posix() + ("" if (folder / "index.json").exists() else "/.")
        for folder in library_folders()
    )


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
