"""What an FMU has logged, kept within bounds."""

import os
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from tempfile import TemporaryFile

MAX_MESSAGES = 20
MAX_MESSAGE_LENGTH = 2000

OK, WARNING, DISCARD, ERROR, FATAL = range(5)


class Log:
    """The first errors, which tend to name the cause, and the latest messages of any kind."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        """Start afresh. Whoever holds the earlier list of warnings keeps it."""
        self.warnings: list[str] = []
        self._errors: list[str] = []
        self._latest: deque[str] = deque(maxlen=MAX_MESSAGES)

    def add(self, status: int, message: bytes | None) -> None:
        """Keep a message of the FMU."""
        raw = (message or b"")[:MAX_MESSAGE_LENGTH].decode("utf-8", "replace")
        text = "".join(sign if sign.isprintable() else " " for sign in raw).strip()
        if not text:
            return
        if status == WARNING:
            self.warn(text)
        elif status > WARNING:
            _keep(self._errors, text)
        if text not in self._latest:
            self._latest.append(text)

    def warn(self, text: str) -> None:
        """Keep a warning."""
        _keep(self.warnings, text)

    def __str__(self) -> str:
        early = [text for text in self._errors if text not in self._latest]
        lines = [f"\n  {text}" for text in (*early, *self._latest)]
        return f"Its log:{''.join(lines)}" if lines else "It logged nothing."


def printed_by(call: Callable[[], object]) -> bytes:
    """Return the start of what a foreign function writes to standard output, and flushes."""
    with suppress(OSError), TemporaryFile() as capture:
        usual = os.dup(1)
        try:
            os.dup2(capture.fileno(), 1)
            call()
        finally:
            os.dup2(usual, 1)
            os.close(usual)
        capture.seek(0)
        return capture.read(MAX_MESSAGES * MAX_MESSAGE_LENGTH)
    return b""


def _keep(messages: list[str], text: str) -> None:
    if len(messages) < MAX_MESSAGES and text not in messages:
        messages.append(text)
