"""Tells when a run in another process must be ended: a hung FMU, or Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import TYPE_CHECKING

from orchestrator.board import Board

if TYPE_CHECKING:
    from orchestrator.master.recording import Cast


class HangWatch:
    """Notices that a plant has been inside one call for longer than the study's timeout."""

    def __init__(self, board: Board) -> None:
        self._heartbeat = board.heartbeat
        self._last, self._since = b"", monotonic()

    def verdict(self, cast: "Cast | None") -> str | None:
        """Return what the plant did wrong, or None."""
        heartbeat, now = self._heartbeat.tobytes(), monotonic()
        if heartbeat != self._last or cast is None or not cast.is_plant(self._heartbeat):
            self._last, self._since = heartbeat, now
        elif now - self._since > cast.timeout:
            return (
                f"hung: it gave no answer for {cast.timeout:g} s. If it is only slow, raise "
                "simulation.timeout"
            )
        return None


@contextmanager
def deferred_interrupts() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C or SIGTERM into an event, so that what is done can still be saved."""
    interrupted = threading.Event()

    def note(number: int, frame: object) -> None:
        if interrupted.is_set():
            raise KeyboardInterrupt
        interrupted.set()

    in_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    before = {number: signal.signal(number, note) for number in numbers}
    try:
        yield interrupted
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
