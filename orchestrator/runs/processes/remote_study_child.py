"""The child's side of an isolated study."""

from collections.abc import Callable, Sequence
from typing import cast

from orchestrator.master import Board, Message
from orchestrator.runs.building.assembly import Assembly
from orchestrator.runs.building.catalog import Catalog
from orchestrator.runs.building.provenance import input_files
from orchestrator.runs.plugins.choice import Wanted
from orchestrator.runs.processes.remote_study import Overview
from orchestrator.study import Document, parse_assignment, read_study


def compared(assembly: Assembly, wanted: Sequence[str] | None) -> tuple[str, ...]:
    """Return the controllers to compare, having checked their options: all, if none is wanted."""
    for text in wanted or ():
        assembly.choose(text)
    names = tuple(dict.fromkeys(text.rpartition("=")[2] for text in wanted or ()))
    return names or assembly.every_controller()


class HostedStudy:
    """Reads, checks and runs one study."""

    def __init__(
        self,
        board: Board,
        send: Callable[[Message], None],
        study: str | Document,
        assignments: Sequence[str],
        compiler: str | None,
    ) -> None:
        if isinstance(study, str):
            study = read_study(study, dict(map(parse_assignment, assignments)))
        self._assembly = Assembly(study, Catalog(compiler))
        self._board, self._send = board, send

    def check(self, wanted: Wanted, every: bool) -> Overview:
        """Check options, then compile and check names."""
        assembly = self._assembly
        names: tuple[str, ...] = ()
        if every:
            names = compared(assembly, cast("Sequence[str]", wanted))
        else:
            assembly.choose(wanted)
        assembly.check()
        builds = assembly.wiring.origins()
        return Overview(assembly.document.title, names, builds, input_files(assembly.wiring))

    def run(self, wanted: Wanted) -> None:
        """Run once."""
        self._assembly.run(wanted, self._board, self._send)
