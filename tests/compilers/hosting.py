"""A host for the FMUs under test, made of FMPy alone."""

import numpy as np
from fmpy import extract, read_model_description
from fmpy.fmi1 import FMICallException
from fmpy.simulation import instantiate_fmu


class Failure(Exception):
    """A call failed. The message is the FMU's log."""


class Host:
    """One instance of an FMI 2 or 3 FMU, with variables by name."""

    def __init__(self, path, folder, fmi_type="CoSimulation"):
        self.description = read_model_description(path, validate=False)
        self.variables = {each.name: each for each in self.description.modelVariables}
        self.path, self.folder = path, folder
        self.log = []
        self.time = 0.0
        self.fmi2 = self.description.fmiVersion == "2.0"
        unpacked = folder if (folder / "binaries").exists() else extract(path, folder)
        self.fmu = instantiate_fmu(
            str(unpacked),
            self.description,
            fmi_type,
            logger=lambda *arguments: self.log.append(arguments[-1].decode()),
        )

    def call(self, function, *arguments, **options):
        try:
            return getattr(self.fmu, function)(*arguments, **options)
        except FMICallException:
            raise Failure("\n".join(self.log)) from None

    def begin(self, start_time=0.0, tolerance=None):
        self.time = start_time
        experiment = {"tolerance": tolerance, "startTime": start_time}
        if self.fmi2:
            self.call("setupExperiment", **experiment)
        self.call("enterInitializationMode", **({} if self.fmi2 else experiment))
        return self

    def start(self, start_time=0.0, tolerance=None, **values):
        self.begin(start_time, tolerance)
        for name, value in values.items():
            self[name] = value
        self.call("exitInitializationMode")
        return self

    def references(self, *names):
        return [self.variables[name].valueReference for name in names]

    def __getitem__(self, name):
        return self.call(f"get{self.variables[name].type}", self.references(name))[0]

    def __setitem__(self, name, value):
        self.call(f"set{self.variables[name].type}", self.references(name), [value])

    def step_to(self, time):
        self.call("doStep", self.time, time - self.time)
        self.time = time
        return self

    def trace(self, times, *names):
        """Return a row of the variables for each time."""
        return np.array([[self.step_to(time)[name] for name in names] for time in times])
