"""How large an expansion may be."""

from math import comb
from typing import NoReturn

from orchestrator.errors import InputError

MAX_ORDER = 30
MAX_TAYLOR_ORDER = 8
MAX_TERMS = 1_000
"""Polynomials in the basis."""
MAX_COEFFICIENTS = 20_000
"""Coefficients of states, unknowns and outputs together."""
MAX_OPERATIONS = 250_000
"""Arithmetic in the expanded equations. Beyond this, compiling them takes many minutes."""


class Budget:
    """Refuses an expansion that is too large: at once where its size is known, else as it grows."""

    def __init__(self, parameters: int, order: int, variables: int) -> None:
        self._spent = 0
        terms = comb(parameters + order, parameters)
        self._size = (
            f"order {order} in {parameters} uncertain parameter{'s' * (parameters != 1)} gives "
            f"{terms:,} terms, and {terms * variables:,} coefficients for {variables:,} variables"
        )
        if order > MAX_ORDER:
            self._refuse(f"order {MAX_ORDER}")
        if terms > MAX_TERMS:
            self._refuse(f"{MAX_TERMS:,} terms")
        if terms * variables > MAX_COEFFICIENTS:
            self._refuse(f"{MAX_COEFFICIENTS:,} coefficients")

    def spend(self, operations: int) -> None:
        """Count operations that are about to be built."""
        self._spent += operations
        if self._spent > MAX_OPERATIONS:
            self._refuse(f"{MAX_OPERATIONS:,} operations in the equations")

    def _refuse(self, limit: str) -> NoReturn:
        raise InputError(
            f"the expansion is too large: {self._size}. The limit is {limit}.",
            fix="Lower the order, or take fewer parameters as uncertain.",
        )
