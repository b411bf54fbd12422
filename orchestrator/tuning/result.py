"""A finished search, from Python."""

import json
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator.results import page
from orchestrator.results.folder import SUMMARY
from orchestrator.results.text import aligned
from orchestrator.tuning.report import before_and_after

if TYPE_CHECKING:
    from pandas import DataFrame

    from orchestrator.api import Study


class Tuning:
    """What `Study.tune` found. It prints, and shows in a notebook, as before and after."""

    def __init__(self, folder: Path, study: "Study") -> None:
        self.folder = folder
        self.study = study
        """The study with the best values, and with the tuned controller first."""
        self.summary: dict[str, Any] = json.loads((folder / SUMMARY).read_bytes())
        """summary.json."""

    @property
    def best(self) -> dict[str, float]:
        """The best value of each varied option."""
        return self.summary["after"]["options"]

    @cached_property
    def frame(self) -> "DataFrame":
        """trials.csv: a row for each trial, with its options and KPIs."""
        from pandas import read_csv

        return read_csv(self.folder / "trials.csv")

    def __repr__(self) -> str:
        return f"<Tuning of {self.summary['controller']} in {self.folder}: {self.best}>"

    def __str__(self) -> str:
        return aligned(before_and_after(self.summary), range(1, 3))

    def _repr_html_(self) -> str:
        head, *rows = before_and_after(self.summary)
        plot = page.image((self.folder / "plot.png").read_bytes(), "Before and after")
        return page.table(head, rows, range(1, 3)) + plot
