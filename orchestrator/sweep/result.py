"""A saved sweep, from Python."""

import json
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator.errors import InputError
from orchestrator.results.folder import SUMMARY
from orchestrator.sweep.ledger import FILE, Ledger

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class SweepResult:
    """A saved sweep: `SweepResult(folder)` opens the folder that `Study.sweep` wrote."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder).expanduser()
        if not all((self.folder / name).is_file() for name in (FILE, SUMMARY, "cases.csv")):
            raise InputError("this is not the folder of a sweep.", place=str(folder))

    def __repr__(self) -> str:
        cases = self.summary["cases"]
        return f"<Sweep in {self.folder}: {cases['done']:,} cases, {cases['failed']:,} failed>"

    @cached_property
    def summary(self) -> dict[str, Any]:
        """summary.json."""
        return json.loads((self.folder / SUMMARY).read_bytes())

    @cached_property
    def frame(self) -> "DataFrame":
        """cases.csv, a row for each case."""
        from pandas import read_csv

        return read_csv(self.folder / "cases.csv")

    def plot(self) -> "Figure":
        """Return each setting's curves over time; with draws, their median and bands."""
        from orchestrator.sweep.charts import over_time
        from orchestrator.sweep.courses import courses_of

        with Ledger(self.folder) as ledger:
            return over_time(ledger, courses_of(ledger))

    def _repr_html_(self) -> str:
        return self.frame._repr_html_() or ""
