"""Runs rumoca apart from this process, so that a crash or a runaway ends in a message."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from math import inf, prod
from pathlib import Path

import psutil

from orchestrator.errors import InputError, located
from orchestrator.model.flat import Tree, check_size, unsupported
from orchestrator.model.rumoca.decoding import decoded
from orchestrator.model.rumoca.diagnosis import diagnose, refused_algorithms
from orchestrator.model.rumoca.disguises import restore
from orchestrator.model.rumoca.document import ROOT, Document
from orchestrator.model.rumoca.misreadings import check_reading
from orchestrator.sources.source import Found

MAX_FLATTEN_SECONDS = 600
MAX_FLATTEN_BYTES = 2_000_000_000
PATIENCE = 6.0
"""Seconds of processor time in which the flat form does not grow, and a function may be running."""


@dataclass(frozen=True)
class Flattened:
    """rumoca's flat form of a class, and the text that its spans point into."""

    tree: Tree
    document: Document


def flatten(found: Found, modifiers: str = "") -> Flattened:
    """Return the flat form of a class. `modifiers` reads as in Modelica: `(n = 5)`."""
    disguised: set[str] = set()
    document = Document(found, modifiers, disguised)
    tree, refusal = _answer(document), None
    while "error" in tree:
        refused = refused_algorithms(tree["error"], document)
        # A failure that a disguise brought about says nothing of the user's own words.
        if refusal is None or (tree["error"].startswith("todae") and not refused & disguised):
            refusal = diagnose(tree, document)
        if refused <= disguised:
            raise refusal
        disguised |= refused
        document = Document(found, modifiers, disguised)
        tree = _answer(document)
    if disguised:
        restore(tree)
    check_reading(tree, document)
    sizes = {name: prod(variable["dims"]) for name, variable in tree["variables"].items()}
    if sizes:
        largest = tree["variables"][max(sizes, key=sizes.__getitem__)]
        with located(document.word(largest["source_span"]).place):
            check_size([sum(sizes.values())])
    return Flattened(tree, document)


def _answer(document: Document) -> Tree:
    found, used = document.found, {word.file for word in document.words}
    nodes = [found.node, *(node for _, node in found.top.walk() if str(node.file) in used)]
    files = {str(node.file): node.text for node in nodes}
    request = json.dumps({"text": document.text, "model": ROOT, "files": files})
    return decoded(_ask(request.encode(), document).decode())


def _ask(request: bytes, document: Document) -> bytes:
    place, patience = document.head.place, inf
    if any(word.text == "function" for word in document.words):
        patience = PATIENCE * (1 + len(document.text) / 1e6)
    command = [sys.executable, "-P", str(Path(__file__).with_name("worker.py"))]
    environment = {name: value for name, value in os.environ.items() if name != "MODELICAPATH"}
    pipe, deadline = subprocess.PIPE, time.monotonic() + MAX_FLATTEN_SECONDS
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment) as worker:
        try:
            answer, log = _watch(worker, request, deadline, patience, place)
        finally:
            worker.kill()
    if not answer:
        last = log.decode(errors="replace").strip().rpartition("\n")[2]
        raise unsupported(f"this class: rumoca crashed on it ({last or worker.returncode})", place)
    return answer


def _watch(
    worker: "subprocess.Popen[bytes]", request: bytes, deadline: float, patience: float, place: str
) -> tuple[bytes, bytes]:
    assert worker.stdin is not None
    with suppress(OSError):  # a worker that died at once says why in its log
        worker.stdin.write(request + b"\n")
        worker.stdin.flush()
    peak, grown_at = 0, 0.0
    while time.monotonic() < deadline and (cost := _cost(worker.pid))[1] < MAX_FLATTEN_BYTES:
        if cost[1] > 1.05 * peak:
            grown_at, peak = cost
        if cost[0] > grown_at + patience:
            raise unsupported("a function that takes this long to evaluate", place)
        with suppress(subprocess.TimeoutExpired):
            return worker.communicate(timeout=0.05)
    raise InputError(
        f"flattening it takes more than {MAX_FLATTEN_SECONDS} s or "
        f"{MAX_FLATTEN_BYTES / 1e9:g} GB of memory.",
        place=place,
        fix="Make its arrays and loops smaller, or use --compiler openmodelica.",
    )


def _cost(pid: int) -> tuple[float, int]:
    """Return the processor time and the memory that the worker has taken."""
    try:
        worker = psutil.Process(pid)
        # On Windows, a virtual environment's python is a launcher of the real one.
        family = [worker, *worker.children()] if os.name == "nt" else [worker]
        seconds = sum(sum(process.cpu_times()[:2]) for process in family)
        return seconds, sum(process.memory_info().rss for process in family)
    except psutil.Error:
        return 0.0, 0
