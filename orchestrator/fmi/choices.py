"""Which interface and tolerance an FMU is run with, and what the user should know of that."""

from collections.abc import Callable, Collection, Iterator
from math import isclose
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.fmi.description import Description
from orchestrator.fmi.instances.trials import Habits
from orchestrator.fmi.interface import Interface
from orchestrator.fmi.units import seconds_in

TOLERANCES: dict[Interface, float] = {"model-exchange": 1e-8, "co-simulation": 1e-6}
MIN_TOLERANCE = 1e-14
MAX_INTERNAL_STEPS = 10_000
"""Beyond so many of its own fixed steps in one of ours, an FMU is better left to CVODE."""


def usable(description: Description, offered: Collection[Interface]) -> list[Interface]:
    """Return the interfaces that can run. Input clocks tick only in event mode."""
    ticks = description.has_event_mode or not description.input_clocks
    return [each for each in offered if ticks or each == "model-exchange"]


def interface(
    description: Description,
    offered: Collection[Interface],
    step: float | None,
    habits: Callable[[], Habits],
) -> Interface:
    """Return co-simulation, with the solver that the FMU's author chose, unless it is unfit."""
    if len(choices := usable(description, offered)) == 1:
        return choices[0]
    internal = _internal_step(description)
    unfit = (
        description.by_openmodelica
        or _out_of_step(internal, step)
        or (internal and step and step > MAX_INTERNAL_STEPS * internal)
        or habits().late
    )
    return "model-exchange" if unfit else "co-simulation"


def tolerance(description: Description, chosen: Interface, given: float | None) -> float | None:
    """Return the user's tolerance, else the tighter of zoh's and the FMU's own."""
    if given is not None:
        if not MIN_TOLERANCE <= given < 1:
            raise InputError(
                f"the tolerance must be at least {MIN_TOLERANCE} and below 1, not {given}.",
                fix="Try 1e-8.",
            )
        return given
    if description.by_zoh and chosen == "co-simulation":
        return None
    return max(MIN_TOLERANCE, min(TOLERANCES[chosen], description.tolerance or 1))


def cautions(
    description: Description,
    chosen: Interface,
    start_time: float,
    step: float | None,
    folder: Path,
) -> Iterator[str]:
    """Yield a warning for each known reason why the results may be wrong."""
    name, stepping = description.name, chosen == "co-simulation"
    if description.by_openmodelica and start_time != 0 and description.release < (1, 25):
        yield (
            f"{name} comes from OpenModelica before 1.25, and initialises at time 0 rather than "
            f"{start_time:g}. Initial equations that depend on time are wrong."
        )
    if description.by_openmodelica and stepping and description.states and not _has_cvode(folder):
        yield (
            f"{name} takes one explicit Euler step for each sample in co-simulation, which may be "
            'far off. Use interface = "model-exchange".'
        )
    if stepping and _out_of_step(internal := _internal_step(description), step):
        yield (
            f"{name} moves in steps of {internal:g}, so at a step of {step:g} "
            "its outputs lag. Use a whole multiple."
        )
    if seconds_in(description.time_unit, description.units) is None:
        yield (
            f'{name} counts its time in "{description.time_unit}", which is no known unit of '
            "time. One of them is taken for a second."
        )


def seconds(description: Description) -> float:
    """Return the length of the FMU's unit of time."""
    return seconds_in(description.time_unit, description.units) or 1.0


def _internal_step(description: Description) -> float | None:
    return description.internal_step and description.internal_step * seconds(description)


def _out_of_step(internal: float | None, step: float | None) -> bool:
    return bool(
        internal and step and not isclose(step / internal, round(step / internal), rel_tol=1e-6)
    )


def _has_cvode(folder: Path) -> bool:
    return any(b"cvode" in flags.read_bytes() for flags in folder.glob("resources/*_flags.json"))
