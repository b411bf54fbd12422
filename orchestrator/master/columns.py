"""The columns that a task adds to the results, beside its setpoints and measurements."""

from collections.abc import Iterator

from orchestrator.master.system import System
from orchestrator.plugin import Task
from orchestrator.plugin.outlook import Course


def move_column(task: Task, actuator: str) -> str:
    """Return the column that a move is put in: with dead time, not yet the actuator's own."""
    return f"{task.name}.move.{actuator}" if actuator in task.delays else actuator


def limit_columns(task: Task) -> dict[str, Course]:
    """Return the column of each limit that varies, and its course."""
    sides = {"min": task._outlook.minima, "max": task._outlook.maxima}
    return {
        f"{task.name}.{side}.{name}": course
        for side, courses in sides.items()
        for name, course in courses.items()
    }


def task_columns(system: System) -> Iterator[str]:
    """Yield the named signals, varying limits, delayed moves and running scores."""
    yield from system.named_signals
    for task in (loop.task for loop in system.loops):
        yield from limit_columns(task)
        yield from (move_column(task, name) for name in task.actuate if name in task.delays)
    yield from (score.column for score in system.scores)
