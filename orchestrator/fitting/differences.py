"""The response of an FMU, which is run from its own start, with central differences."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from ctypes import c_double
from dataclasses import dataclass, replace

import numpy as np

from orchestrator.errors import ZohError
from orchestrator.fitting.logs import Array, Log
from orchestrator.fitting.response import Evaluation
from orchestrator.fmi import Fmu, Interface, Value

_STEP = 1e-4
_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Differences:
    """An FMU over some logs. All names are the FMU's own."""

    fmu: Fmu
    interface: Interface | None
    values: Mapping[str, Value]
    """Of the parameters that are not fitted."""
    inputs: Sequence[str]
    outputs: Sequence[str]
    parameters: Sequence[str]
    sizes: Array
    logs: Sequence[Log]

    unknowns = 0
    starts_anywhere = False
    precision = 1e-3

    def evaluate(self, parameters: Array, noise: Array, slack: float) -> Evaluation | None:
        """With some slack only the early rows count, as a wrong plant strays with time."""
        share = 1.0 if not slack else 0.15 / slack ** (1 / 3)
        readings = np.vstack([log.readings for log in self.logs])
        early = np.concatenate(
            [np.arange(len(it.times)) <= it.row_at(min(share, 1)) for it in self.logs]
        )
        weights = np.isfinite(readings) * early[:, None] / noise
        try:
            outputs, columns = self.simulate(parameters), []
            for index, name in enumerate(self.parameters):
                port, step = (
                    self.fmu.ports[name],
                    _STEP * max(abs(parameters[index]), self.sizes[index] / 100),
                )
                ends = np.tile(parameters, (2, 1))
                ends[:, index] = np.clip(ends[:, index] + [-step, step], port.minimum, port.maximum)
                low, high = map(self.simulate, ends)
                columns.append(((high - low) * weights).ravel() / np.ptp(ends[:, index]))
        except ZohError:
            return None
        residuals = (np.nan_to_num(outputs - readings) * weights).ravel()
        found = Evaluation(outputs, residuals, np.column_stack(columns))
        return found if np.isfinite(outputs.sum() + found.jacobian.sum()) else None

    def simulate(self, parameters: Array) -> Array:
        """Return the outputs at the rows of all the logs."""
        values = {**self.values, **dict(zip(self.parameters, parameters.tolist(), strict=True))}
        return np.vstack([self._run(log, values) for log in self.logs])

    def _run(self, log: Log, values: Mapping[str, Value]) -> Array:
        times = log.times.tolist()
        instance = self.fmu.start(
            start_time=times[0],
            parameters=values,
            inputs=dict(zip(self.inputs, log.inputs[0].tolist(), strict=True)),
            tolerance=_TOLERANCE,
            interface=self.interface,
            step=float(np.median(np.diff(log.times))),
            stop_time=times[-1],
        )
        given, read = (c_double * len(self.inputs))(), (c_double * len(self.outputs))()
        time, step, outputs = c_double(), c_double(), np.empty(log.readings.shape)
        with closing(instance):
            instance.finish_initialisation()
            calls = [instance.writer(self.inputs, given)] if self.inputs else []
            calls += [instance.reader(self.outputs, read), instance.stepper(time, step)]
            for row, moves in enumerate(log.inputs.tolist()):
                is_last = row + 1 == len(times)
                given[:], time.value = moves, times[row]
                step.value = 0 if is_last else times[row + 1] - times[row]
                for call in calls[:-1] if is_last else calls:
                    if status := call():
                        instance.check(status)
                outputs[row] = read[:]
        return outputs

    def accept(self) -> None:
        """No evaluation depends on another."""

    def restart(self) -> None:
        """No evaluation depends on another."""

    def refine(self) -> bool:
        """The FMU keeps its own tolerance."""
        return False

    def on(self, logs: Sequence[Log], parameters: Array) -> "Differences":
        """Return the response to other logs."""
        return replace(self, logs=logs)
