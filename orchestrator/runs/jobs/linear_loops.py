"""Finds the linear model of a loop's linear controllers, by differentiating their own laws."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from importlib.metadata import entry_points

import numpy as np

from orchestrator.analysis import Analysis, LinearModel
from orchestrator.analysis.dead_time import DeadTimes, delayed_linear
from orchestrator.analysis.margins import LoopAnalysis, loop_analysis
from orchestrator.errors import ZohError
from orchestrator.plugin import Controller, Law, Task, Vector, task_for
from orchestrator.runs.building.assembly import Assembly
from orchestrator.runs.plugins.choice import resolve
from orchestrator.runs.plugins.loading import GROUP

# Other installed controllers are not built just to find out: that may take a compilation.
_LINEAR = ("pid", "lqr")
_PROBES = 40


def with_loops(analysis: Analysis, assembly: Assembly, task: Task) -> Analysis:
    """Return an analysis with that of the loop under each of its linear controllers."""
    spec, loops, warnings = assembly.document.spec, [], list(analysis.warnings)
    skipped = {point.name for point in entry_points(group=GROUP)}.difference(_LINEAR)
    for name in spec.controllers_of(task.name):
        if isinstance(kind := spec.controllers[name].type, str) and kind in skipped:
            continue
        try:
            loop = _analysed(assembly, task, name)
        except ZohError:  # `zoh run` says what is wrong with a controller; this is of the plant
            continue
        if loop is not None:
            loops.append(loop)
            warnings += [
                f'under "{name}" the sampled loop is unstable at this operating point. '
                "Check the sign of its gain, or lower it."
            ] * (not loop.stable)
    return replace(analysis, loops=tuple(loops), warnings=tuple(warnings))


def _analysed(assembly: Assembly, task: Task, name: str) -> LoopAnalysis | None:
    chosen = resolve(assembly.document, assembly.catalog, name)
    if chosen.kind.law is Controller.law and chosen.kind.__new__ is object.__new__:
        return None
    with closing(assembly.controller(task.name, chosen)) as controller:
        law, own = controller.law(), task_for(controller, task)
    if law is None or law.sources or task.whole:
        return None
    whole = task.extended
    plant = whole.linear.select(task.actuate, task.measure)
    sensors = dict(zip(task.measure, task.y_delay, strict=True))
    moves = dict(zip(task.actuate, task.u_delay, strict=True))
    if times := DeadTimes(moves, sensors, whole.plant_delays):
        _, plant = delayed_linear(plant, task.period, times)
    found = _linear_law(law, own, plant.y0)
    return None if found is None else loop_analysis(name, plant.discretise(task.period), found)


def _linear_law(law: Law, task: Task, resting: Vector) -> LinearModel | None:
    """Return the law from the readings to the moves; None unless it is the same at two points.

    Its state is its memory and its last move.
    """
    jacobians = _jacobians(law, task, resting)
    first, second = next(jacobians, None), next(jacobians, None)
    if first is None or second is None:
        return None
    size, moves = len(first), len(task.actuate)
    a, b = first[:, :size], first[:, size:]
    reached = b.any(axis=1)
    while (more := reached | a[:, reached].any(axis=1)).sum() > reached.sum():
        reached = more  # a flag or an unused integrator would pass for a pole
    used = np.append(reached, np.ones(len(resting), bool))
    if not np.allclose(first[:, used], second[:, used], rtol=1e-7, atol=1e-9 * abs(b).max()):
        return None
    return LinearModel.from_matrices(
        a[reached][:, reached], b[reached], a[-moves:, reached], b[-moves:], task.period
    )


def _jacobians(law: Law, task: Task, resting: Vector) -> Iterator[Vector]:
    """Yield d(memory, move) / d(memory, last move, readings) where no actuator is saturated."""
    from casadi import MX, Function, jacobian, vertcat

    count, moves = len(resting), len(task.actuate)
    state, y = MX.sym("state", np.size(law.memory) + moves), MX.sym("y", count)
    time, setpoint = MX.sym("time"), MX.sym("setpoint", len(task.measure))
    readings = vertcat(y, np.full(len(task.measure) - count, np.nan))
    following = vertcat(
        *law.step(state[: state.numel() - moves, 0], time, readings, setpoint, state[-moves:])[:2]
    )
    step = Function(
        "step", [state, y, time, setpoint], [following, jacobian(following, vertcat(state, y))]
    )

    aim = task.setpoints(task.start_time)[0]
    aim[:count] = np.where(np.isnan(aim[:count]), np.nan, resting)
    random, scale = np.random.default_rng(0), np.maximum(abs(resting), 1.0)
    for probe in range(_PROBES):
        now = np.append(law.memory, task.u_start)
        for sample in range(3):  # the first sample may be a special one
            # A probe must be large enough to show a curved law, and is smaller if that saturates.
            offset = 10.0 ** (-2 - probe // 10) * scale * random.normal(size=count)
            last, when = now[-moves:], task.start_time + sample * task.period
            values, slopes = step(now, resting + offset, when, aim)
            now = values.full().ravel()
        move = now[-moves:]
        within = (
            (task.u_min < move) & (move < task.u_max) & (abs(move - last) < 0.99 * task.max_move)
        )
        if within.all() and np.isfinite(found := slopes.full()).all():
            yield found
