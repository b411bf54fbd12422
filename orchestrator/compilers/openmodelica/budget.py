"""What flattening may cost, so that a model that would take for ever is refused within seconds."""

import os
from pathlib import Path

from orchestrator.errors import InputError

SECONDS = 6.0
SECONDS_A_MEGABYTE = 6.0
"""Of processor time, for each megabyte of the Modelica text in reach."""
BYTES = 4e9
MAX_LINES = 400_000
"""Of Base Modelica: a declaration and an equation for each scalar."""

_FIX = (
    "Look for a huge array, or a function that does not end. If the model is meant so, set "
    "ZOH_OMC_TIMEOUT to the seconds that it may take."
)


class Budget:
    """Judges a job until omc has written its flat form. ZOH_OMC_TIMEOUT lifts it."""

    def __init__(self, characters: int, flat: Path) -> None:
        self._seconds, self._flat = SECONDS + SECONDS_A_MEGABYTE * characters / 1e6, flat
        self._done = bool(os.environ.get("ZOH_OMC_TIMEOUT"))

    def check(self, seconds: float, memory: int) -> None:
        """Refuse a job that has used this much."""
        if self._done:
            return
        if self._flat.exists():
            self._done = True
            if (lines := self._flat.read_bytes().count(b"\n")) > MAX_LINES:
                cause = f"its flat form has {lines:,} lines, and the limit is {MAX_LINES:,}."
                raise InputError(cause, fix=_FIX)
        elif seconds > self._seconds or memory > BYTES:
            limit = f"{self._seconds:.0f} s" if memory <= BYTES else f"{BYTES / 1e9:g} GB"
            raise InputError(f"OpenModelica has not flattened it within {limit}.", fix=_FIX)
