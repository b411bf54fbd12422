"""One job for omc: load a class with all that it needs, and make one call on it.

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
from orchestrator.errors import RunError
from orchestrator.sources.library import Node
from orchestrator.sources.source import Found

_SCRIPT, _RESULT, _MESSAGES = "job.mos", "result.txt", "messages.txt"
_WRAPPER = "ZohModified"
# Enumerations are given by number: their types often have no name that a modifier could use.
_NUMBERED = "--allowNonStandardModelica=nonStdIntegersAsEnumeration"


class Answer(NamedTuple):
    text: str
    warnings: list[Message]


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a private folder for one job."""
    with TemporaryDirectory(prefix="zoh-omc-", ignore_cleanup_errors=True) as scratch:
        yield Path(scratch)


def identifier(found: Found) -> str:
    """Return the class's own name, cut down to what is safe in C, in a shell and in a file name."""
    return re.sub(r"\W", "", found.span.path[-1], flags=re.ASCII).lstrip("0123456789")[:40] or "M"


def run(
    found: Found, values: Mapping[str, Any], call: str, flags: Sequence[str], folder: Path
) -> Answer:
    """Return what `call` gives, with the class, modified by the values, for its `{}`."""
    # Imported here, since a run from the cache needs no psutil.
    from orchestrator.compilers.openmodelica.process import supervise, time_limit

    omc = require().executable
    script = _script(found, values, call, flags, folder)
    (folder / _SCRIPT).write_text(script, encoding="utf-8", errors="replace", newline="\n")
    client = Path(__file__).with_name("client.py")
    ending = supervise([sys.executable, "-P", client, omc, _SCRIPT], folder, time_limit())
    if ending.status or not (folder / _MESSAGES).exists():
        raise _crash(ending.status, ending.output, found.name)
    result = _read(folder / _RESULT)
    messages = parse_messages(_read(folder / _MESSAGES))
    if not result:
        raise failure(messages, found.name)
    return Answer(result, warnings_in(messages))


def _script(
    found: Found, values: Mapping[str, Any], call: str, flags: Sequence[str], folder: Path
) -> str:
    name, loads = found.name, _loads(found, folder)
    if values:
        own = identifier(found) + "_"  # the sign keeps it from being a keyword
        extension = f"extends .{name}({modifiers(values)});"
        text = f"package {_WRAPPER} model {own} {found.span.description} {extension} end {own};"
        loads.append(_load(f"{text} end {_WRAPPER};", "<values>", folder / "values.mo"))
        name, flags = f"{_WRAPPER}.{own}", [*flags, _NUMBERED]
    lines = [
        "echo(false);",
        f"setModelicaPath({quoted(_modelica_path())});",
        *(f"setCommandLineOptions({quoted(flag)});" for flag in flags),
        "zohLoaded := true;",
        *(f"zohLoaded := {load} and zohLoaded;" for load in loads),
        'zohResult := "";',
        f"if zohLoaded then zohResult := {call.replace('{}', name, 1)}; end if;",
        "zohMessages := getErrorString();",  # as an argument, it would be evaluated twice
        f'writeFile("{_RESULT}", zohResult);',
        f'writeFile("{_MESSAGES}", zohMessages);',  # last: it marks the job as finished
    ]
    return "\n".join(lines) + "\n"


def _loads(found: Found, folder: Path) -> list[str]:
    """Return calls that load exactly the files that the class's digest covers, under their names.

    The top level comes first and again, so that `uses` loads only libraries that are not here.
    """
    first, second = [], []
    for number, (path, node) in enumerate(found.top.walk()):
        if path:
            origin = node.file.absolute().as_posix() if node.file else "<within>"
            staged = (_placed(path, node), origin, folder / f"{number}.mo")
            if len(path) == 1:
                first.append(_load(*staged))
            second.append(_load(*staged, uses=len(path) == 1))
    return first + second


def _placed(path: tuple[str, ...], node: Node) -> str:
    """Return a file's text with the `within` clause of its place, and its lines where they were."""
    within = f"within {'.'.join(path[:-1])};"
    if node.file is None:
        return f"{within} package {path[-1]} end {path[-1]};"
    if node.outline.within == path[:-1]:
        return node.text
    start = node.outline.start
    return within + "\n" * node.text.count("\n", 0, start) + node.text[start:]


def _load(text: str, origin: str, file: Path, *, uses: bool = False) -> str:
    file.write_text(text, encoding="utf-8", errors="replace", newline="\n")
    return f'loadString(readFile("{file.name}"), {quoted(origin)}, uses={str(uses).lower()})'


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
