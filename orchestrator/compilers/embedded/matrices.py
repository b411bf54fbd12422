"""The sparse matrices that an FMU factorises: their entries, and the patterns of their factors."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from casadi import DM, MX, Function, Sparsity, diag, fabs, fmax, fmin, sparsity_cast, sum2, vertcat

from orchestrator.compilers.embedded.layout import Layout
from orchestrator.compilers.embedded.slopes import Slopes
from orchestrator.compilers.embedded.variables import nominal
from orchestrator.errors import InputError
from orchestrator.model import Variable

MAX_FACTOR_ENTRIES = 20_000_000


@dataclass(frozen=True)
class Factors:
    """The pattern of a square matrix and those of its QR factors."""

    pattern: Sparsity
    v: Sparsity
    r: Sparsity
    row_order: list[int]
    column_order: list[int]

    @classmethod
    def of(cls, pattern: Sparsity) -> "Factors":
        """Plan the factorisation, or refuse one that fills in too far."""
        if not pattern.size1():
            return cls(pattern, pattern, pattern, [], [])
        factors = cls(pattern, *pattern.qr_sparse(True))
        if factors.entries > MAX_FACTOR_ENTRIES:
            raise InputError(
                f"the model's {pattern.size1():,} unknowns are so closely coupled that solving for "
                f"them takes {factors.entries:,} numbers; the limit is {MAX_FACTOR_ENTRIES:,}.",
                fix="Use fewer cells, or --compiler openmodelica.",
            )
        return factors

    @property
    def entries(self) -> int:
        """How many numbers the factors hold."""
        return int(self.v.nnz() + self.r.nnz())

    @property
    def operations(self) -> float:
        """About how many operations one factorisation takes."""
        return 4.0 * float(np.diff(self.v.colind())[self.r.row()].sum()) if self.entries else 0.0


@dataclass(frozen=True)
class StiffJacobian:
    """The Jacobian of scaled derivatives and residuals, as CasADi's Rosenbrock method takes it."""

    function: Function
    """Gives the nonzeros of all the blocks."""
    blocks: list[Sparsity]
    """Derivatives, residuals and (no) quadratures; by states, then by unknowns, then by time."""
    iteration: Factors
    places: list[int]
    """Where the blocks by states and unknowns, and then the diagonal, lie in `iteration`."""


def scales(variables: tuple[Variable, ...]) -> list[float]:
    """Return each nominal, rounded to a power of two."""
    return [2.0 ** round(np.log2(nominal(each))) for each in variables]


def entries(name: str, values: MX, matrices: Iterable[MX]) -> Function:
    """Return a function from all values to the nonzeros of the matrices, as one column."""
    nonzeros = (sparsity_cast(each, Sparsity.dense(each.nnz())) for each in matrices if each.nnz())
    return Function(name, [values], [vertcat(MX(0, 1), *nonzeros)])


def stiff_jacobian(layout: Layout, computed: Slopes, residuals: Slopes) -> StiffJacobian:
    """Return the Jacobian, from the slopes of all that is computed and those of the loops."""
    model, slots = layout.model, layout.slots
    values = MX.sym("values", layout.vector.numel())
    n, size = len(model.states), len(model.states) + len(model.algebraics)
    if not n:
        empty = Sparsity(0, 0)
        return StiffJacobian(
            entries("get_jacobian", values, []), [empty] * 9, Factors.of(empty), []
        )
    by = [*slots["states"], *slots["loops"], *slots["time"]]
    sizes = DM([*scales(model.states), *scales(model.algebraics), 1])
    first = len(slots["outputs"])
    top = computed.matrix(values, range(first, first + n), by)
    bottom = residuals.matrix(values, range(size - n), by)
    if any(sizes.full() != 1):
        top, bottom = diag(1 / sizes[:n]) @ top @ diag(sizes), bottom @ diag(sizes)
    if model.algebraics:  # their residuals are zero, so their rows may take any scale
        bottom = diag(1 / fmax(sum2(fmin(fabs(bottom[:, :size]), 1e100)), 1e-100)) @ bottom
    spans = (slice(0, n), slice(n, size), slice(size, size + 1))
    blocks = [block for span in spans for block in (top[:, span], bottom[:, span], MX(0, 0))]
    patterns = [block.sparsity() for block in blocks]
    iteration, places = _iteration_matrix(patterns, n, size)
    return StiffJacobian(
        entries("get_jacobian", values, blocks), patterns, Factors.of(iteration), places
    )


def _iteration_matrix(blocks: list[Sparsity], n: int, size: int) -> tuple[Sparsity, list[int]]:
    corners = {0: (0, 0), 1: (n, 0), 3: (0, n), 4: (n, n)}
    cells = [
        (row + corner[0], col + corner[1])
        for index, corner in corners.items()
        for row, col in zip(*blocks[index].get_triplet(), strict=True)
    ] + [(k, k) for k in range(n)]
    pattern = Sparsity.triplet(size, size, *map(list, zip(*cells, strict=True)))
    places = {cell: k for k, cell in enumerate(zip(*pattern.get_triplet(), strict=True))}
    return pattern, [places[cell] for cell in cells]
