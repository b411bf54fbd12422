"""Whether the expansion that `pct_nmpc` plans with is accurate, and which order would be."""

from collections.abc import Sequence

import numpy as np

from orchestrator import Task
from orchestrator.chaos.audit import Audit, Trial
from orchestrator.chaos.expansion import Recipe

from ..sampled.dead_time import own_states
from ..sampled.sizes import Array
from .chaos_models import ChaosModels
from .problem import Problem


def sufficient_order(task: Task, recipe: Recipe, horizon: int) -> int:
    """Return the lowest order that holds over a horizon, with the actuators at a few levels."""
    times = task.start_time + task.period * np.arange(horizon + 1)
    start = np.clip(task.u_start, task.u_min, task.u_max)
    levels = [start] + [
        np.where(np.isfinite(limit), (start + limit) / 2, start)
        for limit in (task.u_min, task.u_max)
    ]
    trials = [
        Trial(times, _by_name(task.actuate, np.tile(level, (len(times), 1))))
        for level in np.unique(levels, axis=0)
    ]
    return Audit(recipe).best_order(trials)


def doubt_of_plans(
    problem: Problem, models: ChaosModels, plans: Sequence[tuple[Array, Array]]
) -> str | None:
    """Return what is wrong with the first of `PlanLog.kept`, or with the one of the most spread."""
    task, nu, names = problem.task, problem.nu, [each.name for each in models.predicting.states]
    is_spread = [not name.endswith("_c0") for name in problem.plant.tangent.states]
    valid = [each for each in plans if np.isfinite(each[1]).all()]
    spreads = [np.linalg.norm(plan[-1, nu:][is_spread]) for _, plan in valid]
    for index in sorted({0, int(np.argmax(spreads))}) if valid else ():
        present, points = valid[index][0], valid[index][1] * problem.units
        readings = present[problem.data.present_layout.span("disturbances")]
        inputs = np.hstack([points[:, :nu], np.tile(readings, (len(points), 1))])
        first = dict(zip(names, own_states(problem.plant, points[:1, nu:])[0], strict=True))
        settings = {name: first.pop(name) for name in models.held}
        trial = Trial(
            present[0] + task.period * np.arange(len(points)),
            _by_name((*task.actuate, *task.disturbances), inputs),
            {name.removesuffix("_c0"): it for name, it in first.items() if name.endswith("_c0")},
        )
        if text := Audit(models.expansion.recipe, settings).warning(models.expansion, [trial]):
            return f"in the plan made at t = {present[0]:.6g}, {text}"
    return None


def doubt_of_run(task: Task, models: ChaosModels, inputs: Sequence[Array]) -> str | None:
    """Return what is wrong with an expansion that ran beside the plant, with these inputs."""
    times = task.start_time + task.period * np.arange(len(inputs))
    trial = Trial(times, _by_name((*task.actuate, *task.disturbances), np.array(inputs)))
    return (
        Audit(models.expansion.recipe).warning(models.expansion, [trial])
        if len(times) > 1
        else None
    )


def _by_name(names: Sequence[str], columns: Array) -> dict[str, Array]:
    return dict(zip(names, columns.T, strict=True))
