"""Steady states, for given inputs or given outputs."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from orchestrator.analysis.field import Field, field_of
from orchestrator.analysis.linear_model import Array
from orchestrator.analysis.newton import Equations, solve
from orchestrator.errors import InputError, suggest

if TYPE_CHECKING:
    from orchestrator.model import Dynamics

_SETTLING_STEPS = 3000
_BISECTIONS = 20


@dataclass(frozen=True)
class OperatingPoint:
    """The values of a plant's variables, by name."""

    states: Mapping[str, float]
    inputs: Mapping[str, float]
    outputs: Mapping[str, float]


def steady_state(
    dynamics: "Dynamics",
    *,
    inputs: Mapping[str, float] | None = None,
    outputs: Mapping[str, float] | None = None,
    time: float = 0.0,
) -> OperatingPoint:
    """Return a steady state, stable or not, or refuse a plant that has none.

    The inputs that `inputs` leaves out keep their start values or, if `outputs` are given, move
    as little as they can to reach those.
    """
    return operating_point(field_of(dynamics, time), inputs or {}, outputs or {})


def operating_point(
    field: Field, inputs: Mapping[str, float], outputs: Mapping[str, float]
) -> OperatingPoint:
    """Return `steady_state` of a field."""
    given, targets = (
        ordered(inputs, field.inputs, "input"),
        ordered(outputs, field.outputs, "output"),
    )
    u = np.where(np.isnan(given), field.u_start, given)
    if outputs:
        if (found := trim(field, u, np.isnan(given), targets)) is None:
            free = ", ".join(name for name in field.inputs if name not in inputs) or "no input"
            raise InputError(
                f"no steady state was found with {listed(outputs)}, with {free} free to move.",
                fix="Give other values, or no more outputs than there are free inputs.",
            )
        x, u = found
    elif (state := rest(field, u)) is not None:
        x = state
    else:
        held = listed(dict(zip(field.inputs, u, strict=True))) or "no inputs"
        raise InputError(
            f"no steady state was found with {held}.",
            fix="A plant that integrates rests only where its inputs balance: give its outputs.",
        )
    y = field.values(x, u)[len(x) :]
    groups = ((field.states, x), (field.inputs, u), (field.outputs, y))
    return OperatingPoint(*(dict(zip(k, v.tolist(), strict=True)) for k, v in groups))


def ordered(values: Mapping[str, float], names: Sequence[str], kind: str) -> Array:
    """Return the values in the order of `names`, with NaN for those not given."""
    for name, value in values.items():
        if name not in names:
            raise InputError(f'"{name}" is not an {kind} here.', fix=suggest(name, names))
        if not np.isfinite(value):
            raise InputError(f'"{name}" must be a finite number, not {value}.')
    return np.array([values.get(name, np.nan) for name in names], dtype=float)


def listed(values: Mapping[str, float]) -> str:
    """Return "a = 1, b = 2"."""
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())


def rest(field: Field, u: Array) -> Array | None:
    """Return the state at which the plant rests under `u`, stable or not; None if none is found.

    Of several it is the one near the start, or else the one that the plant moves to.
    """
    equations = _resting(field, u)
    for point in _guesses(equations, field.x_start):
        x = solve(equations, point)
        if x is not None and admissible(field, x):
            return x
    return None


def last_rest(field: Field, x: Array, u: Array, beyond: Array) -> tuple[Array, Array]:
    """Return the last steady (x, u) on the way from a steady one to inputs that have none."""
    for _ in range(_BISECTIONS):
        middle = (u + beyond) / 2
        found = solve(_resting(field, middle), x)
        if found is not None and admissible(field, found):
            x, u = found, middle
        else:
            beyond = middle
    return x, u


def _resting(field: Field, u: Array) -> Equations:
    n = len(field.states)
    return Equations(
        lambda x: field.values(x, u)[:n],
        lambda x: field.slopes(x, u)[:n, :n],
        lambda x: np.abs(field.slopes(x, u)[:n, n:]) @ np.abs(u),
        typical_states(field),
        conserving=True,
        tolerance=field.tolerance,
    )


def trim(
    field: Field, u: Array, free: NDArray[np.bool_], targets: Array
) -> tuple[Array, Array] | None:
    """Return a steady (x, u) whose outputs are `targets`, where not NaN; only u[free] moves."""
    n = len(field.states)
    x = rest(field, u)
    start = np.append(field.x_start if x is None else x, u)
    rows = np.append(np.ones(n, dtype=bool), np.isfinite(targets))
    moving = np.append(np.ones(n, dtype=bool), free)
    first = field.values(start[:n], u)[rows]
    last = np.append(np.zeros(n), targets)[rows]
    typical = np.append(typical_states(field), np.where(u != 0, np.abs(u), 1.0))

    def split(w: Array) -> tuple[Array, Array]:
        whole = start.copy()
        whole[moving] = w
        return whole[:n], whole[n:]

    def equations(goal: Array) -> Equations:
        return Equations(
            lambda w: field.values(*split(w))[rows] - goal,
            lambda w: field.slopes(*split(w))[rows][:, moving],
            lambda w: abs(goal) + abs(field.slopes(*split(w))[rows][:, ~moving]) @ abs(u[~free]),
            typical[moving],
            tolerance=field.tolerance,
        )

    # A far goal is approached in stages; a start at which the inputs have no effect is left.
    for stages, nudge in ((1, 0.0), (10, 0.0), (1, 0.1)):
        w: Array | None = (start + nudge * typical)[moving]
        for goal in np.linspace(first, last, stages + 1)[1:]:
            w = None if w is None else solve(equations(goal), w)
        if w is not None and admissible(field, split(w)[0]):
            return split(w)
    return None


def typical_states(field: Field) -> Array:
    """Return the size of each state: that of its start, or else its nominal value."""
    return np.where(field.x_start != 0, np.abs(field.x_start), field.x_nominal)


def admissible(field: Field, x: Array) -> bool:
    """Say whether the states keep to the `min` and `max` that the model declares."""
    slack = 1e-9 * typical_states(field)
    return bool(np.all((x >= field.x_min - slack) & (x <= field.x_max + slack)))


def _guesses(equations: Equations, start: Array) -> Iterator[Array]:
    """Yield the start, then points along the plant's own motion, then points around the start."""
    from scipy.integrate import LSODA

    yield start
    if not len(start):
        return
    motion = LSODA(
        lambda _, x: equations.residual(x),
        0.0,
        start,
        1e12,
        rtol=1e-6,
        atol=1e-9 * equations.typical,
    )
    for count in range(1, _SETTLING_STEPS + 1):
        with warnings.catch_warnings(action="ignore"):
            motion.step()
        if motion.status == "failed" or not np.all(np.abs(motion.y) < 1e9 * equations.typical):
            break
        if motion.status == "finished" or count in (30, 100, 300, 1000, _SETTLING_STEPS):
            yield motion.y.copy()
        if motion.status == "finished":
            break
    for shift in (0.1, -0.1, 1.0, -1.0):
        yield start + shift * equations.typical
