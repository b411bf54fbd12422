"""A stand-in for omc, which is no compiler: it only fails, in the way that STAND_IN names."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

RECORD = Path(os.environ["STAND_IN_RECORD"])
BEHAVIOUR = os.environ["STAND_IN"]


def note(pid):
    with (RECORD / "pids").open("a") as pids:
        print(pid, file=pids)


def misbehave():
    (RECORD / "folder").write_text(str(Path.cwd()))
    note(subprocess.Popen(["sleep", "600"]).pid)  # as omc starts make
    (RECORD / "started").touch()
    if BEHAVIOUR == "crash":
        print("last words", flush=True)
        os.kill(os.getpid(), signal.SIGKILL)
    if BEHAVIOUR == "sleep":
        time.sleep(600)
    while BEHAVIOUR == "babble":
        print("x" * 10_000, flush=True)
        time.sleep(0.01)
    if BEHAVIOUR != "leave":
        print("done" if BEHAVIOUR == "boast" else "")
        Path("messages.txt").write_text(os.environ.get("STAND_IN_SAYS", ""), encoding="utf-8")


note(os.getpid())
if BEHAVIOUR == "broken":
    sys.exit("omc: error while loading shared libraries: libOpenModelicaCompiler.so")
elif BEHAVIOUR == "mute":
    time.sleep(600)
elif "--version" in sys.argv:
    print(os.environ.get("STAND_IN_VERSION", "OpenModelica 9.8.7"))
elif BEHAVIOUR == "stillborn":
    sys.exit("no server today")
else:
    misbehave()
