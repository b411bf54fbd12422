"""The outcome of a fit, as data, text and files."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from orchestrator.fitting.logs import Array
from orchestrator.fitting.search import root_mean_square
from orchestrator.fitting.validation import Curve
from orchestrator.results import page
from orchestrator.results.folder import FORMAT, Contents, Folder, save_folders, strict
from orchestrator.results.text import aligned

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("fit.json", "study.toml", "plot.png", "report.html")


@dataclass(frozen=True)
class Estimate:
    """One fitted parameter, in its own unit."""

    value: float
    std: float
    guess: float
    unit: str


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model's parameters as some logs give them. Print it to read it."""

    title: str
    parameters: Mapping[str, Estimate]
    correlation: Array
    """Ordered as `parameters`."""
    indistinguishable: tuple[tuple[str, ...], ...]
    """Groups of parameters that the logs cannot tell apart; alone, one that they say nothing of."""
    outputs: Mapping[str, str]
    """The outputs that were fitted, with their units."""
    warnings: tuple[str, ...]
    _fitted: Sequence[Curve]
    _held_out: Sequence[Curve]
    _study: Callable[[Path], str]
    _sources: tuple[Path, ...] = field(default=())

    @property
    def errors(self) -> dict[str, float]:
        """The root mean square of each output's residuals."""
        return self._errors(self._fitted)

    @property
    def held_out_errors(self) -> dict[str, float]:
        """The same on readings that were held out; NaN where there are none."""
        return self._errors(self._held_out)

    def to_dict(self) -> dict[str, Any]:
        """Return what fit.json holds."""
        names, held_out = list(self.parameters), self.held_out_errors
        content = {
            "format": FORMAT,
            "parameters": {name: vars(each) for name, each in self.parameters.items()},
            "correlations": {
                name: dict(zip(names, row, strict=True))
                for name, row in zip(names, self.correlation.tolist(), strict=True)
            },
            "indistinguishable": self.indistinguishable,
            "errors": {
                name: {"fitted": error, "held_out": held_out[name]}
                for name, error in self.errors.items()
            },
            "warnings": self.warnings,
        }
        return strict(content)

    def plot(self) -> "Figure":
        """Return a figure of the readings, the model's outputs and the residuals."""
        from orchestrator.fitting.drawing import fit_figure

        return fit_figure(self.title, self.outputs, self._fitted, self._held_out)

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write fit.json, study.toml, plot.png, report.html and summary.json. Return the folder."""
        from orchestrator.results.figures import png

        target, plot = Folder(folder, self._sources), png(self.plot())
        parts = [page.paragraph(each, "warning") for each in self.warnings]
        for title, (head, *rows) in self._tables().items():
            parts += [page.heading(title), page.table(head, rows, range(1, len(head)))]
        files = {
            "fit.json": (json.dumps(self.to_dict(), indent=1) + "\n").encode(),
            "study.toml": self._study(target.path).encode(),
            "plot.png": plot,
            "report.html": page.page(f"{self.title}: fit", [*parts, page.image(plot, "The fit")]),
        }
        save_folders({target: Contents(files, self.to_dict())})
        return target.path

    def __repr__(self) -> str:
        return f"<Fit of {self.title!r}: {', '.join(self.parameters)}>"

    def __str__(self) -> str:
        tables = self._tables().items()
        return "\n\n".join(f"{title}\n{aligned(it, range(1, len(it[0])))}" for title, it in tables)

    def _errors(self, curves: Sequence[Curve]) -> dict[str, float]:
        gaps = np.full((1, len(self.outputs)), np.nan)
        errors = root_mean_square(np.vstack([gaps, *(it.outputs - it.readings for it in curves)]))
        return dict(zip(self.outputs, errors.tolist(), strict=True))

    def _tables(self) -> dict[str, list[list[str]]]:
        names, held_out = list(self.parameters), self.held_out_errors
        tables = {
            "Parameters": [["parameter", "guess", "value", "std", "unit"]]
            + [
                [name, f"{it.guess:.6g}", f"{it.value:.6g}", f"{it.std:.3g}", it.unit]
                for name, it in self.parameters.items()
            ],
            "Correlations": [["", *names]]
            + [
                [name, *(f"{value:.3f}" for value in row)]
                for name, row in zip(names, self.correlation, strict=True)
            ],
            "Root mean square errors": [["output", "fitted", "held out", "unit"]]
            + [
                [
                    name,
                    f"{error:.4g}",
                    f"{held_out[name]:.4g}".replace("nan", "-"),
                    self.outputs[name],
                ]
                for name, error in self.errors.items()
            ],
        }
        return {title: it for title, it in tables.items() if title != "Correlations" or names[1:]}
