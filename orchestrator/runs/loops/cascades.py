"""The inner loop of a cascade as a Model, for the outer loop's controllers to predict with.

The inner loop is taken to run its first controller. That controller's law, m+ = f(m, y, r), is
read as the differential equation m' = (f(m, y, r) - m) / period.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.errors import InputError, located
from orchestrator.master import Link
from orchestrator.plugin import Law, Task, task_for
from orchestrator.runs.building.wiring import Wiring
from orchestrator.runs.plugins.choice import resolve

if TYPE_CHECKING:
    from orchestrator.model import Model


def inner_links(task: Task) -> list[Link]:
    """Return the connections between an inner loop's Model and what it measures and moves."""
    return [
        *(Link(name, f"{task.name}.measured.{name}") for name in task.measure),
        *(Link(f"{task.name}.move.{name}", name) for name in task.actuate),
    ]


def inner_model(wiring: Wiring, task: Task) -> "Model":
    """Return the Model of a loop's first controller, from measurements and setpoints to moves."""
    import casadi
    from casadi import SX, Function

    from orchestrator.model import Initial, Model, Variable, stack
    from orchestrator.model.expressions import column, entries

    def variables(prefix: str, names: Iterable[object], starts: np.ndarray) -> tuple[Variable, ...]:
        pairs = zip(names, starts.tolist(), strict=True)
        return tuple(Variable(f"{prefix}.{it}", SX.sym(f"{prefix}.{it}"), at) for it, at in pairs)

    law, wanted = _law(wiring, task), np.nan_to_num(task.setpoints(task.start_time)[0])
    # The memory after a first sample with no error is that of a controller at rest.
    first = law.step(law.memory, task.start_time, wanted, wanted, task.u_start)[0].full().ravel()
    measured, setpoints = (variables(it, task.measure, wanted) for it in ("measured", "setpoint"))
    memory = variables("memory", range(1, len(first) + 1), first)
    last, time = variables("last", task.actuate, task.u_start), SX.sym("time")
    kept, moves, _ = law.step(stack(memory), time, stack(measured), stack(setpoints), stack(last))
    states, following = [*memory, *last], column([kept, moves])
    # What a sample sets to a constant, or then leaves as it is, is no state.
    known = [*states, *measured, *setpoints]
    jacobian = Function(
        "jacobian", [time, stack(known)], [casadi.jacobian(following, stack(known))]
    )
    slopes = jacobian(task.start_time, [each.start for each in known]).full()
    is_set = ~slopes.any(axis=1)
    changes = (slopes - np.eye(*slopes.shape))[:, np.append(~is_set, [True] * 2 * len(measured))]
    moving = np.flatnonzero(~is_set & changes.any(axis=1)).tolist()
    outputs = zip(task.actuate, entries(moves), strict=True)
    return Model(
        task.name,
        time,
        tuple(each for index, each in enumerate(states) if index not in moving),
        (*measured, *setpoints),
        tuple(states[index] for index in moving),
        column((following[index] - states[index].value) / task.period for index in moving),
        Initial(column(states[index].start for index in moving)),
        tuple(Variable(f"move.{name}", move) for name, move in outputs),
    )


def _law(wiring: Wiring, task: Task) -> Law:
    document = wiring.document
    law, name = None, next(iter(document.spec.controllers_of(task.name)), None)
    if name is not None and not task.whole and task.name not in document.spec.plants:
        chosen = resolve(document, wiring.catalog, name)
        if not chosen.kind.infers:
            with located(f"controllers.{name}"):
                controller = chosen.kind(task_for(chosen.kind, task), **chosen.options)
                law = controller.law()
                controller.close()
    if law is None or not law.step.is_a("SXFunction"):
        raise InputError(
            f'there is no model of the inner loop "{task.name}" to predict or tune with.',
            fix="Make its first controller a pid with Real actuators and fixed limits, and give it "
            "a name that no plant has. Or use a pid with given gains here.",
        )
    return law
