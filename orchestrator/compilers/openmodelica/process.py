"""Running omc so that it cannot hang zoh, and so that nothing it starts outlives the call."""

import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import psutil

from orchestrator.compilers.openmodelica.budget import Budget
from orchestrator.errors import InputError, RunError

TIME_LIMIT = 1800.0
"""Seconds for one job, unless ZOH_OMC_TIMEOUT says otherwise."""
STALL_LIMIT = 60.0
"""Seconds in which neither omc nor a tool that it started uses any processor time."""
MAX_LOG_BYTES = 64 << 20
_POLL = 0.25
_TAIL_BYTES = 4000
_TAIL_LINES = 15


@dataclass(frozen=True)
class Ending:
    """How a process ended by itself."""

    status: int
    """Negative for a signal."""
    output: str
    """The last lines that it printed."""


def time_limit() -> float:
    """Return the seconds that one job may take."""
    text = os.environ.get("ZOH_OMC_TIMEOUT") or str(TIME_LIMIT)
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise InputError(
        f'"{text}" is not a positive number of seconds.',
        place="ZOH_OMC_TIMEOUT",
        fix=f"Correct it, or unset it for {TIME_LIMIT:g} s.",
    )


def supervise(
    command: Sequence[str | Path], folder: Path, limit: float, budget: Budget | None = None
) -> Ending:
    """Run a command in a scratch folder, which takes its temporary files too."""
    environment = os.environ | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(folder))
    environment.pop("OPENMODELICAHOME", None)  # omc finds its own, and this may be another's
    # Its garbage collector would take most of the time of loading a library, on every core.
    environment = {"GC_INITIAL_HEAP_SIZE": "600M", "GC_MARKERS": "1"} | environment
    with (folder / "output.log").open("a+b") as log:
        try:
            process = subprocess.Popen(
                command,
                cwd=folder,
                env=environment,
                stdin=subprocess.PIPE,  # never written: its closing tells of zoh's own death
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        except OSError as error:
            raise RunError(
                f"cannot be started: {error.strerror or error}.",
                place=str(command[0]),
                fix="Install OpenModelica again, or use `--compiler embedded`.",
            ) from error
        with process:
            try:
                _wait(process, log, limit, budget)
            finally:
                _end(process)
        return Ending(process.returncode, _tail(log))


def _wait(
    process: subprocess.Popen[bytes], log: BinaryIO, limit: float, budget: Budget | None
) -> None:
    # Polls are counted in place of clock time, so that a laptop's sleep is not taken for a hang.
    idle, used = 0.0, dict[int, float]()
    for _ in range(math.ceil(limit / _POLL)):
        with suppress(subprocess.TimeoutExpired):
            process.wait(_POLL)
            return
        before, used = used, _activity(process.pid)
        idle = idle + _POLL if used == before else 0.0
        if budget:
            budget.check(*_cost(process.pid))
        if idle >= STALL_LIMIT:
            raise _ended(f"did nothing for {STALL_LIMIT:g} s", log)
        if os.fstat(log.fileno()).st_size > MAX_LOG_BYTES:
            raise _ended(f"printed more than {MAX_LOG_BYTES:,} bytes", log)
    raise _ended(f"did not finish in {limit:g} s", log, "Allow more with ZOH_OMC_TIMEOUT")


def _ended(why: str, log: BinaryIO, fix: str = "Check the installation") -> RunError:
    return RunError(
        f"omc {why}, and was ended.\n{_tail(log)}".rstrip(),
        fix=f"{fix}, or use `--compiler embedded`.",
    )


def _family(pid: int) -> list[psutil.Process]:
    with suppress(psutil.Error):
        head = psutil.Process(pid)
        return [head, *head.children(recursive=True)]
    return []


def _activity(pid: int) -> dict[int, float]:
    """Return the seconds used by each process of a family, coarsely: an idle one ticks a little.

    On Linux, one that is waiting for its turn on a crowded machine gives a new value each time.
    """
    times = {}
    for member in _family(pid):
        with suppress(psutil.Error):
            ready = psutil.LINUX and member.status() == psutil.STATUS_RUNNING
            times[member.pid] = time.monotonic() if ready else round(sum(member.cpu_times()[:4]), 1)
    return times


def _cost(pid: int) -> tuple[float, int]:
    """Return the processor time and the memory that a family has taken."""
    seconds, memory = 0.0, 0
    for member in _family(pid):
        with suppress(psutil.Error):
            seconds += sum(member.cpu_times()[:2])
            memory += member.memory_info().rss
    return seconds, memory


def _end(process: subprocess.Popen[bytes]) -> None:
    family = _family(process.pid) if process.returncode is None else []
    if sys.platform != "win32":
        # The group also holds the orphans of a crashed omc, such as make and the C compiler.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    for member in family:
        with suppress(psutil.Error):
            member.kill()


def _tail(log: BinaryIO) -> str:
    log.seek(max(0, os.fstat(log.fileno()).st_size - _TAIL_BYTES))
    lines = log.read(_TAIL_BYTES).decode(errors="replace").strip().splitlines()
    return "\n".join(lines[-_TAIL_LINES:])
