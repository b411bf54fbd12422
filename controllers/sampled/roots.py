"""Square roots and fractional powers that an optimiser can pass through zero.

The outflow of an empty tank has an infinite slope, and one a rounding error below empty has no
value. Here every root continues as a straight line from just above zero downwards.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np
from casadi import SX, Function

from .sizes import Array, power_of_two

_POWERS = (ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW)
_NEAR_ZERO = 1e-6
"""The share of a radicand's typical size below which its root is a straight line."""


def with_finite_roots(function: Function, point: Sequence[Array], sizes: Array) -> Function:
    """Return a function of (t, x, u) with its roots rewritten.

    `point` is a typical (t, x, u), and `sizes` are those of x and u.
    """
    if not any(function.instruction_id(k) in _POWERS for k in range(function.n_instructions())):
        return function
    arguments = function.sx_in()
    value, radicands, floors = _rewritten(function, arguments)
    if not floors.numel():
        return function
    jacobian = ca.jacobian(radicands, ca.vertcat(*arguments[1:]))
    # A difference of pressures can be far smaller than the pressures are.
    size = ca.fmax(ca.fabs(radicands), 0.01 * ca.fabs(jacobian) @ sizes)
    typical = Function("size", [*arguments, floors], [size])(*point, _NEAR_ZERO).full().ravel()
    typical = np.where(np.isfinite(typical) & (typical > 0), typical, 1.0)
    # Equal floors would be merged, and the generated code would then change with the sizes.
    chosen = power_of_two(_NEAR_ZERO * typical) * (1 + 1e-6 * np.arange(1, len(typical) + 1))
    return Function(function.name(), arguments, [ca.substitute(value, floors, SX(chosen))])


def _rewritten(function: Function, arguments: list[SX]) -> tuple[SX, SX, SX]:
    """Replay the function. Return its value, the radicands, and a symbol for each one's floor."""
    inputs = [each.nonzeros() for each in arguments]
    nodes = function.instructions_sx()
    value = SX.zeros(function.sparsity_out(0))
    work: dict[int, SX] = {}
    radicands, floors = [SX(0, 1)], [SX(0, 1)]
    for k in range(function.n_instructions()):
        op = function.instruction_id(k)
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if op == ca.OP_INPUT:
            work[writes[0]] = inputs[reads[0]][reads[1]]
            continue
        operands = [work[i] for i in reads]
        if op == ca.OP_OUTPUT:
            value.nz[writes[1]] = operands[0]
        elif op == ca.OP_CONST:
            work[writes[0]] = SX(function.instruction_constant(k))
        elif op == ca.OP_CALL:
            work.update(zip(writes, _call(nodes[k].which_function(), operands), strict=True))
        elif op in _POWERS and (power := _fraction(operands)) is not None:
            radicands.append(operands[0])
            floors.append(SX.sym("floor"))
            work[writes[0]] = _root(operands[0], power, floors[-1])
        else:
            work[writes[0]] = (SX.unary if len(operands) == 1 else SX.binary)(op, *operands)
    return value, ca.vertcat(*radicands), ca.vertcat(*floors)


def _fraction(operands: list[SX]) -> float | None:
    """Return the exponent, if it is a positive constant and no whole number."""
    if len(operands) == 1:
        return 0.5
    power = float(operands[1]) if operands[1].is_constant() else 0.0
    return power if power > 0 and not power.is_integer() else None


def _root(radicand: SX, power: float, floor: SX) -> SX:
    size = ca.fmax(ca.fabs(radicand), floor)
    return radicand / ca.sqrt(size) if power == 0.5 else radicand * size ** (power - 1)


def _call(function: Function, operands: list[SX]) -> list[SX]:
    edges = np.cumsum([0, *(function.nnz_in(i) for i in range(function.n_in()))])
    parts = ca.vertsplit(ca.vertcat(SX(0, 1), *operands), edges.tolist())
    results = function.call([SX(function.sparsity_in(i), part) for i, part in enumerate(parts)])
    return [element for result in results for element in result.nonzeros()]
