"""A process that has omc run one script: `python client.py OMC SCRIPT`.

OMPython waits for ever for a dead or hung omc, so it runs here, where it can be ended. This
process also ends omc when zoh itself is killed. It imports nothing of zoh's, to start quickly.
"""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

import psutil

_ending = threading.Lock()


def main(omc: Path, script: str) -> NoReturn:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if _can_serve(omc):
        _run_through_ompython(omc, script)
    _leave(subprocess.call([omc, "--locale=C", script], stdin=subprocess.DEVNULL))


def _can_serve(omc: Path) -> bool:
    """omc refuses to be a server for root, and OMPython only starts one that is in a `bin`."""
    root = sys.platform != "win32" and os.geteuid() == 0
    return omc.parent.name == "bin" and not root


def _run_through_ompython(omc: Path, script: str) -> NoReturn:
    from OMPython import OMCSessionLocal, OMSessionException

    threading.Thread(target=_end_with_omc, daemon=True).start()
    try:
        session = OMCSessionLocal(omhome=omc.parent.parent)
        reply = session.sendExpression(f'runScript("{script}")', parsed=False)
        sys.stdout.buffer.write(reply.encode())
    except OMSessionException as error:
        print(error)
        _leave(1)
    _leave(0)


def _end_with_parent() -> None:
    """Once zoh is gone, do the clearing up that it would have done."""
    os.read(sys.stdin.fileno(), 1)
    _end_children()
    if Path.cwd().name.startswith("zoh-omc-"):
        shutil.rmtree(Path.cwd(), ignore_errors=True)
    if sys.platform != "win32" and os.getpgrp() == os.getpid():
        os.killpg(0, signal.SIGKILL)
    os._exit(1)


def _end_with_omc() -> None:
    # Until OMPython has opened its log, a child may be a helper of some import and not omc.
    while not (logs := list(Path().glob("openmodelica.*.log"))) or not (omc := _child()):
        time.sleep(0.02)
    status = omc.wait()
    with suppress(OSError):
        sys.stdout.buffer.write(logs[0].read_bytes()[-2000:])
    _leave(int(status or 1))


def _child() -> psutil.Process | None:
    return next(iter(psutil.Process().children()), None)


def _end_children() -> None:
    # Never released: the other threads see omc die of this, and must not take it for a crash.
    _ending.acquire()
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()


def _leave(status: int) -> NoReturn:
    """Exit at once: OMPython's finaliser would wait for omc. A signal N becomes 128 + N."""
    _end_children()
    sys.stdout.flush()
    os._exit(status if status >= 0 else 128 - status)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
