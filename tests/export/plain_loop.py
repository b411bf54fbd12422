"""Closes a controller's FMU around a plant's FMU with FMPy alone."""

from contextlib import ExitStack, contextmanager

import fmpy
import numpy as np
from fmpy.simulation import instantiate_fmu


class Running:
    """An FMU of either version, by variable name."""

    def __init__(self, instance, description):
        self.instance = instance
        self.variables = {each.name: each for each in description.modelVariables}

    def get(self, name):
        variable = self.variables[name]
        return getattr(self.instance, f"get{variable.type}")([variable.valueReference])[0]

    def set(self, name, value):
        variable = self.variables[name]
        getattr(self.instance, f"set{variable.type}")([variable.valueReference], [value])


@contextmanager
def running(path, values=None):
    description, folder = fmpy.read_model_description(path), path.with_suffix("")
    if not folder.exists():
        fmpy.extract(path, folder)
    fmu = Running(instantiate_fmu(str(folder), description, "CoSimulation"), description)
    try:
        if description.fmiVersion == "2.0":
            fmu.instance.setupExperiment(startTime=0)
        for name, value in (values or {}).items():
            fmu.set(name, value)
        fmu.instance.enterInitializationMode()
        fmu.instance.exitInitializationMode()
        yield fmu
    finally:
        fmu.instance.freeInstance()


def closed_loop(controller_path, plant_path, actual, frame, task):
    """Return the moves. Setpoints and the other inputs come from the rows of `frame`."""
    moves, times = [], frame["time"].to_numpy()
    with ExitStack() as stack:
        controller = stack.enter_context(running(controller_path))
        plant = stack.enter_context(running(plant_path, actual))
        own = {name: name.partition(".")[2] for name in frame}
        inputs = [name for name, it in plant.variables.items() if it.causality == "input"]
        driven = [name for name in frame if own[name] in inputs and name not in task.actuate]
        for k, (time, step) in enumerate(zip(times, np.diff(times), strict=False)):
            for name in driven:
                plant.set(own[name], frame[name][k])
            for name in task.measure:
                controller.set(name, plant.get(own[name]))
            for name in task.controlled:
                controller.set(f"setpoint.{name}", frame[f"{task.name}.setpoint.{name}"][k])
            controller.instance.doStep(time, step)
            assert controller.get("solver_status") == 0
            moves.append([controller.get(name) for name in task.actuate])
            for name, move in zip(task.actuate, moves[-1], strict=True):
                plant.set(own[name], move)
            plant.instance.doStep(time, step)
    return np.array(moves)
