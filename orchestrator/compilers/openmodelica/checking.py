"""Compares a Model with its compiled plant, variable by variable."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from casadi import OP_ATAN2, OP_LE, SX, Function, densify, jtimes, substitute
from numpy.typing import NDArray

from orchestrator.compilers.openmodelica.observation import Point
from orchestrator.errors import RunError
from orchestrator.model import Model, Variable, stack
from orchestrator.model.expression_graph import Graph, Node
from orchestrator.model.expressions import column, entries, symbols_in
from orchestrator.model.roots import root
from orchestrator.model.scalars.builtins import DIFFUSION

TOLERANCE = 1e-5
"""Of a value; and a thousandth of that of its nominal value or of the largest that it takes."""
_NUDGE = 1e-9
_ROUNDS = 50

Vector = NDArray[np.float64]


def check(model: Model, points: Sequence[Point]) -> None:
    """Refuse a Model that gives any variable or derivative another value than the plant does."""
    evaluation = _Evaluation(model, points[0].states)
    seen = np.array(
        [[each.values.get(name, np.nan) for name in evaluation.names] for each in points]
    )
    scales = np.fmax(np.fmax.reduce(abs(seen), initial=0), evaluation.nominals)
    for point, theirs in zip(points, seen, strict=True):
        ours, noise = evaluation.at(point)
        with np.errstate(all="ignore"):
            allowed = TOLERANCE * (abs(theirs) + 1e-3 * scales) + noise
            lost = np.isinf(ours) | (
                evaluation.has_no_value(point) if point is points[0] else False
            )
            wrong = np.flatnonzero((abs(ours - theirs) > allowed) | (lost & np.isfinite(theirs)))
        defined = (i for i in map(int, wrong) if evaluation.is_defined(i, point))
        if (first := next(defined, None)) is not None:
            raise RunError(
                f"its Model disagrees with the compiled plant: {point.where}, "
                f'"{evaluation.names[first]}" is {ours[first]:.8g} in the Model and '
                f"{theirs[first]:.8g} in the plant.",
                place=model.name,
                fix="Look at its equations for a `derivative` or `inverse` annotation that is "
                "wrong, or a loop with several solutions. The plant still runs, with controllers "
                "that need no Model.",
            )


class _Evaluation:
    """A Model's variables where its states and discrete variables are those of a point.

    What a point does not tell is NaN, as is all that follows from it.
    """

    def __init__(self, model: Model, their_states: Sequence[str]) -> None:
        self._model, events = model, model.events
        self._held = [each.variable for each in events.discretes]
        self._given = (*model.parameters, *model.inputs)
        rates = list(_rates(model, their_states))
        compared = [*model.states, *model.algebraics, *model.defined, *rates]
        self.names = [_plain(each.name) for each in compared]
        self.nominals = np.array([each.nominal for each in compared])
        delays = column(each.symbol for each in model.delays)
        first, z = [model.time, stack(self._given)], stack(model.algebraics)
        truths = column(each.symbol for each in events.relations)
        ticks = [(each.symbol, SX(0)) for each in events.tickers]
        fixed = [
            (events.initial, SX(0)),
            *ticks,
            *((each.pre, each.variable.value) for each in events.discretes),
        ]
        old, new = (column(pair[k] for pair in fixed) for k in (0, 1))
        symbols = [
            *first,
            stack(model.states),
            z,
            stack(self._held),
            truths,
            delays,
        ]
        guesses, sizes = (
            SX.sym("guesses", z.numel()),
            column(each.nominal for each in model.algebraics),
        )
        updates = (
            each.variable.value if each.memoryless is None else each.memoryless
            for each in events.discretes
        )
        results = [
            stack(compared),
            column(each.truth for each in events.relations),
            column(updates),
            column(each.expression for each in model.delays),
            column(each.time for each in model.delays),
        ]
        *results, residuals = substitute([*results, model.residuals], [old], [new])
        self._symbols, self._values, self._residuals = symbols, results[0], residuals
        self._evaluate = Function("evaluate", symbols, results)
        others = [*symbols[:3], guesses, *symbols[4:]]
        self._solve = Function("solve", others, [root(z, residuals, guesses, sizes)])
        initial = model.initial
        solved = root(initial.unknowns, initial.residuals, initial.guesses)
        self._start = Function(
            "start", first, [substitute(initial.states, initial.unknowns, solved)]
        )
        self._first_delayed: dict[bytes, Vector] = {}
        self._truths = np.zeros(len(events.relations))

    def at(self, point: Point) -> tuple[Vector, Vector]:
        """Return the values, and how far they move with an error of rounding in the point."""
        given = np.array([point.values.get(each.name, each.start) for each in self._given])
        states = _values(point, self._model.states)
        if point.is_start:
            states = self._start(0, given).full().ravel()
        values = self._settled(point, given, states)
        noise = np.zeros_like(values)
        for sign in (1, -1):
            nudge = sign * _NUDGE * np.cos(np.arange(len(states)) * 1.7)
            other = self._settled(point, given, states + nudge * (abs(states) + 1e-3), sign)
            noise = np.fmax(noise, 10 * abs(other - values))
        return values, noise

    def has_no_value(self, start: Point) -> NDArray[np.bool_]:
        """Tell which variables are NaN at the start, and not for want of what the point lacks."""
        filled = {each.name: 0.0 for each in self._held} | dict(start.values)
        return np.isnan(self.at(replace(start, values=filled))[0])

    def is_defined(self, number: int, point: Point) -> bool:
        """Tell that the language does not leave a variable's value open at a point.

        It does for the angle of a vector that is zero or on the cut at pi, and for what
        `semiLinear` carries where nothing flows.
        """
        self.at(point)
        value = self._values[number]
        is_solved = symbols_in(value) & symbols_in(stack(self._model.algebraics))
        nodes = Graph().below(column([value, self._residuals]) if is_solved else value)
        y, x = self._operands(node for node in nodes if node.op == OP_ATAN2)
        if np.any((abs(y) <= _NUDGE * abs(x) + _NUDGE**2) & (x <= _NUDGE**2)):
            return False
        if all(node.constant != DIFFUSION for node in nodes):
            return True
        signs = (node for node in nodes if node.op == OP_LE and node.operands[0].constant == 0)
        return bool(np.all(self._operands(signs)[1] != 0))

    def _operands(self, nodes: Iterable[Node]) -> NDArray[np.float64]:
        """Return the first and the second operands' values at the point last evaluated."""
        operands = column(each.value for node in nodes for each in node.operands)
        found = Function("operands", self._symbols, [operands])(*self._unmoved)
        return np.array(found.full()).reshape(-1, 2).T

    def _settled(self, point: Point, given: Vector, states: Vector, side: int = 0) -> Vector:
        """Iterate on the relations and the loops until they agree."""
        time = point.values["time"] * (1 + side * _NUDGE) + side * _NUDGE / 100
        key, blank = (
            given[: len(self._model.parameters)].tobytes(),
            np.zeros(len(self._model.delays)),
        )
        guesses = np.nan_to_num(_values(point, self._model.algebraics))
        held, truths, delayed = (
            _values(point, self._held),
            self._truths,
            self._first_delayed.get(key, blank),
        )
        z, values = guesses, np.full(len(self.names), np.nan)
        for _ in range(_ROUNDS):
            rest = held, truths, delayed
            values, *fresh, delays = (
                each.full().ravel() for each in self._evaluate(time, given, states, z, *rest)
            )
            if not point.is_start:
                fresh[2] = delayed  # the plant has no past but its start
                if time >= delays.min(initial=np.inf):
                    break
            rest = fresh[1], fresh[0], fresh[2]
            solved = self._solve(time, given, states, guesses, *rest).full().ravel()
            before, after = (
                np.concatenate([truths, held, delayed, z]),
                np.concatenate([*fresh, solved]),
            )
            if np.array_equal(before, after, equal_nan=True):
                self._first_delayed.setdefault(key, delayed)
                if not side:
                    self._unmoved = time, given, states, z, *rest
                return values
            (truths, held, delayed), z = fresh, solved
        return np.full_like(values, np.nan)


def _rates(model: Model, their_states: Sequence[str]) -> Iterator[Variable]:
    """Yield the derivatives of the Model's states and, by the chain rule, of the plant's."""
    pairs = list(zip(model.states, entries(model.derivatives), strict=True))
    defined, implicit = (
        {each.name: each for each in model.defined},
        symbols_in(stack(model.algebraics)),
    )
    moving, speeds = column([model.time, stack(model.states)]), column([1, model.derivatives])
    others = [defined[name] for name in their_states if name in defined]
    others = [each for each in others if not symbols_in(each.value) & implicit]
    if others:
        pairs += zip(others, entries(densify(jtimes(stack(others), moving, speeds))), strict=True)
    return (replace(each, name=f"der({_plain(each.name)})", value=rate) for each, rate in pairs)


def _values(point: Point, variables: Sequence[Variable]) -> Vector:
    return np.array([point.values.get(_plain(each.name), np.nan) for each in variables], float)


def _plain(name: str) -> str:
    """Return der(x) for 'der(x)', which is a state where x is differentiated twice."""
    return name[1:-1] if name.startswith("'der(") else name
