"""Makes a Controller class of an instance, a plain function or a python-control system."""

import inspect
import sys
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np

from orchestrator.errors import InputError
from orchestrator.plugin import Controller, Law, Sample, Task, Vector


def is_controller_like(value: object) -> bool:
    """Say whether `adapted` takes a value."""
    return isinstance(value, Controller) or (callable(value) and not isinstance(value, type))


def name_of(value: Any) -> str:
    """Return what results call a controller that was given as an object."""
    if is_control_system(value):
        return "system" if value.name.startswith("sys[") else value.name.replace(".", "_")
    return getattr(value, "__name__", type(value).__name__).strip("<>")


def is_control_system(value: object) -> bool:
    """Say whether a value is one of python-control's systems."""
    control = sys.modules.get("control")
    return isinstance(value, getattr(control, "InputOutputSystem", ()))


def adapted(value: Any) -> type[Controller]:
    """Return a class each of whose instances starts as `value` is now, and leaves it unchanged."""
    if isinstance(value, Controller):
        kind = _copies_of(value)
    else:
        kind = _system_class(value) if is_control_system(value) else _function_class(value)
    kind.__name__ = kind.__qualname__ = name_of(value)
    return kind


def _copy(value: Any) -> Any:
    """A Task never changes, so a copy shares it."""
    members = getattr(getattr(value, "__self__", value), "__dict__", {}).values()
    try:
        return deepcopy(value, {id(each): each for each in members if isinstance(each, Task)})
    except Exception as error:
        raise InputError(
            f"each run takes a fresh copy of it, and it cannot be copied: {error}.",
            fix="Give the class as a controller's `type`, with its options beside it.",
        ) from error


def _copies_of(instance: Controller) -> type[Controller]:
    class Copy(Controller):
        def __new__(cls, task: Task) -> Any:
            return _copy(instance)

        def step(self, sample: Sample) -> Vector:
            raise AssertionError("the copy is of the instance's own class")

    return Copy


def _function_class(function: Callable[..., Any]) -> type[Controller]:
    """The function takes the Sample. Its other parameters are the controller's options."""
    try:
        _, *options = inspect.signature(function).parameters.values()
    except ValueError:
        raise InputError(
            f"{name_of(function)} does not take a sample.",
            fix="Write it as `def law(sample)`, and return the moves.",
        ) from None

    def construct(self: Any, task: Task, **given: Any) -> None:
        self.function, self.options = _copy(function), given

    def step(self: Any, sample: Sample) -> Any:
        return self.function(sample, **self.options)

    own = list(inspect.signature(construct).parameters.values())[:2]
    named = [each for each in options if each.kind is not each.VAR_POSITIONAL]
    vars(construct)["__signature__"] = inspect.Signature([*own, *named])
    return type("Function", (Controller,), {"__init__": construct, "step": step})


def _system_class(system: Any) -> type[Controller]:
    class System(Controller):
        """u = u_start + C e, with e the setpoints less the measurements."""

        def __init__(self, task: Task) -> None:
            self._law = sampled_law(system, task)
            self._state = np.zeros(self._law.nstates)
            self._outputs = [task.measure.index(name) for name in task.controlled]
            self._start, self._readings = task.u_start, len(task.measure)

        def step(self, sample: Sample) -> Vector:
            error = (sample.setpoint - sample.y)[self._outputs]
            move = self._law.output(sample.time, self._state, error)
            self._state = self._law.dynamics(sample.time, self._state, error)
            return self._start + move

        def law(self) -> Law | None:
            from casadi import DM, SX, Function

            if not hasattr(self._law, "A"):
                return None
            a, b, c, d = (DM(getattr(self._law, name)) for name in "ABCD")
            sizes = (len(self._state), 1, self._readings, self._readings, len(self._start))
            arguments = state, _, y, setpoint, _ = [SX.sym("in", size) for size in sizes]
            error = (setpoint - y)[self._outputs]
            results = [a @ state + b @ error, self._start + c @ state + d @ error, SX(0)]
            return Law(Function("system", arguments, results), np.zeros(len(self._state)))

    return System


def sampled_law(system: Any, task: Task) -> Any:
    """Return a python-control system at the loop's period, by Tustin's rule if it is continuous."""
    import control

    if (system.ninputs, system.noutputs) != (len(task.controlled), len(task.actuate)):
        raise InputError(
            f"the system has {system.ninputs} inputs and {system.noutputs} outputs, and the loop "
            f"needs {len(task.controlled)} and {len(task.actuate)}.",
            fix=f"Its inputs are the errors of {', '.join(task.controlled) or 'the setpoints'}, "
            f"and its outputs the changes of {', '.join(task.actuate)}.",
        )
    if system.isdtime(strict=True):
        if system.dt is not True and not np.isclose(system.dt, task.period, rtol=1e-9, atol=0):
            raise InputError(
                f"the system samples every {system.dt:g} s, and the loop every {task.period:g} s.",
                fix="Make the two the same, or give the continuous system.",
            )
    elif not isinstance(system, control.LTI):
        raise InputError(
            "a nonlinear system must be in discrete time.", fix=f"Give it dt={task.period:g}."
        )
    if not isinstance(system, control.LTI):
        return system
    try:
        law = control.ss(system)
    except (ValueError, NotImplementedError, TypeError) as error:
        raise InputError(
            f"the system has no state-space form: {error}.",
            fix="Give a derivative a filter, or build the system with control.ss.",
        ) from error
    return law.sample(task.period, "tustin") if law.isctime(strict=True) and law.nstates else law
