"""What the analysis of a loop found, as data, text and files."""

from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from orchestrator.analysis.linear_model import Array, LinearModel
from orchestrator.analysis.margins import LoopAnalysis
from orchestrator.analysis.modes import Mode, Roots, growth, rest_point
from orchestrator.analysis.storage import MODEL_FILE, as_json
from orchestrator.analysis.transfer import transfer_function
from orchestrator.analysis.wording import matrix, roots_text, table
from orchestrator.results import page
from orchestrator.results.folder import FORMAT, Contents, Folder, save_folders, strict
from orchestrator.results.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOT_FILE, REPORT_FILE = "plot.png", "report.html"
_PRINTED_STATES = 12
_PRINTED_CHANNELS = 36


@dataclass(frozen=True, eq=False)
class Channels:
    """The plant from the actuators to some outputs."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    dc_gain: Array
    """Infinite where an output integrates an input."""
    rga: Array | None
    zeros: Roots


@dataclass(frozen=True, eq=False)
class Outline:
    """The operating window: at each of `levels` of one variable, the range of another."""

    across: str
    up: str
    levels: Array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """A loop's nominal plant at the steady state of its initial inputs. Print it to read it."""

    title: str
    model: LinearModel
    """From the actuators, then the measured disturbances, to the measured outputs."""
    units: Mapping[str, str]
    poles: Roots
    measured: Channels
    controlled: Channels | None
    """To the outputs with a setpoint; None if there are none."""
    uncontrollable: tuple[Mode, ...]
    unobservable: tuple[Mode, ...]
    window: Mapping[str, tuple[float, float]]
    """The steady range of each controlled output; NaN at an end that no limit sets."""
    outline: Outline | None
    setpoints: tuple[Mapping[str, float], ...]
    warnings: tuple[str, ...]
    loops: tuple[LoopAnalysis, ...] = ()
    """The sampled loop under each of its linear controllers."""

    @property
    def operating_point(self) -> dict[str, float]:
        """Every state, input and output, by name."""
        model = self.model
        names = (*model.states, *model.inputs, *model.outputs)
        return dict(
            zip(names, [*model.x0.tolist(), *model.u0.tolist(), *model.y0.tolist()], strict=True)
        )

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints. None stands for what does not exist or is infinite."""
        model, m = self.model, len(self.measured.inputs)
        content = {
            "format": FORMAT,
            "operating_point": self.operating_point,
            "steady": not model.drift.any(),
            "drift": model.drift,
            "period": model.period,
            "states": model.states,
            "inputs": self.measured.inputs,
            **_channels_dict(self.measured),
            "A": model.a,
            "B": model.b[:, :m],
            "C": model.c,
            "D": model.d[:, :m],
            "poles": _pairs(self.poles),
            "disturbances": {"inputs": model.inputs[m:], "B": model.b[:, m:], "D": model.d[:, m:]},
            "controlled": self.controlled and _channels_dict(self.controlled),
            "controllable": not self.uncontrollable,
            "observable": not self.unobservable,
            "stabilisable": all(mode.stable for mode in self.uncontrollable),
            "detectable": all(mode.stable for mode in self.unobservable),
            "window": self.window,
            "margins": {loop.controller: loop.to_dict() for loop in self.loops},
            "warnings": self.warnings,
        }
        return strict(content)

    def plot(self) -> "Figure":
        """Return a figure of the operating window, and of the poles and zeros."""
        from orchestrator.analysis.drawing import analysis_figure

        return analysis_figure(self)

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write summary.json, model.json, plot.png and report.html, and return the folder."""
        from orchestrator.analysis.report import sections
        from orchestrator.results.figures import png

        files = {PLOT_FILE: png(self.plot()), MODEL_FILE: as_json(self.model).encode()}
        parts = sections(self, files[PLOT_FILE], interactive=True)
        files[REPORT_FILE] = page.page(f"{self.title}: analysis", parts)
        target = Folder(folder)
        save_folders({target: Contents(files, self.to_dict())})
        return target.path

    def margin_lines(self) -> list[tuple[str, ...]]:
        """Return the table of margins, its head first."""
        head = ("controller", "actuator", "loop", "gain margin", "at [rad/s]", "phase margin [°]")
        lines: list[tuple[str, ...]] = [
            (*head, "at [rad/s]", "delay margin [s]", "peak S", "peak T")
        ]
        for loop in self.loops:
            peaks = (loop.sensitivity.max(), loop.complementary.max())
            for actuator, *figures in map(astuple, loop.margins):
                cells = ("-" if np.isnan(it) else f"{it:.4g}" for it in (*figures, *peaks))
                lines.append(
                    (loop.controller, actuator, "stable" if loop.stable else "unstable", *cells)
                )
        return lines

    def _repr_html_(self) -> str:
        from orchestrator.analysis.report import sections
        from orchestrator.results.figures import png

        return "\n".join(sections(self, png(self.plot()), interactive=False))

    def __repr__(self) -> str:
        return (
            f"<Analysis of {self.title!r}: {len(self.poles)} states, {len(self.warnings)} warnings>"
        )

    def __str__(self) -> str:
        sections = (*self._point(), *self._modes(), *self._gains(), *self._transfers())
        margins = [f"Margins of the sampled loop\n{table(self.margin_lines())}"] * bool(self.loops)
        return "\n\n".join((*sections, *self._window(), *margins))

    def _point(self) -> Iterator[str]:
        model, few = self.model, len(self.model.states) <= _PRINTED_STATES
        shown = dict.fromkeys((*model.inputs, *model.outputs, *(model.states if few else ())))
        point = self.operating_point
        rows = ([name, f"{point[name] + 0: .7g}", self.units.get(name, "")] for name in shown)
        yield f"Operating point{' (not steady)' if model.drift.any() else ''}\n{table(rows)}"
        if not few:
            yield f"The model has {len(model.states)} states; --json gives its matrices."
            return
        if model.period is not None:
            yield f"The model is discrete, with the period {model.period:g}; its roots are in z."
        x, u, y = model.states, model.inputs, model.outputs
        for name, rows_, columns in (("A", x, x), ("B", x, u), ("C", y, x), ("D", y, u)):
            if rows_ and columns:
                yield f"{name}\n{matrix(getattr(model, name.lower()), rows_, columns)}"

    def _modes(self) -> Iterator[str]:
        signs, period = growth(self.model, self.poles), self.model.period
        verdict = "stable" if (signs < 0).all() else "marginally stable or integrating"
        decaying = self.poles[(signs < 0) & (self.poles.imag >= 0) & (self.poles != 0)]
        rates = decaying.real if period is None else np.log(np.abs(decaying)) / period
        nearest = self.poles[np.argsort(abs(self.poles - rest_point(self.model)), kind="stable")]
        more = ", ..." if len(nearest) > _PRINTED_STATES else ""
        times = ", ".join(f"{each:.6g}" for each in np.sort(-1 / rates)[::-1][:_PRINTED_STATES])
        rows = [
            ["poles", roots_text(nearest[:_PRINTED_STATES]) + more],
            ["stability", "unstable" if (signs > 0).any() else verdict],
            ["time constants (s)", times + more or "none"],
        ]
        for name, hidden in (
            ("controllable", self.uncontrollable),
            ("observable", self.unobservable),
        ):
            listing = "; ".join(map(str, hidden[:3])) + ("; ..." if len(hidden) > 3 else "")
            rows.append([name, f"no: {listing}" if hidden else "yes"])
        yield f"Modes\n{table(rows)}"

    def _gains(self) -> Iterator[str]:
        every, main = self.measured, self.controlled or self.measured
        if not every.dc_gain.size:
            return
        yield f"Steady-state gains\n{matrix(every.dc_gain, every.outputs, every.inputs)}"
        none = "  none: the gains are infinite or singular"
        array = none if main.rga is None else matrix(main.rga, main.outputs, main.inputs)
        yield f"Relative gain array (RGA)\n{array}"
        zeros = {f"to {', '.join(each.outputs)}": roots_text(each.zeros) for each in (main, every)}
        yield f"Transmission zeros\n{table(zeros.items())}"

    def _transfers(self) -> Iterator[str]:
        pairs = [(y, u) for y in self.model.outputs for u in self.model.inputs]
        if 0 < len(pairs) <= _PRINTED_CHANNELS and len(self.poles) <= _PRINTED_STATES:
            rows = ([f"{u} to {y}", str(transfer_function(self.model, y, u))] for y, u in pairs)
            yield f"Transfer functions\n{table(rows)}"

    def _window(self) -> Iterator[str]:
        if not self.window:
            return
        rows = (
            [
                name,
                " to ".join("open" if np.isnan(e) else f"{e:.6g}" for e in ends),
                self.units[name],
            ]
            for name, ends in self.window.items()
        )
        limits = printable(", ".join(self.measured.inputs))
        yield f"Operating window: steady values within the limits of {limits}\n{table(rows)}"


def _channels_dict(channels: Channels) -> dict[str, Any]:
    return {
        "outputs": channels.outputs,
        "dc_gain": channels.dc_gain,
        "rga": channels.rga,
        "zeros": _pairs(channels.zeros),
    }


def _pairs(roots: Roots) -> Array:
    return np.column_stack([roots.real, roots.imag]) + 0.0
