"""The logs that a study's model is fitted to: the user's tables, or a test on the plant."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from orchestrator.analysis.identification.campaign import signals_of
from orchestrator.analysis.identification.experiment import Rig
from orchestrator.errors import InputError, RunError, located, suggest
from orchestrator.fitting.logs import Log, Samples, gathered
from orchestrator.fmi import conversion
from orchestrator.master.schedule import noise_seed
from orchestrator.master.system import local
from orchestrator.plugin import Task, Vector
from orchestrator.runs.building.wiring import Wiring, stride_of
from orchestrator.study.tables import Table, read_table

_TEST_SAMPLES = (200, 2000)
_TEST_SIZE = 0.25


@dataclass(frozen=True)
class LogReader:
    """Finds a study's variables in tables."""

    wiring: Wiring
    starts: dict[str, float]
    """Of the model's inputs."""
    outputs: Sequence[str]

    def read(self, path: Path) -> Log:
        """Return a table as a log. An input that it lacks follows the study, if it can."""
        table, study = read_table(path), self.wiring.document.spec
        moved = {name for loop in study.loops for name in study.actuated_inputs(loop)}
        inputs = {}
        for name, start in self.starts.items():
            found = self._samples(table, name, is_input=True)
            if found is None and name in moved:
                raise self._missing(table, name)
            if found is None and name in study.inputs:
                starts = self.wiring.plants[name.partition(".")[0]].input_starts({})
                found = table.times, self.wiring.input_signal(name, starts).at(table.times)
            inputs[name] = found or (table.times[:1], np.array([start]))
        readings = [self._samples(table, name, is_input=False) for name in self.outputs]
        if not any(readings):
            raise self._missing(table, self.outputs[0])
        with located(str(path)):
            nothing = (np.empty(0), np.empty(0))
            return gathered(str(path), inputs, [each or nothing for each in readings])

    def _samples(self, table: Table, name: str, is_input: bool) -> Samples | None:
        """A run's moves and sensors come before the truth, and dead times are taken out."""
        document, every = self.wiring.document, (*self.starts, *self.outputs)
        loops = {
            key: loop
            for key, loop in document.spec.loops.items()
            if name in (loop.actuate if is_input else loop.measure)
        }
        sensors = {} if is_input else {f"{key}.measured.{name}": key for key in loops}
        is_unique = sum(local(each) == local(name) for each in every) == 1
        moves = [f"{key}.move.{name}" for key in loops if is_input]
        titles = [*moves, *sensors, name, *[local(name)] * is_unique]
        if (title := next((each for each in titles if each in table), None)) is None:
            return None
        times, values = table.times, table.column(title, gaps=True)
        if title in sensors:  # the rows between two samples repeat the first
            stride = stride_of(document, sensors[title])
            times, values = times[::stride], values[::stride]
        delay = max((loop.delay.get(name, 0.0) for loop in loops.values()), default=0.0)
        with located(f'{table.path}: column "{title}"'):
            port = self.wiring.port(name)
            factor, offset = conversion(table.unit(title), port.unit, difference=port.difference)
        times, values = times + (delay if is_input else -delay), factor * values + offset
        if is_input and delay and title in moves and name in table:  # what the plant got at first
            times, values = (
                np.append(table.times[0], times),
                np.append(table.column(name)[0], values),
            )
        known = times >= table.times[0] - 1e-9 * delay
        return times[known], values[known]

    @staticmethod
    def _missing(table: Table, name: str) -> InputError:
        return InputError(
            f'there is no column "{name}" or "{local(name)}".',
            place=str(table.path),
            fix=f"Name the columns as the study names its variables. {suggest(name, table.names)}",
        )


def tested(task: Task, rig: Rig, reader: LogReader, seed: int) -> Log:
    """Return the log of random steps on the loop's inputs, with its sensors' noise."""
    (inputs, outputs), count = signals_of(task), int(np.clip(rig.guess, *_TEST_SAMPLES))
    generator = np.random.default_rng(noise_seed(seed, "fit"))
    limits = dict(zip(task.measure, zip(task.y_min, task.y_max, strict=True), strict=True))
    limits |= dict(zip(task.actuate, zip(task.u_min, task.u_max, strict=True), strict=True))
    moves = np.empty((count, len(inputs)))
    for column, (name, start) in enumerate(zip(inputs, rig.u_start, strict=True)):
        moves[:, column] = _steps(generator, count, start, *limits[name])
    try:
        true = rig.simulate(moves)
    except RunError as error:
        error.fix = "The plant may be unstable. Log it in closed loop, and give that as --data."
        raise
    noise = task.noise[[task.measure.index(name) for name in outputs]]
    times, read = task.start_time + task.period * np.arange(count), generator.normal(true, noise)
    given = {name: (times[:1], np.array([start])) for name, start in reader.starts.items()}
    given |= {name: (times, moves[:, i]) for i, name in enumerate(inputs) if name in given}
    readings = {name: (times, read[:, i]) for i, name in enumerate(outputs)}
    nothing = (np.empty(0), np.empty(0))
    return gathered("test", given, [readings.get(name, nothing) for name in reader.outputs])


def _steps(
    generator: np.random.Generator, count: int, start: float, low: float, high: float
) -> Vector:
    size = _TEST_SIZE * (high - low if high - low < np.inf else abs(start) or 4.0)
    size = min(size, _TEST_SIZE * abs(start)) if start else size
    low, high = max(low, min(start, high) - size), min(high, max(start, low) + size)
    holds = generator.integers(count // 40, count // 8, 41)
    return np.repeat(generator.uniform(low, high, len(holds)), holds)[:count]
