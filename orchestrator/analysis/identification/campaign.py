"""The tests for a loop: run on its plant, or taken from tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.analysis.identification.experiment import FEWEST_SAMPLES, MAX_TEST_SAMPLES, Rig
from orchestrator.analysis.identification.records import Trial
from orchestrator.analysis.linear_model import Array
from orchestrator.analysis.linearisation import linearise
from orchestrator.analysis.modes import poles
from orchestrator.analysis.steady import listed
from orchestrator.errors import InputError, RunError

if TYPE_CHECKING:
    from orchestrator.plugin import Task

MAX_SIZES = 10
_CURVED = 0.2


@dataclass
class Campaign:
    """Tests, with the names of their columns."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    trials: list[Trial] = field(default_factory=list)
    free: Array | None = None
    """How the outputs move under the initial inputs, if they never come to rest."""
    files: tuple[Path, ...] = ()
    noise_kept: float = 1.0
    """The share of the sensors' standard deviation that is left after interpolation."""
    warnings: list[str] = field(default_factory=list)


def signals_of(task: "Task") -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the inputs to step, and the measurements that are no inputs."""
    inputs = (*task.actuate, *task.disturbances)
    outputs = tuple(name for name in task.measure if name not in inputs)
    if not (inputs and outputs):
        raise InputError(
            "there is nothing to identify.", fix="It takes an input, and an output to measure."
        )
    return inputs, outputs


def step_tests(
    task: "Task", rig: Rig, sizes: Sequence[float], duration: float | None, seed: int
) -> Campaign:
    """Step each input up and down by each of `sizes`, in percent, as far as its limits allow."""
    if not (0 < len(sizes) <= MAX_SIZES and all(0 < size < np.inf for size in sizes)):
        raise InputError(f"give 1 to {MAX_SIZES} positive percentages.", place="sizes")
    campaign = Campaign(*signals_of(task))
    plan = [list(_steps(task, rig, j, sorted(set(sizes)))) for j in range(len(campaign.inputs))]
    smallest = [steps[0] for steps in plan]
    samples = _samples(task, duration) or rig.duration(smallest)
    if samples is None:
        samples = rig.tame_duration(smallest, min(max(rig.guess, FEWEST_SAMPLES), MAX_TEST_SAMPLES))
        campaign.warnings.append(
            f"the step responses do not settle, and were cut off at {samples * task.period:g} s. "
            "If the plant strays too far in that time, give a shorter --duration."
        )
    before = max(5, samples // 4)
    noise = task.noise[[task.measure.index(name) for name in campaign.outputs]]
    rng = np.random.default_rng(seed)
    for j, (name, steps) in enumerate(zip(campaign.inputs, plan, strict=True)):
        failures = []
        for size in steps:
            try:
                trial = rig.step(j, size, samples, before)
            except RunError as error:
                failures.append(f"the step of {size:+g} on {name} failed: {error}")
            else:
                campaign.trials.append(Trial(trial.u, rng.normal(trial.y, noise)))
        if len(failures) == len(steps):
            raise RunError(failures[0], fix="Try smaller --sizes, or a shorter --duration.")
        campaign.warnings += failures
        if _is_curved(rig, j, steps, samples):
            campaign.warnings.append(
                f"even the smallest step on {name} is far from linear: the model describes those "
                "tests, and not small changes. Try smaller --sizes or, if the plant is unstable, a "
                "shorter --duration."
            )
    if rig.lead is None:
        campaign.free = rig.free(before + samples)
        campaign.warnings.append(
            "the plant does not come to rest under its initial inputs. What it does by itself "
            "was taken out of the tests, and is in the model as a drift."
        )
    elif rig.lead and _is_unstable(task):
        reached = listed(dict(zip(campaign.outputs, rig.free(1)[0], strict=True)))
        campaign.warnings.append(
            f"the plant is unstable near its start, and moved to {reached} before the tests. The "
            "model holds there, not at the start. Start the plant at its equilibrium, and give "
            "small --sizes and a short --duration."
        )
    return campaign


def _is_unstable(task: "Task") -> bool:
    """Say whether the plant's equations, if it has any, are unstable at their steady state."""
    try:
        roots = poles(linearise(task.dynamics, task.start_time))
    except InputError:
        return False
    return bool(np.any(roots.real * (task.stop_time - task.start_time) > 1e-3))


def _is_curved(rig: Rig, input: int, steps: Sequence[float], samples: int) -> bool:
    """Say whether the smallest steps' mean response differs much from that to far smaller ones."""

    def response(share: float) -> Array:
        sizes = [share * size for size in steps if abs(size) == abs(steps[0])]
        trials = (rig.step(input, size, samples, 1).deviations().y / size for size in sizes)
        return np.mean(list(trials), axis=0)

    try:
        tested, fine = response(1.0), response(0.1)
    except RunError:
        return False
    rounding = 1e-5 * np.abs(rig.free(samples + 1)).max(axis=0) / abs(steps[0])
    return bool(np.any(np.abs(tested - fine) > _CURVED * np.abs(fine).max(axis=0) + rounding))


def _samples(task: "Task", duration: float | None) -> int | None:
    if duration is None:
        return None
    if not FEWEST_SAMPLES <= duration / task.period + 1e-9 <= MAX_TEST_SAMPLES + 1:
        raise InputError(
            f"it must be between {FEWEST_SAMPLES} and {MAX_TEST_SAMPLES:,} periods of "
            f"{task.period:g}, and is {duration:g}.",
            place="duration",
        )
    return round(duration / task.period)


def _steps(task: "Task", rig: Rig, j: int, sizes: Sequence[float]) -> Iterator[float]:
    """Yield the steps on one input, smallest first."""
    start, is_actuator = rig.u_start[j], j < len(task.actuate)
    if is_actuator:
        name, low, high = task.actuate[j], task.u_min[j], task.u_max[j]
    else:
        name = task.disturbances[j - len(task.actuate)]
        low, high = (limit[task.measure.index(name)] for limit in (task.y_min, task.y_max))
    if not low <= start <= high or low == high:
        raise InputError(
            f'"{name}" starts at {start:g}, and has no room for a step in [{low:g}, {high:g}].',
            fix="Start it within its limits, or widen them.",
        )
    reach = max((abs(limit) for limit in (low, high) if np.isfinite(limit)), default=0.0)
    whole = min(abs(start) or reach or 1.0, 100 * max(high - start, start - low) / sizes[-1])
    for size in sizes:
        for step in (whole * size / 100, -whole * size / 100):
            if low - 1e-12 * whole <= start + step <= high + 1e-12 * whole:
                yield float(step)
