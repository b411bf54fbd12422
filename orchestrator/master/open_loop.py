"""Runs a lone plant with no controller in C, where Python would cost more than the FMU does."""

from collections.abc import Iterator, Sequence
from ctypes import CDLL, Structure, addressof, byref, c_double, c_size_t, c_uint, c_void_p
from itertools import islice
from pathlib import Path
from time import perf_counter

import numpy as np

from orchestrator.board import ACTOR, NOBODY, ROWS
from orchestrator.master.ensemble import Ensemble
from orchestrator.master.row import Row
from orchestrator.master.system import System

SOURCE = Path(__file__).with_suffix(".c")
MIN_STEPS = 50_000
"""A shorter run would not repay compiling the loop."""

_BURST_SECONDS = 0.05
"""Python sees Ctrl-C only between two bursts."""
_WARNING, _NOT_FINITE = 1, -1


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


def run_natively(
    system: System,
    ensemble: Ensemble,
    row: Row,
    series: Sequence[tuple[int, Iterator[float]]],
    pulse: "memoryview[float]",
) -> bool:
    """Take every step of the run, and record all rows but the last. Return False if it cannot."""
    running, grid = ensemble.plants[0], system.grid
    plant, slots = running.plant, [slot for slot, _ in series]
    alone = len(system.plants) == 1 and not (system.links or system.loops or system.scores)
    if not alone or plant.stride * plant.substeps > 1 or grid.steps < MIN_STEPS:
        return False
    varying = [plant.own(name) for name in plant.inputs if row.slots[name] in slots]
    inputs, outputs = (list(map(plant.own, each)) for each in (plant.inputs, plant.outputs))
    calls = running.instance.bare_calls(inputs, outputs, varying)
    if calls is None or not plant.outputs or (library := system.native_loop()) is None:
        return False
    watched = [row.slots[name] for name in plant.outputs if name in plant.watched]
    references = [(c_uint * len(each))(*each) for each in (calls.inputs, calls.outputs)]
    places = [(c_size_t * len(each))(*each) for each in (slots, watched)]
    loop = _Loop(
        *(calls.instance, calls.get, calls.set, calls.do_step, *map(addressof, references)),
        *(*map(len, references), calls.final, calls.sets_first),
        *(row.array.ctypes.data, len(row.slots), *map(addressof, places), *map(len, places)),
        addressof(c_double.from_buffer(pulse)),
    )
    burst = CDLL(str(library)).zoh_open_loop
    burst.argtypes = (c_void_p, c_size_t, c_void_p, c_void_p, c_void_p)
    done, length = 0, 1
    while done < grid.steps:
        room = row.room()
        count = min(length, len(room), grid.steps - done)
        times = grid.times(np.arange(done, done + count + 1))
        schedule = np.array([np.fromiter(islice(it, count), float, count) for _, it in series])
        pulse[ACTOR], began = running.actor, perf_counter()
        status = burst(
            byref(loop), count, times.ctypes.data, schedule.ctypes.data, room.ctypes.data
        )
        if count == length and perf_counter() - began < _BURST_SECONDS:
            length *= 4
        row.take_rows(taken := int(pulse[ROWS]) - done)
        ensemble.check(_WARNING * loop.warned)
        if status == _NOT_FINITE:
            ensemble.execute(running.check)
        elif status:
            last = max(0, taken - 1)
            ensemble.time.value, ensemble.step.value = times[last], times[last + 1] - times[last]
            ensemble.check(status)
        done += count
    pulse[ACTOR] = NOBODY
    return True
