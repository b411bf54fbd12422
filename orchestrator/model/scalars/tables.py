"""The standard library's tables, which it writes as external C functions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import casadi
import numpy as np

from orchestrator.errors import InputError
from orchestrator.model.flat import unsupported
from orchestrator.model.scalars import values as v
from orchestrator.model.scalars.scope import Scope
from orchestrator.model.scalars.splines import slopes
from orchestrator.model.scalars.table_files import read_matrix
from orchestrator.model.scalars.values import Value

MAX_POINTS = 10_000
_LINEAR, _CONSTANT = 1, 3  # of Modelica.Blocks.Types.Smoothness
_HOLD, _LAST_TWO, _PERIODIC, _NONE = 1, 2, 3, 4  # of Modelica.Blocks.Types.Extrapolation
_NEVER = 1e100

Arguments = Mapping[str, Value]


@dataclass(frozen=True)
class Table:
    """What the library keeps in an external object."""

    points: list[Value]
    columns: list[list[Value]]
    smoothness: int
    extrapolation: int
    start: Value = 0
    shift: Value = 0
    across: Sequence[Value] = ()
    """For a table of two arguments, the point of the second at which each column stands."""


def _matrix(scope: Scope, given: Arguments) -> Value:
    if given["fileName"] != "NoName":
        path = Path(scope.context.flat.find_file(given["fileName"]))
        skipped = round(scope.number(given.get("nHeaderLines", 0)))
        numbers = read_matrix(path, given["tableName"], given.get("delimiter", ","), skipped)
        return numbers.astype(object)
    if not given["table"].size:
        raise InputError("the table is empty.", fix="Give the parameter `table` a value.")
    return given["table"]


def _table(scope: Scope, given: Arguments) -> Table:
    matrix = _matrix(scope, given)
    smoothness = round(scope.number(given["smoothness"]))
    extrapolation = round(scope.number(given.get("extrapolation", _LAST_TWO)))
    if "columns" in given:
        wanted, across = [1, *map(scope.number, v.elements(given["columns"]))], []
    else:
        wanted, across, matrix = [*range(1, len(matrix[0]) + 1)], list(matrix[0, 1:]), matrix[1:]
        if smoothness not in (_LINEAR, _CONSTANT):
            raise unsupported("a table of two arguments with spline interpolation")
    if len(matrix) * max(len(across), 1) > MAX_POINTS:
        raise unsupported(f"a table of more than {MAX_POINTS:,} points")
    points, *columns = (v.elements(scope.indexed(matrix, [None, j])) for j in wanted)
    for low, high in pairwise(points):
        scope.require(v.COMPARISONS["Le"](low, high), "the first column of a table decreases")
    times = given.get("startTime", 0), given.get("shiftTime", 0)
    return Table(points, columns, smoothness, extrapolation, *times, across)


def _reached(scope: Scope, x: Value, point: Value) -> Value:
    if scope.literal:
        return v.COMPARISONS["Ge"](x, point)
    return scope.context.events.relation("Ge", x, point, "a point of a table")


def _inside(table: Table, x: Value) -> Value:
    return v.both(v.COMPARISONS["Ge"](x, table.points[0]), v.COMPARISONS["Le"](x, table.points[-1]))


def _interpolated(scope: Scope, table: Table, values: Sequence[Value], x: Value) -> Value:
    points = table.points
    if len(points) == 1:
        return values[0]
    if table.extrapolation == _PERIODIC:
        span = v.subtract(points[-1], points[0])
        turns = v.divide(v.subtract(x, points[0]), span)
        held = None if scope.literal else scope.context.events.floor(turns, "the end of a table")
        whole = v.arithmetic(casadi.floor)(turns) if held is None else held
        x = v.subtract(x, v.times(whole, span))
    elif table.extrapolation == _NONE:
        scope.require(_inside(table, x), "a table is used outside its range")
    if table.smoothness in (_LINEAR, _CONSTANT) or len(points) == 2:
        pieces = _lines(points, values, x, stepped=table.smoothness == _CONSTANT)
    else:
        xs, ys = (np.array([*map(scope.number, each)], float) for each in (points, values))
        pieces = _cubics(xs, ys, x, table.smoothness)
    if table.extrapolation != _LAST_TWO:
        pieces[0], pieces[-1] = values[0], values[-1]

    def between(first: int, end: int) -> Value:
        if first == end:
            return pieces[first]
        middle = (first + end) // 2
        beyond = _reached(scope, x, points[middle])
        return v.choose(beyond, between(middle + 1, end), between(first, middle))

    return between(0, len(points))


def _lines(points: list[Value], values: Sequence[Value], x: Value, stepped: bool) -> list[Value]:
    """Return the piece before each point, and that after the last."""

    def line(i: int, at_jump: Value) -> Value:
        slope = v.divide(v.subtract(values[i + 1], values[i]), v.subtract(points[i + 1], points[i]))
        straight = v.add(values[i], v.times(slope, v.subtract(x, points[i])))
        return v.choose(v.COMPARISONS["Eq"](points[i], points[i + 1]), at_jump, straight)

    last = len(points) - 1
    inner = [values[i] if stepped else line(i, values[i + 1]) for i in range(last)]
    return [line(0, values[0]), *inner, line(last - 1, values[-1])]


def _cubics(points: Value, values: Value, x: Value, method: int) -> list[Value]:
    """As `_lines`, for a spline."""
    tangents, widths = slopes(points, values, method), np.diff(points)
    secants, left, right = np.diff(values) / widths, tangents[:-1], tangents[1:]
    quadratic = (3 * secants - 2 * left - right) / widths
    cubic = (left + right - 2 * secants) / widths**2

    def polynomial(i: int, *coefficients: float) -> Value:
        offset, total = v.subtract(x, float(points[i])), 0.0
        for each in (*coefficients, tangents[i], values[i]):
            total = v.add(v.times(total, offset), float(each))
        return total

    inner = [polynomial(i, cubic[i], quadratic[i]) for i in range(len(widths))]
    return [polynomial(0), *inner, polynomial(-1)]


def _column(scope: Scope, given: Arguments) -> list[Value]:
    return given["tableID"].columns[round(scope.number(given["icol"])) - 1]


def _value(scope: Scope, given: Arguments) -> Value:
    plain = replace(scope, literal=True)
    return _interpolated(plain, given["tableID"], _column(scope, given), given["u"])


def _value_of_two(scope: Scope, given: Arguments) -> Value:
    table, plain = given["tableID"], replace(scope, literal=True)
    across = replace(table, points=list(table.across))

    def value(smoothness: int) -> Value:
        first, second = (replace(each, smoothness=smoothness) for each in (table, across))
        row = [_interpolated(plain, first, column, given["u1"]) for column in table.columns]
        return _interpolated(plain, second, row, given["u2"])

    if table.smoothness != _CONSTANT or table.extrapolation != _LAST_TWO:
        return value(table.smoothness)
    inside = v.both(_inside(table, given["u1"]), _inside(across, given["u2"]))
    return v.choose(inside, value(_CONSTANT), value(_LINEAR))


def _value_in_time(scope: Scope, given: Arguments) -> Value:
    table, time = given["tableID"], given["timeIn"]
    started = _reached(scope, time, table.start)
    shifted, column = v.subtract(time, table.shift), _column(scope, given)
    return v.choose(started, _interpolated(scope.under(started), table, column, shifted), 0)


def _corner(table: Table, end: int) -> Value:
    return v.array([table.points[end], table.across[end]])


_KINDS = ("Table1D", "TimeTable", "Table2D")

TABLE_FUNCTIONS: dict[str, Callable[[Scope, Arguments], Value]] = {
    f"ModelicaStandardTables_{name}": function
    for name, function in {
        **{f"Combi{kind}_init{n}": _table for kind in _KINDS for n in (2, 3)},
        "CombiTable1D_getValue": _value,
        "CombiTable1D_minimumAbscissa": lambda _, given: given["tableID"].points[0],
        "CombiTable1D_maximumAbscissa": lambda _, given: given["tableID"].points[-1],
        "CombiTable2D_getValue": _value_of_two,
        "CombiTable2D_minimumAbscissa": lambda _, given: _corner(given["tableID"], 0),
        "CombiTable2D_maximumAbscissa": lambda _, given: _corner(given["tableID"], -1),
        "CombiTimeTable_getValue": _value_in_time,
        "CombiTimeTable_minimumTime": lambda _, given: given["tableID"].points[0],
        "CombiTimeTable_maximumTime": lambda _, given: given["tableID"].points[-1],
        "CombiTimeTable_nextTimeEvent": lambda *_: _NEVER,  # the relations above make the events
    }.items()
}
"""By the names of the C functions."""
