"""An object that lives in a process of its own, so that its crash or hang can be reported."""

import json
import mmap
import multiprocessing
import os
import secrets
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, Self

from orchestrator.board import Board
from orchestrator.errors import INTERRUPTED

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 2.0
# Until the child can tidy up after Ctrl-C, it dies of it without a traceback.
_BOOT = (
    "import json, signal, sys; signal.signal(signal.SIGINT, signal.SIG_DFL); "
    "sys.path[:] = json.loads(sys.argv[1]); "
    "from orchestrator.runs.processes.sandbox_child import serve; serve(*sys.argv[2:])"
)


class Died(Exception):
    """The process is gone. The message is a predicate, such as "crashed (SIGSEGV)"."""

    def __init__(self, what: str, *, by_itself: bool) -> None:
        super().__init__(what)
        self.by_itself = by_itself


class Sandbox:
    """Holds `factory(board, send, *arguments)`, with `factory` named as "module:Class".

    The process starts at once, and again when a call finds that the last one has died.
    """

    def __init__(self, factory: str, *arguments: object, threads: int | None = None) -> None:
        limits = dict.fromkeys(_THREAD_LIMITS, str(threads)) if threads else {}
        self._environment = {**os.environ, **limits}
        self._factory, self._arguments = factory, arguments
        if sys.platform == "win32":
            self._memory_name = f"zoh-{secrets.token_hex(16)}"
            memory = mmap.mmap(-1, Board.SIZE, self._memory_name)
        else:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            self._file.truncate(Board.SIZE)
            self._memory_name = str(self._file.fileno())
            memory = mmap.mmap(self._file.fileno(), Board.SIZE)
        self.board = Board(memory)
        self._greeted = False
        self._launch()

    @property
    def warm(self) -> bool:
        """Whether the process is alive, and has had a call."""
        return self._greeted and self._process.poll() is None

    def post(self, method: str, *arguments: object) -> None:
        """Begin a call."""
        import cloudpickle  # not before the process is on its way

        if self._connection.closed or self._process.poll() is not None:
            self._reap()
            self._launch()
        with suppress(OSError):  # it has just died, which `wait` will find
            if not self._greeted:
                self._connection.send_bytes(cloudpickle.dumps(self._arguments))
                self._greeted = True
            self._connection.send_bytes(cloudpickle.dumps((method, arguments)))

    def wait(self, receive: Callable[[Any], None], verdict: Callable[[], str | None]) -> Any:
        """Return the call's result, or raise what it raised, or Died.

        `receive` gets what the object sends. `verdict` is asked often whether to end the process.
        """
        while not (what := verdict()):
            try:
                if not self._connection.poll(_POLL_SECONDS):
                    if self._process.poll() is None:
                        continue
                    break
                kind, payload = self._connection.recv()
            except (EOFError, OSError):
                break
            if kind == "message":
                receive(payload)
            elif kind == "error":
                raise payload
            else:
                return payload
        self._stop(receive, gently=what in (None, INTERRUPTED))
        raise Died(what or _fate(self._process.returncode), by_itself=not what)

    def hang_up(self) -> None:
        """Let the process end, without waiting for it."""
        self._connection.close()

    def close(self) -> None:
        """End the process."""
        self._reap()
        if sys.platform != "win32":
            self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _launch(self) -> None:
        self._connection: Connection
        self._connection, theirs = multiprocessing.Pipe()  # type: ignore[assignment,unused-ignore]
        handle = theirs.fileno()
        passing: dict[str, Any]
        if sys.platform == "win32":
            os.set_handle_inheritable(handle, True)
            handles = subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})
            passing = {"startupinfo": handles}
        else:
            passing = {"pass_fds": (handle, self._file.fileno())}
        words = (
            json.dumps(list(map(str, sys.path))),
            str(handle),
            self._memory_name,
            str(os.getpid()),
            self._factory,
        )
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-Puc", _BOOT, *words], env=self._environment, **passing
            )
        self._greeted = False

    def _stop(self, receive: Callable[[Any], None], *, gently: bool) -> None:
        """End the process, and take in all that it had sent, so that no row is lost."""
        if not gently:
            self._process.kill()
        elif sys.platform != "win32":  # there, Ctrl-C has reached the whole console
            self._process.send_signal(signal.SIGINT)
        for _ in range(2):
            with suppress(EOFError, OSError):
                while self._connection.poll(_GRACE_SECONDS / 2):
                    kind, payload = self._connection.recv()
                    if kind == "message":
                        receive(payload)
                self._process.kill()
        self._reap()

    def _reap(self) -> None:
        self._connection.close()
        try:
            self._process.wait(_GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


def _fate(status: int) -> str:
    if status == -signal.SIGINT:
        return INTERRUPTED
    if status >= 0:
        return f"ended its process, with exit status {status}"
    name = next((each.name for each in signal.Signals if each == -status), f"signal {-status}")
    return f"was killed ({name})" if name in ("SIGKILL", "SIGTERM") else f"crashed ({name})"
