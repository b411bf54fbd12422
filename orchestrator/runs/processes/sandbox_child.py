"""The child's side of a Sandbox."""

import gc
import mmap
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from multiprocessing import connection as connections
from pkgutil import resolve_name
from typing import Any

from orchestrator.board import Board
from orchestrator.errors import ZohError


def serve(handle: str, memory_name: str, parent: str, factory: str) -> None:
    """Build the object, and answer calls until the parent hangs up."""
    if sys.platform == "win32":
        connection = connections.PipeConnection(int(handle))
        board = Board(mmap.mmap(-1, Board.SIZE, memory_name))
    else:
        os.set_inheritable(int(handle), False)
        connection = connections.Connection(int(handle))
        board = Board(mmap.mmap(int(memory_name), Board.SIZE))
        threading.Thread(target=_follow, args=(int(parent),), daemon=True).start()
    signal.signal(signal.SIGINT, _interrupt_once)
    try:
        _answer(connection, board, factory)
    except (EOFError, ConnectionError):
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    except KeyboardInterrupt:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)


def _answer(connection: Any, board: Board, factory: str) -> None:
    gc.disable()  # importing makes many objects, and no garbage
    with suppress(Exception):  # met again below, where it can be reported
        resolve_name(factory)
    gc.freeze()
    gc.enable()
    greeting, held = connection.recv_bytes(), None
    while True:
        request = connection.recv_bytes()
        try:
            if held is None:
                arguments = pickle.loads(greeting)
                held = resolve_name(factory)(
                    board, lambda message: connection.send(("message", message)), *arguments
                )
            method, arguments = pickle.loads(request)
            reply = "result", getattr(held, method)(*arguments)
        except Exception as error:
            reply = "error", _portable(error)
        connection.send(reply)


def _portable(error: Exception) -> Exception:
    """A traceback does not pickle, so it travels as a note."""
    sent = (
        error if isinstance(error, ZohError) else RuntimeError(f"{type(error).__name__}: {error}")
    )
    sent.add_note("".join(traceback.format_exception(error)))
    return sent


def _interrupt_once(number: int, frame: object) -> None:
    # The terminal and the parent both pass Ctrl-C on; the second must not stop the tidying up.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    raise KeyboardInterrupt


def _follow(parent: int) -> None:
    """Do not outlive the parent, even inside an FMU that hangs."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(1)
    os._exit(1)
