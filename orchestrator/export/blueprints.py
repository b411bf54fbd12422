"""A loop's controller as the blueprint of an FMU: its law in C, or hosted in Python."""

import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from orchestrator.compilers.fmu.archive import c_files
from orchestrator.compilers.fmu.blueprint import TIME, Blueprint, Scalar
from orchestrator.compilers.fmu.texts import c_array, c_number, c_string
from orchestrator.errors import InputError
from orchestrator.plugin import Law, Task
from orchestrator.runs.plugins.fmu_controller import SETPOINT, STATUS
from orchestrator.version import __version__

MAX_PLUG_IN_BYTES = 30_000_000
MAX_LIMIT_CHANGES = 200_000

HOST_NEEDS = (
    f"The host needs Python 3.11 or later with zoh {__version__} and whatever the plug-in imports. "
    "The FMU starts the Python that ZOH_PYTHON names; else the one that exported it, or python3 "
    "or python on the PATH."
)

_CODE = c_files(Path(__file__).with_name("c"))
_LOOP = """\
/* The loop: its period, and the limits on its moves. */
#include <math.h>

#include "controller.h"

{arrays}
const zoh_loop_t zoh_loop = {{
    {period}, {start_time}, {measured}, {moves}, has_setpoint, measured_moves, start, max_move,
    {ranges}, ranges}};
"""


def in_c(name: str, task: Task, law: Law) -> Blueprint:
    """Return the FMU of a law, which needs only the C and maths libraries."""
    from orchestrator.compilers.embedded.kernels import notice

    blueprint = _controller(name, task, "It is plain C, and needs no Python.")
    shared = dict(law.sources)
    if shared:
        own = {"law.c": shared.pop("law.c")}
    else:
        own = {"law.c": _law_source(task, law), **_pick("generated_law.h")}
    return replace(
        blueprint,
        own_code={**blueprint.own_code, **own},
        shared_code={**blueprint.shared_code, **shared},
        notices={"CasADi": notice()},
    )


def in_python(name: str, task: Task, plug_in: bytes) -> Blueprint:
    """Return the FMU that runs a plug-in in a Python process of its own."""
    if len(plug_in) > MAX_PLUG_IN_BYTES:
        raise InputError(
            f"the plug-in and its files have {len(plug_in):,} bytes; an FMU can hold "
            f"{MAX_PLUG_IN_BYTES:,}.",
            fix="Install its large parts on the host, as a package.",
        )
    source = (
        "/* The plug-in, its task and its files, for orchestrator.export.host. */\n"
        + c_array("unsigned char", "plug_in", plug_in)
        + f"static const char exporter[] = {c_string(sys.executable)};\n"
        + f"static const char needs[] = {c_string(HOST_NEEDS)};\n\n"
        + '#include "hosted_law.h"\n'
    )
    blueprint = _controller(name, task, HOST_NEEDS)
    return replace(
        blueprint,
        own_code={**blueprint.own_code, "law.c": source, **_pick("hosted_law.h")},
        shared_code={**blueprint.shared_code, **_pick("child.h", "child.c")},
        needs_tool=True,
    )


def _pick(*names: str) -> dict[str, str]:
    return {name: _CODE[name] for name in names}


def _controller(name: str, task: Task, needs: str) -> Blueprint:
    sampling = (
        f"It samples every {task.period:g} s from the start time. A doStep that starts on a sample "
        "instant reads the inputs and computes the moves: read them after that step, and then "
        "step the plant. The moves keep their limits, and hold until the next sample."
    )
    return Blueprint(
        name,
        f"The controller {name} of the loop {task.name}, sampled every {task.period:g} s. {needs}",
        (TIME, *_variables(task)),
        2 + 2 * len(task.measure) + len(task.actuate),
        own_code={"loop.c": _loop_source(task)},
        shared_code=_pick("controller.h", "controller.c"),
        step=task.period,
        notes=(sampling,),
    )


