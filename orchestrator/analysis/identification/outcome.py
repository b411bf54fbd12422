"""What an identification found, as data, text and files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from orchestrator.analysis.findings import PLOT_FILE
from orchestrator.analysis.gains import dc_gain
from orchestrator.analysis.identification.fitting import StepFit
from orchestrator.analysis.identification.records import Trial
from orchestrator.analysis.linear_model import Array, LinearModel
from orchestrator.analysis.modes import poles
from orchestrator.analysis.storage import MODEL_FILE, as_json
from orchestrator.analysis.wording import matrix, roots_text, table
from orchestrator.results.folder import FORMAT, Contents, Folder, save_folders, strict
from orchestrator.results.text import csv_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HANKEL_FILE = "hankel.png"


@dataclass(frozen=True, eq=False, repr=False)
class Identification:
    """Lags, noise levels and a state-space model from step tests. Print it to read it."""

    title: str
    model: LinearModel
    """Discrete at the loop's period, with the inputs and outputs of `Task.linear`."""
    fits: tuple[StepFit, ...]
    noise: Mapping[str, float]
    """The standard deviation of each sensor."""
    misfit: Mapping[str, float]
    """The model's error beyond the noise, as a share of each output's response."""
    singular_values: Array
    """Of the Hankel matrix of the measured Markov parameters."""
    stepped: tuple[str, ...]
    trials: tuple[Trial, ...]
    """The tests, with the inputs `stepped` and the outputs that key `noise`."""
    units: Mapping[str, str]
    warnings: tuple[str, ...]
    sources: tuple[Path, ...]
    """The files that were read, which saving never replaces."""
    from_data: bool

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints. None stands for what does not exist or is infinite."""
        model = self.model
        content = {
            "format": FORMAT,
            "period": model.period,
            "operating_point": self._operating_point(),
            "inputs": model.inputs,
            "outputs": model.outputs,
            "order": len(model.states),
            "dc_gain": dc_gain(model),
            "poles": [[pole.real, pole.imag] for pole in poles(model).tolist()],
            "hankel_singular_values": self.singular_values,
            "misfit": self.misfit,
            "noise": self.noise,
            "lags": list(map(_fit_dict, self.fits)),
            "warnings": self.warnings,
        }
        return strict(content)

    def plot(self) -> "Figure":
        """Return a figure of the normalised step responses, with the lags and the model."""
        from orchestrator.analysis.identification.drawing import responses_figure

        return responses_figure(self)

    def plot_hankel(self) -> "Figure":
        """Return a figure of the Hankel singular values."""
        from orchestrator.analysis.identification.drawing import hankel_figure

        return hankel_figure(self)

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write model.json, summary.json, the two plots and, if zoh ran them, the tests."""
        from orchestrator.results.figures import png

        files: dict[str, Any] = {
            MODEL_FILE: as_json(self.model).encode(),
            PLOT_FILE: png(self.plot()),
            HANKEL_FILE: png(self.plot_hankel()),
        }
        for number, trial in enumerate(() if self.from_data else self.trials, 1):
            files[f"test-{number:02}.csv"] = self._csv(trial)
        target = Folder(folder, self.sources)
        save_folders({target: Contents(files, self.to_dict())})
        return target.path

    def __repr__(self) -> str:
        return f"<Identification of {self.title!r}: order {len(self.model.states)}>"

    def __str__(self) -> str:
        model = self.model.select(self.stepped, list(self.noise))
        lags = (
            [f"{fit.input} to {fit.output}", fit.label, str(fit.lag), f"{fit.misfit:.1%}"]
            for fit in self.fits
        )
        outputs = (
            [name, f"{noise:.3g} {self.units.get(name, '')}", f"{self.misfit[name]:.2%}"]
            for name, noise in self.noise.items()
        )
        values = ", ".join(f"{each:.3g}" for each in self.singular_values[: len(model.a) + 4])
        facts = [
            ["order", str(len(model.a))],
            ["period", f"{model.period:g}"],
            ["Hankel singular values", f"{values}, ..."],
            ["poles in z", roots_text(poles(model))],
        ]
        point = [
            [name, f"{value:.6g} {self.units.get(name, '')}"]
            for name, value in self._operating_point().items()
        ]
        sections: Sequence[str] = (
            f"Operating point\n{table(point)}",
            f"Lags\n{table([['', 'step', 'lag', 'misfit'], *lags])}" if self.fits else "",
            f"State-space model\n{table(facts)}",
            f"Its steady-state gains\n{matrix(dc_gain(model), model.outputs, model.inputs)}",
            f"Outputs\n{table([['', 'noise (standard deviation)', 'model misfit'], *outputs])}",
        )
        return "\n\n".join(filter(None, sections))

    def _operating_point(self) -> dict[str, float]:
        model, values = self.model, np.append(self.model.u0, self.model.y0).tolist()
        return dict(zip((*model.inputs, *model.outputs), values, strict=True))

    def _csv(self, trial: Trial) -> Iterator[bytes]:
        yield csv_line(["time", *self.stepped, *self.noise])
        times = np.arange(len(trial.u)) * (self.model.period or 1.0)
        yield from map(csv_line, np.column_stack([times, trial.u, trial.y]).tolist())


def _fit_dict(fit: StepFit) -> dict[str, Any]:
    lags = np.array(fit.lag.time_constants)
    oscillates = np.iscomplexobj(lags)
    return {
        "input": fit.input,
        "output": fit.output,
        "level": fit.level,
        "step": fit.size,
        "gain": fit.lag.gain,
        "time_constants": [] if oscillates else lags,
        "frequency": 1 / abs(lags[0]) if oscillates else None,
        "damping": lags[0].real / abs(lags[0]) if oscillates else None,
        "delay": fit.lag.delay,
        "integrating": fit.lag.integrating,
        "misfit": fit.misfit,
    }
