"""The Python process of an FMU that hosts a plug-in: `python -m orchestrator.export.host`.

Numbers are doubles. The FMU sends the plug-in's size and bytes, and then for each sample the time,
measurements, setpoints and last moves. Each is answered by a verdict, a text's size and that text;
a sample that did not fail, by its moves too.
"""

import os
import pickle
import signal
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from orchestrator.errors import RunError, ZohError, describe_exception
from orchestrator.master.control import checked_moves
from orchestrator.plugin import Controller, Sample, Task
from orchestrator.version import __version__

SOLVED, NOT_SOLVED, FAILED = range(3)

_LONGEST_TEXT = 1800


def serve(requests: BinaryIO, answers: BinaryIO, folder: Path) -> None:
    """Answer until the FMU hangs up, or the controller fails."""

    def numbers(count: int) -> np.ndarray:
        if len(data := requests.read(8 * count)) < 8 * count:
            raise EOFError
        return np.frombuffer(data).copy()

    def answer(verdict: int, text: str = "", moves: object = ()) -> None:
        data = text.encode(errors="replace")[:_LONGEST_TEXT]
        head = np.array([verdict, len(data)], dtype=float)
        answers.write(head.tobytes() + data + np.array(moves, dtype=float).tobytes())
        answers.flush()

    controller = None
    try:
        task, controller = _build(requests.read(int(numbers(1)[0])), folder)
        answer(SOLVED)
        journal, measured, told = controller._journal, len(task.measure), 0
        while True:
            time, *parts = np.split(
                numbers(1 + 2 * measured + len(task.actuate)), [1, 1 + measured, 1 + 2 * measured]
            )
            moves = checked_moves(controller.step(Sample(float(time[0]), *parts)), task.actuate)
            news = "\n".join(list(journal.warnings)[told:])
            answer(NOT_SOLVED if journal.failure else SOLVED, news, moves)
            journal.failure, told = "", len(journal.warnings)
    except (EOFError, ConnectionError):
        pass
    except (Exception, SystemExit) as error:
        cause = error if isinstance(error, ZohError) else f"it raised {describe_exception(error)}"
        answer(FAILED, f"the controller failed: {cause}")
    finally:
        if controller is not None:
            controller.close()


def _build(payload: bytes, folder: Path) -> tuple[Task, Controller]:
    version, _, pickled = payload.partition(b"\n")
    if version.decode() != __version__:
        raise RunError(
            f"it was exported by zoh {version.decode()}, and {sys.executable} has {__version__}.",
            fix="Set ZOH_PYTHON to a Python with that version, or export it again.",
        )
    return pickle.loads(pickled).build(folder)


def main() -> None:
    """Keep the pipes for the FMU, so that a plug-in may print."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the host's to act on
    with (
        suppress(ConnectionError),
        os.fdopen(os.dup(0), "rb") as requests,
        os.fdopen(os.dup(1), "wb") as answers,
        tempfile.TemporaryDirectory(prefix="zoh-") as folder,
    ):
        with suppress(OSError):  # a host with no console has no standard error
            os.dup2(2, 1)
        sys.stdout = sys.stderr
        serve(requests, answers, Path(folder))


if __name__ == "__main__":
    main()
