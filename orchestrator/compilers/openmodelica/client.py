"""A process that has omc run one script: `python client.py OMC SCRIPT`.

It ends omc, and clears up, when zoh itself is killed. It imports nothing of zoh's.
"""

import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

_ending = threading.Lock()


def main(omc: str, script: str) -> None:
    process = subprocess.Popen([omc, "--locale=C", script], stdin=subprocess.DEVNULL)
    watcher = threading.Thread(target=_end_with_parent, args=[process], daemon=True)
    watcher.start()
    status = process.wait()
    with _ending:
        os._exit(status if status >= 0 else 128 - status)


def _end_with_parent(process: "subprocess.Popen[bytes]") -> None:
    os.read(sys.stdin.fileno(), 1)
    with _ending:
        process.kill()
        if Path.cwd().name.startswith("zoh-omc-"):
            shutil.rmtree(Path.cwd(), ignore_errors=True)
        if sys.platform != "win32" and os.getpgrp() == os.getpid():
            os.killpg(0, signal.SIGKILL)
        os._exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
