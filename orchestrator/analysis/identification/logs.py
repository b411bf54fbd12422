"""Step tests from the user's own tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.analysis.identification.campaign import Campaign, signals_of
from orchestrator.analysis.identification.records import Trial, roughness
from orchestrator.analysis.linear_model import Array
from orchestrator.errors import InputError, located, suggest
from orchestrator.study.tables import Table, read_table

if TYPE_CHECKING:
    from orchestrator.plugin import Task

MAX_LOGGED_SAMPLES = 50_000
_FEWEST_SAMPLES = 12


def logged_tests(task: "Task", paths: Sequence[Path], starts: Mapping[str, float]) -> Campaign:
    """Return the tests in some tables, sampled at the loop's period. `starts` are the inputs'."""
    campaign = Campaign(*signals_of(task), files=tuple(paths))
    trials: list[Trial] = []
    kept = []
    for path in paths:
        table = read_table(path)
        with located(str(path)):
            trial = _sampled(table, task, campaign, starts, sum(len(each.u) for each in trials))
        kept.append(_variance_kept(table.times, task.period, len(trial.u)))
        u_start = np.array([starts[name] for name in campaign.inputs])
        trials.append(_from_rest(trial, u_start, str(path), campaign.warnings))
    campaign.noise_kept = float(np.sqrt(np.concatenate(kept).mean()))
    moved = np.any([trial.changes.any(axis=0) for trial in trials], axis=0)
    if not moved.any():
        raise InputError(
            f"no input ({', '.join(campaign.inputs)}) ever changes.",
            place=", ".join(map(str, paths)),
            fix="Log the plant from before a step until it has settled.",
        )
    _require_independent([trial.u[:, moved] for trial in trials])
    campaign.trials = [Trial(t.u[:, moved], t.y) for t in trials if t.changes.any()]
    for name in np.array(campaign.inputs)[~moved]:
        campaign.warnings.append(f"{name} is never stepped, so the model knows nothing of it.")
    campaign.inputs = tuple(np.array(campaign.inputs)[moved].tolist())
    return campaign


def _sampled(
    table: Table, task: "Task", campaign: Campaign, starts: Mapping[str, float], used: int
) -> Trial:
    times, period = table.times - table.times[0], task.period
    count = int(min(times[-1] / period + 1e-6, 1e15)) + 1
    if not _FEWEST_SAMPLES <= count <= MAX_LOGGED_SAMPLES - used:
        raise InputError(
            f"it spans {count:,} periods of {period:g}; a test takes {_FEWEST_SAMPLES} or more, "
            f"and all together {MAX_LOGGED_SAMPLES:,} at most.",
            fix="Check that its times are in seconds, or change the loop's period.",
        )
    if (spacing := float(np.median(np.diff(np.unique(times))))) > 1.5 * period:
        raise InputError(
            f"its rows are {spacing:g} apart, and a model for the period {period:g} needs them "
            "as close as that.",
            fix=f"Log faster, or use --set loops.{task.name}.period={spacing:g}.",
        )
    grid = period * np.arange(count)
    held = np.searchsorted(times, grid + 1e-6 * period, side="right") - 1
    u, y = [], []
    for name in campaign.inputs:
        if name in task.disturbances and not any(each in table for each in _titles(task, name)):
            u.append(np.full(count, starts[name]))
        else:
            u.append(_column(table, task, name)[held])
    for name in campaign.outputs:
        y.append(np.interp(grid, times, _column(table, task, name)))
    return Trial(np.column_stack(u), np.column_stack(y))


def _variance_kept(times: Array, period: float, count: int) -> Array:
    """Return the share of white noise that each interpolated sample keeps."""
    weight = np.interp(period * np.arange(count), times - times[0], np.arange(len(times))) % 1
    return weight**2 + (1 - weight) ** 2


def _titles(task: "Task", name: str) -> list[str]:
    """Return what a variable's column may be called. A run's sensor comes before the truth."""
    short = name.partition(".")[2]
    rivals = {each for each in (*task.measure, *task.actuate) if each.partition(".")[2] == short}
    sensor = [] if name in (*task.actuate, *task.disturbances) else [f"{task.name}.measured.{name}"]
    return [*sensor, name, *([short] if len(rivals) == 1 else [])]


def _column(table: Table, task: "Task", name: str) -> Array:
    titles = _titles(task, name)
    title = next((title for title in titles if title in table), None)
    if title is None:
        raise InputError(
            f'there is no column "{name}".',
            fix=f"Name the columns as the study names its variables. {suggest(name, table.names)}",
        )
    values, unit = table.column(title), table.unit(title)
    if unit and task.units[name] and unit != task.units[name]:
        from orchestrator.fmi import conversion

        with located(f'column "{title}"'):
            factor, offset = conversion(unit, task.units[name])
        return factor * values + offset
    return values


def _from_rest(trial: Trial, u_start: Array, place: str, warnings: list[str]) -> Trial:
    """Return the trial with a row at rest in front, if its first step is at its first row."""
    early = trial.y[: trial.quiet]
    if len(early) < 4:
        return trial
    parts = [part.mean(axis=0) for part in np.array_split(early, 4)]
    chance = 10 * roughness([trial.y]) / np.sqrt(len(early) // 4)
    if np.all(np.ptp(parts, axis=0) <= chance + 0.02 * np.ptp(trial.y, axis=0)):
        return trial
    stepped = ~np.isclose(trial.u[0], u_start, rtol=1e-3, atol=0)
    if stepped.any():
        warnings.append(f"{place} is taken to begin with a step from the study's initial inputs.")
        before = np.where(stepped, u_start, trial.u[0])
        return Trial(np.vstack([before, trial.u]), np.vstack([trial.y[0], trial.y]))
    warnings.append(
        f"in {place} the outputs move before any input does, which spoils the fit. Cut the rows "
        "before the plant is at rest."
    )
    return trial


def _require_independent(inputs: Sequence[Array]) -> None:
    moves = np.vstack([np.diff(u, axis=0) for u in inputs])
    if np.linalg.cond(moves / np.linalg.norm(moves, axis=0)) > 1e3:
        raise InputError(
            "the inputs only ever move together, so their effects cannot be told apart.",
            fix="Step one input at a time.",
        )