def _variables(task: Task) -> Iterable[Scalar]:
    measured, units = len(task.measure), task.units
    for index, name in enumerate(task.measure):
        if name not in (*task.actuate, *task.unmeasured):  # the FMU knows its own moves
            yield Scalar(name, 1 + index, "input", unit=units[name], description="Measurement")
    for index, first in enumerate(task.setpoints(task.start_time)[0].tolist()):
        if (name := task.measure[index]) in task.controlled:
            slot, unit = 1 + measured + index, units[name]
            yield Scalar(
                SETPOINT + name, slot, "input", start=first, unit=unit, description="Setpoint"
            )
    for index, name in enumerate(task.actuate):
        # Its bounds must hold its start value too, which it keeps until the first sample.
        low, high = sorted([task.u_min[index], task.u_max[index], task.u_start[index]])[::2]
        slot = 1 + 2 * measured + index
        yield Scalar(
            name, slot, "output", unit=units[name], description="Move", minimum=low, maximum=high
        )
    slot = 1 + 2 * measured + len(task.actuate)
    yield Scalar(STATUS, slot, "output", "Integer", description="0, or 1 if the last solve failed")


def _loop_source(task: Task) -> str:
    moves = [task.actuate.index(name) if name in task.actuate else -1 for name in task.measure]
    moves = [
        -2 if name in task.unmeasured else at for name, at in zip(task.measure, moves, strict=True)
    ]
    ranges = _ranges(task)
    limits = {"start": task.u_start, "max_move": task.max_move, "ranges": ranges.ravel()}
    arrays = [
        c_array("int", "has_setpoint", (int(name in task.controlled) for name in task.measure)),
        c_array("int", "measured_moves", moves),
        *(c_array("double", name, values.tolist()) for name, values in limits.items()),
    ]
    return _LOOP.format(
        arrays="".join(arrays),
        period=c_number(task.period),
        start_time=c_number(task.start_time),
        ranges=len(ranges),
        measured=len(task.measure),
        moves=len(task.actuate),
    )


def _ranges(task: Task) -> NDArray[np.float64]:
    """Return a row for each sample in which the actuators' limits change: its number, and them."""
    varies = not set(task.varying_limits).isdisjoint(task.actuate)
    samples = np.arange(1 + varies * round((task.stop_time - task.start_time) / task.period))
    limits = np.hstack(task.u_limits(task.start_time + task.period * samples))
    changes = np.append(True, (limits[1:] != limits[:-1]).any(axis=1))
    if changes.sum() > MAX_LIMIT_CHANGES:
        raise InputError(
            f"the actuators' limits change {changes.sum():,} times in the run, and an FMU can hold "
            f"{MAX_LIMIT_CHANGES:,} changes.",
            fix="Shorten the run.",
        )
    return np.column_stack([samples[changes], limits[changes]])


def _law_source(task: Task, law: Law) -> str:
    from casadi import MX, Function, densify

    from orchestrator.compilers.casadi_c import c_source

    memory = np.ravel(law.memory).astype(float).tolist()
    measured, moves = len(task.measure), len(task.actuate)
    wanted = ([len(memory), 1, measured, measured, moves], [len(memory), moves, 1])
    step = law.step
    found = (
        [step.numel_in(i) for i in range(step.n_in())],
        [step.numel_out(i) for i in range(step.n_out())],
    )
    if found != wanted:
        raise InputError(
            f"its law maps vectors of the sizes {found[0]} to {found[1]}.",
            fix=f"For this loop they must be {wanted[0]} and {wanted[1]}; see `Law`.",
        )
    # The C code is handed full vectors, whichever of their elements the law uses or sets.
    arguments = [MX.sym(f"argument_{index}", size) for index, size in enumerate(wanted[0])]
    function = Function("law", arguments, [densify(each) for each in step.call(arguments)])
    sizes = {
        "MEMORY": len(memory),
        "ARG": function.sz_arg(),
        "RES": function.sz_res(),
        "IW": function.sz_iw(),
        "W": function.sz_w(),
    }
    return "".join(
        [
            "#define CASADI_SYMBOL_EXPORT static inline\n",
            c_source("law", [function]),
            *(f"#define LAW_{name} {size}\n" for name, size in sizes.items()),
            c_array("double", "first_memory", memory),
            '\n#include "generated_law.h"\n',
        ]
    )
