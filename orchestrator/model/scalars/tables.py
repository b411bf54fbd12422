"""The standard library's tables of one argument, which it writes as external C functions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import casadi

from orchestrator.errors import InputError
from orchestrator.model.flat.words import unsupported
from orchestrator.model.scalars import values as v
from orchestrator.model.scalars.scope import Scope
from orchestrator.model.scalars.values import Value

_LINEAR, _CONSTANT = 1, 3  # of Modelica.Blocks.Types.Smoothness
_HOLD, _LAST_TWO, _PERIODIC, _NONE = 1, 2, 3, 4  # of Modelica.Blocks.Types.Extrapolation
_NEVER = 1e100

Arguments = Mapping[str, Value]


@dataclass(frozen=True)
class Table:
    """What the library keeps in an external object."""

    points: list[Value]
    columns: list[list[Value]]
    stepped: bool
    extrapolation: int
    start: Value = 0
    shift: Value = 0


def _table(scope: Scope, given: Arguments) -> Table:
    if given["fileName"] != "NoName":
        raise unsupported("a table that is read from a file")
    if (smoothness := scope.number(given["smoothness"])) not in (_LINEAR, _CONSTANT):
        raise unsupported("a table with spline interpolation")
    if not given["table"].size:
        raise InputError("the table is empty.", fix="Give the parameter `table` a value.")
    wanted = [1, *map(scope.number, v.elements(given["columns"]))]
    points, *columns = (v.elements(scope.indexed(given["table"], [None, j])) for j in wanted)
    for low, high in pairwise(points):
        scope.require(v.COMPARISONS["Le"](low, high), "the first column of a table decreases")
    stepped, extrapolation = smoothness == _CONSTANT, round(scope.number(given["extrapolation"]))
    times = given.get("startTime", 0), given.get("shiftTime", 0)
    return Table(points, columns, stepped, extrapolation, *times)


def _reached(scope: Scope, x: Value, point: Value) -> Value:
    if scope.literal:
        return v.COMPARISONS["Ge"](x, point)
    return scope.context.events.relation("Ge", x, point, "a point of a table")


def _interpolated(scope: Scope, table: Table, column: int, x: Value) -> Value:
    points, values = table.points, table.columns[round(scope.number(column)) - 1]
    if len(points) == 1:
        return values[0]
    if table.extrapolation == _PERIODIC:
        span = v.subtract(points[-1], points[0])
        turns = v.divide(v.subtract(x, points[0]), span)
        held = None if scope.literal else scope.context.events.floor(turns, "the end of a table")
        whole = v.arithmetic(casadi.floor)(turns) if held is None else held
        x = v.subtract(x, v.times(whole, span))
    elif table.extrapolation == _NONE:
        inside = v.both(v.COMPARISONS["Ge"](x, points[0]), v.COMPARISONS["Le"](x, points[-1]))
        scope.require(inside, "a table is used outside its range")

    def line(i: int, at_jump: Value) -> Value:
        slope = v.divide(v.subtract(values[i + 1], values[i]), v.subtract(points[i + 1], points[i]))
        straight = v.add(values[i], v.times(slope, v.subtract(x, points[i])))
        return v.choose(v.COMPARISONS["Eq"](points[i], points[i + 1]), at_jump, straight)

    last = len(points) - 1
    pieces = [values[i] if table.stepped else line(i, values[i + 1]) for i in range(last)]
    if table.extrapolation == _LAST_TWO:
        pieces = [line(0, values[0]), *pieces, line(last - 1, values[-1])]
    else:
        pieces = [values[0], *pieces, values[-1]]

    def between(first: int, end: int) -> Value:
        if first == end:
            return pieces[first]
        middle = (first + end) // 2
        beyond = _reached(scope, x, points[middle])
        return v.choose(beyond, between(middle + 1, end), between(first, middle))

    return between(0, last + 1)


def _value(scope: Scope, given: Arguments) -> Value:
    return _interpolated(replace(scope, literal=True), given["tableID"], given["icol"], given["u"])


def _value_in_time(scope: Scope, given: Arguments) -> Value:
    table, time = given["tableID"], given["timeIn"]
    started = _reached(scope, time, table.start)
    shifted = v.subtract(time, table.shift)
    return v.choose(started, _interpolated(scope.under(started), table, given["icol"], shifted), 0)


TABLE_FUNCTIONS: dict[str, Callable[[Scope, Arguments], Value]] = {
    f"ModelicaStandardTables_{name}": function
    for name, function in {
        **{f"Combi{kind}_init{n}": _table for kind in ("Table1D", "TimeTable") for n in (2, 3)},
        "CombiTable1D_getValue": _value,
        "CombiTable1D_minimumAbscissa": lambda _, given: given["tableID"].points[0],
        "CombiTable1D_maximumAbscissa": lambda _, given: given["tableID"].points[-1],
        "CombiTimeTable_getValue": _value_in_time,
        "CombiTimeTable_minimumTime": lambda _, given: given["tableID"].points[0],
        "CombiTimeTable_maximumTime": lambda _, given: given["tableID"].points[-1],
        "CombiTimeTable_nextTimeEvent": lambda *_: _NEVER,  # the relations above make the events
    }.items()
}
"""By the names of the C functions."""
