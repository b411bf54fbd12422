"""The Taylor step: each function that is no polynomial is replaced by one that is."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from math import comb, inf, prod

import casadi
import numpy as np
from casadi import SX, substitute, vertcat

from orchestrator.chaos.dependence import Dependence, Dependences
from orchestrator.chaos.quadrature import Spend
from orchestrator.errors import InputError, suggest
from orchestrator.model import Model, Variable, dynamics, stack
from orchestrator.model.expression_graph import Graph, Node, fold
from orchestrator.model.expressions import column
from orchestrator.model.writer import start_values

_COST_OF_A_DERIVATIVE = 50


def polynomial_model(
    model: Model, uncertain: Collection[str], order: int, point: Mapping[str, float], spend: Spend
) -> Model:
    """Return the model as a polynomial in its states, unknowns and uncertain parameters.

    Sums and products stay whole. The point defaults to the start, and is fixed as numbers.
    """
    variables = (*model.states, *model.algebraics, *map(model.variable, uncertain))
    step = _TaylorStep(model, variables, _centre(model, variables, point), order, spend)
    derivatives, residuals = step.applied(model.derivatives), step.applied(model.residuals)
    step.applied(stack(model.outputs))
    defined = tuple(replace(each, value=step.as_used(each.value)) for each in model.defined)
    return replace(model, derivatives=derivatives, residuals=residuals, defined=defined)


def _centre(model: Model, variables: Sequence[Variable], point: Mapping[str, float]) -> list[float]:
    known = [each.name for each in variables]
    for name, value in point.items():
        if name not in known:
            raise InputError(
                f'"{name}" is neither a state nor an uncertain parameter, so it has no place in '
                "the Taylor point.",
                fix=suggest(name, known),
            )
        if not np.isfinite(value):
            raise InputError(f'the Taylor point has {value} for "{name}".', fix="Give a number.")
    moved = model.with_values(
        {k: v for k, v in point.items() if model.variable(k) in model.parameters}
    )
    ode = dynamics(moved, [], known)
    states = [point.get(each.name, x) for each, x in zip(model.states, ode.x_start, strict=True)]
    values = ode.observe(0, states, []).full().ravel()
    return [point.get(name, float(value)) for name, value in zip(known, values, strict=True)]


class _TaylorStep:
    """Rewrites expressions around one point."""

    def __init__(
        self,
        model: Model,
        variables: Sequence[Variable],
        centre: Sequence[float],
        order: int,
        spend: Spend,
    ) -> None:
        self._model, self._order, self._spend = model, order, spend
        self._variables, self._symbols, self._centre = variables, stack(variables), SX(centre)
        self._graph = Graph()
        varying = Dependence(frozenset({0}), 1)
        self._dependence = Dependences(dict.fromkeys(self._graph.add(self._symbols), varying))
        self._done: dict[Node, SX] = {}

    def applied(self, expressions: SX) -> SX:
        roots = self._graph.add(expressions)
        return column(fold(each, self._done, self._kept, self._new) for each in roots)

    def as_used(self, expression: SX) -> SX:
        """Return an expression as it was rewritten. One that nothing has needed stays as it is."""
        return self._done.get(self._graph.node(expression), expression)

    def _kept(self, node: Node) -> Sequence[Node]:
        """Return the operands of an operation that stays; none for one that is replaced."""
        dependence = self._dependence[node]
        if dependence.degree < inf:
            return ()
        if node.op == casadi.OP_IF_ELSE_ZERO:
            return node.operands[1:] if not self._at_centre(node.operands[0]).is_zero() else ()
        if dependence.linear or node.op in (casadi.OP_ADD, casadi.OP_MUL, casadi.OP_SQ):
            return node.operands
        return node.operands[:1] if node.op == casadi.OP_DIV else ()

    def _new(self, node: Node, kept: list[SX]) -> SX:
        if self._dependence[node].degree < inf:
            return node.value
        if node.op == casadi.OP_IF_ELSE_ZERO:
            return node.applied([self._at_centre(node.operands[0]), *kept]) if kept else SX(0)
        if len(kept) == len(node.operands):
            return node.applied(kept)
        if node.op == casadi.OP_DIV:
            return kept[0] * self._polynomial(1 / node.operands[1].value)
        return self._polynomial(node.value)

    def _at_centre(self, node: Node) -> SX:
        return substitute(node.value, self._symbols, self._centre)

    def _polynomial(self, function: SX) -> SX:
        """Return the sum of derivative / multiplicities! * offsets, over all mixed derivatives."""
        used = np.flatnonzero(casadi.which_depends(function, self._symbols, 1, False)).tolist()
        self._spend(_COST_OF_A_DERIVATIVE * comb(len(used) + self._order, self._order))
        derivatives: dict[tuple[int, ...], SX] = {(): function}
        for degree in range(1, self._order + 1):
            for axes in combinations_with_replacement(used, degree):
                slope = casadi.gradient(derivatives[axes[:-1]], self._symbols[axes[-1]])
                derivatives[axes] = slope / axes.count(axes[-1])
        factors = substitute(vertcat(*derivatives.values()), self._symbols, self._centre)
        self._require_finite(factors, used)
        offsets = self._symbols - self._centre
        powers = (
            prod(offsets[i] ** axes.count(i) for i in sorted(set(axes))) for axes in derivatives
        )
        return sum((factors[row] * power for row, power in enumerate(powers)), SX(0))

    def _require_finite(self, factors: SX, used: Sequence[int]) -> None:
        model = self._model
        if np.isfinite(start_values(model, factors)).all():
            return
        where = ", ".join(f"{self._variables[i].name} = {float(self._centre[i]):g}" for i in used)
        raise InputError(
            f"a function of {model.name} has no Taylor polynomial at {where}.",
            fix="Give another Taylor point, or leave the Taylor step out.",
        )
