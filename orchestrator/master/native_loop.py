"""Drives a lone plant from C, where Python and ctypes would cost more than the FMU does."""

from collections.abc import Iterator, Sequence
from ctypes import CDLL, Structure, addressof, byref, c_double, c_size_t, c_uint, c_void_p
from functools import partial
from itertools import islice
from pathlib import Path
from time import perf_counter

import numpy as np

from orchestrator.board import ACTOR, NOBODY, ROWS
from orchestrator.fmi.interface import BareCalls
from orchestrator.master.ensemble import Ensemble
from orchestrator.master.plants import Call
from orchestrator.master.row import Row
from orchestrator.master.system import System

SOURCE = Path(__file__).with_suffix(".c")
MIN_STEPS = 50_000
"""A shorter run would not repay compiling the loop."""

_BURST_SECONDS = 0.05
"""Python sees Ctrl-C only between two bursts."""
_NOT_FINITE = -1


class _Loop(Structure):
    """`loop_t`."""

    _fields_ = (
        *((name, c_void_p) for name in ("instance", "get", "set", "do_step", "inputs", "outputs")),
        *((name, c_size_t) for name in ("n_inputs", "n_outputs", "final", "sets_first")),
        ("row", c_void_p),
        ("width", c_size_t),
        *((name, c_void_p) for name in ("scheduled", "watched")),
        *((name, c_size_t) for name in ("n_scheduled", "n_watched")),
        ("heartbeat", c_void_p),
        ("warned", c_size_t),
    )


class NativeLoop:
    """The functions of native_loop.c, bound to the plant and the row."""

    def __init__(
        self,
        library: Path,
        calls: BareCalls,
        system: System,
        ensemble: Ensemble,
        row: Row,
        heartbeat: "memoryview[float]",
    ) -> None:
        self._library, self._grid = CDLL(str(library)), system.grid
        self._ensemble, self._row, self._heartbeat = ensemble, row, heartbeat
        self._plant = plant = ensemble.plants[0]
        watched = [row.slots[name] for name in plant.plant.outputs if name in plant.plant.watched]
        self._inputs, self._outputs = (
            (c_uint * len(it))(*it) for it in (calls.inputs, calls.outputs)
        )
        self._watched = (c_size_t * len(watched))(*watched)
        self._loop = _Loop(
            instance=calls.instance,
            get=calls.get,
            set=calls.set,
            do_step=calls.do_step,
            inputs=addressof(self._inputs),
            outputs=addressof(self._outputs),
            n_inputs=len(self._inputs),
            n_outputs=len(self._outputs),
            final=calls.final,
            sets_first=calls.sets_first,
            row=row.array.ctypes.data,
            watched=addressof(self._watched),
            n_watched=len(watched),
            heartbeat=addressof(c_double.from_buffer(heartbeat)),
        )

    @classmethod
    def of(
        cls,
        system: System,
        ensemble: Ensemble,
        row: Row,
        heartbeat: "memoryview[float]",
        varying: Sequence[str],
    ) -> "NativeLoop | None":
        """Return the loop, if the system is one that it can run. `varying` are scheduled inputs."""
        running, tasks = ensemble.plants[0], [loop.task for loop in system.loops]
        plant, network = running.plant, ensemble.at(None).network
        alone = len(system.plants) == 1 and not (system.links or system.scores)
        if not alone or plant.stride * plant.substeps > 1 or system.grid.steps < MIN_STEPS:
            return None
        moved = [name for task in tasks for name in task.actuate if name in plant.inputs]
        if tasks and (
            any(loop.controller is None or loop.task.delays for loop in system.loops)
            or network.is_fed(plant.name, [*varying, *moved])
            or (varying and plant.fmu.has_events)  # an input may make a state jump
        ):
            return None
        inputs, outputs, changing = (
            list(map(plant.own, each)) for each in (plant.inputs, plant.outputs, varying)
        )
        calls = running.instance.bare_calls(inputs, outputs, changing)
        if calls is None or not outputs or (library := system.native_loop()) is None:
            return None
        return cls(library, calls, system, ensemble, row, heartbeat)

    def sample(self) -> Call:
        """Return one call that applies the inputs, takes the step and reads the outputs."""
        ensemble = self._ensemble
        sample = partial(self._library.zoh_sample, byref(self._loop), ensemble.time, ensemble.step)

        def checked() -> None:
            if status := sample():
                self._check(status)

        return checked, self._plant.actor

    def run_open(self, series: Sequence[tuple[int, Iterator[float]]]) -> None:
        """Take every step of a run with no loop, and record all rows but the last."""
        grid, row, heartbeat, loop = self._grid, self._row, self._heartbeat, self._loop
        slots = (c_size_t * len(series))(*(slot for slot, _ in series))
        loop.width, loop.scheduled, loop.n_scheduled = len(row.slots), addressof(slots), len(slots)
        burst = self._library.zoh_open_loop
        burst.argtypes = (c_void_p, c_size_t, c_void_p, c_void_p, c_void_p)
        done, length = 0, 1
        while done < grid.steps:
            room = row.room()
            count = min(length, len(room), grid.steps - done)
            times = grid.times(np.arange(done, done + count + 1))
            schedule = np.array([np.fromiter(islice(it, count), float, count) for _, it in series])
            heartbeat[ACTOR], began = self._plant.actor, perf_counter()
            status = burst(byref(loop), count, *(it.ctypes.data for it in (times, schedule, room)))
            if count == length and perf_counter() - began < _BURST_SECONDS:
                length *= 4
            row.take_rows(taken := int(heartbeat[ROWS]) - done)
            last = max(0, taken - 1)
            self._ensemble.time.value = times[last]
            self._ensemble.step.value = times[last + 1] - times[last]
            self._check(status or loop.warned)
            done += count
        heartbeat[ACTOR] = NOBODY

    def _check(self, status: int) -> None:
        self._loop.warned = 0
        if status == _NOT_FINITE:
            self._ensemble.execute(self._plant.check)
        self._ensemble.check(status)
