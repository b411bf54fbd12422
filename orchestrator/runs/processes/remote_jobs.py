"""Analysis and identification in a process of their own, which an FMU may crash or hang."""

import os
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any

from orchestrator.errors import INTERRUPTED, RunError
from orchestrator.master import Board, Message
from orchestrator.master.recording import Cast, Opening
from orchestrator.runs.processes.sandbox import Died, Sandbox
from orchestrator.runs.processes.watchdog import HangWatch, deferred_interrupts

_HOMES = {
    "analyze": "orchestrator.runs.jobs.inspection",
    "identify": "orchestrator.runs.jobs.inspection",
    "fit": "orchestrator.runs.jobs.fitting",
}


def inspect_apart(
    verb: str, study: str, assignments: Sequence[str], compiler: str | None, **options: object
) -> tuple[Any, Mapping[str, str]]:
    """Return what "analyze", "identify" or "fit" finds, and where each plant's FMU came from."""
    factory = f"{__name__}:{HostedInspection.__name__}"
    with (
        deferred_interrupts() as interrupted,
        Sandbox(factory, study, assignments, compiler) as box,
    ):
        watch, casts = HangWatch(box.board), list[Cast | None]([None])

        def verdict() -> str | None:
            return INTERRUPTED if interrupted.is_set() else watch.verdict(casts[-1])

        box.post("inspect", verb, options)
        try:
            return box.wait(casts.append, verdict)
        except Died as death:
            cast, heartbeat = casts[-1], box.board.heartbeat
            cause = f"the work {death}." if cast is None else cast.blame(heartbeat, str(death))
            raise RunError(cause, place=study) from None


class HostedInspection:
    """The child's side."""

    def __init__(
        self,
        board: Board,
        send: Callable[[Cast], None],
        study: str,
        assignments: Sequence[str],
        compiler: str | None,
    ) -> None:
        from orchestrator.runs.building.assembly import Assembly
        from orchestrator.runs.building.catalog import Catalog
        from orchestrator.study import parse_assignment, read_study

        os.dup2(2, 1)  # whatever an FMU prints must stay out of the JSON
        document = read_study(study, dict(map(parse_assignment, assignments)))
        self._assembly = Assembly(document, Catalog(compiler))
        self._board, self._send = board, send

    def inspect(self, verb: str, options: dict[str, Any]) -> tuple[object, dict[str, str]]:
        """Do the work."""
        if verb != "analyze":
            options |= {"board": self._board, "send": self._announce}
        found = getattr(import_module(_HOMES[verb]), verb)(self._assembly, **options)
        return found, self._assembly.wiring.origins()

    def _announce(self, message: Message) -> None:
        if isinstance(message, Opening):
            self._send(message.cast)
