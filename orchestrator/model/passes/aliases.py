"""Merges the variables that equations such as `a = b` and `a + b = 0` make one."""

from collections import defaultdict
from dataclasses import replace

import casadi
from casadi import SX

from orchestrator.model.system import System, Unknown

Signed = tuple[Unknown, int]


def remove_aliases(system: System) -> None:
    """Keep one variable of each set, with the best start value that any of them has."""
    parent: dict[Unknown, Signed] = {unknown: (unknown, 1) for unknown in system.open}

    def root(unknown: Unknown) -> Signed:
        sign = 1
        while (above := parent[unknown][0]) is not unknown:
            top, turn = parent[above]
            parent[unknown] = top, parent[unknown][1] * turn
            unknown, sign = top, sign * parent[unknown][1]
        return unknown, sign

    kept = []
    for equation in system.equations:
        terms = _terms(system, equation.residual)
        if terms and len(terms) == 2 and all(unknown in parent for unknown, _ in terms):
            (a, a_sign), (b, b_sign) = (root(unknown) for unknown, _ in terms)
            if a is not b:
                parent[b] = a, -a_sign * b_sign * terms[0][1] * terms[1][1]
                continue
        kept.append(equation)
    system.equations = kept
    sets: dict[Unknown, list[Signed]] = defaultdict(list)
    for unknown in system.open:
        top, sign = root(unknown)
        sets[top].append((unknown, sign))
    merged = [pair for members in sets.values() for pair in _merged(system, members)]
    system.define(merged)


def _terms(system: System, expression: SX, sign: int = 1, depth: int = 0) -> list[Signed] | None:
    """Return the signed unknowns of a short sum that holds nothing else."""
    if unknown := system.unknown(expression):
        return [(unknown, sign)]
    signs = {casadi.OP_NEG: [-1], casadi.OP_ADD: [1, 1], casadi.OP_SUB: [1, -1]}
    if depth > 2 or (operation := expression.op()) not in signs:
        return None
    found = []
    for i, turn in enumerate(signs[operation]):
        if (part := _terms(system, expression.dep(i), sign * turn, depth + 1)) is None:
            return None
        found += part
    return found


def _merged(system: System, members: list[Signed]) -> list[tuple[Unknown, SX]]:
    """Return the expressions for all members but the best, and for their derivatives."""
    ranked = sorted(members, key=lambda member: _rank(member[0]), reverse=True)
    (best, best_sign), others = ranked[0], ranked[1:]
    started = [member for member in ranked if member[0].start is not None]
    if others and started:
        giver, sign = max(started, key=lambda member: _claim(system, member[0]))
        best.start, best.fixed = sign * best_sign * giver.guess, giver.fixed
        best.variable = replace(best.variable, start=sign * best_sign * giver.variable.start)
    pairs = []
    for other, sign in others:
        pairs.append((other, sign * best_sign * best.symbol))
        if other.rate:
            pairs.append((other.rate, sign * best_sign * system.rate(best).symbol))
        if best.variable.nominal == 1:
            best.variable = replace(best.variable, nominal=other.variable.nominal)
    return pairs


def _claim(system: System, unknown: Unknown) -> tuple[int, ...]:
    """Rate a start value. Of those that are not fixed, the one nearest to the top should win."""
    return unknown.fixed, system.starts_as_stated(unknown), unknown.start_rank


def _rank(unknown: Unknown) -> tuple[int, ...]:
    has_start = unknown.start is not None
    return (unknown.preference, bool(unknown.rate), unknown.fixed, has_start, -len(unknown.name))
