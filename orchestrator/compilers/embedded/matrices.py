"""The sparse matrices that an FMU factorises: their entries, and the patterns of their factors."""

from dataclasses import dataclass

import numpy as np
from casadi import DM, SX, Sparsity, diag, fabs, fmax, fmin, horzcat, jacobian, sum2, vertcat

from orchestrator.compilers.embedded.layout import Layout, column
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

    blocks: list[SX]
    """Derivatives, residuals and (no) quadratures; by states, then by unknowns, then by time."""
    iteration: Factors
    places: list[int]
    """Where the blocks by states and unknowns, and then the diagonal, lie in `iteration`."""


def scales(variables: tuple[Variable, ...]) -> list[float]:
    """Return each nominal, rounded to a power of two."""
    return [2.0 ** round(np.log2(nominal(each))) for each in variables]


def entries(matrix: SX) -> SX:
    """Return the nonzeros of a matrix as a column."""
    return column(matrix.nonzeros())


def stiff_jacobian(layout: Layout) -> StiffJacobian:
    """Return the Jacobian. A model with no states needs none, and gets an empty one."""
    model = layout.model
    n, size = len(model.states), len(model.states) + len(model.algebraics)
    if not n:
        return StiffJacobian([SX(0, 0)] * 9, Factors.of(Sparsity(0, 0)), [])
    unknowns = vertcat(layout.symbols["states"], layout.symbols["loops"])
    sizes = DM([*scales(model.states), *scales(model.algebraics)])
    equations = vertcat(model.derivatives / sizes[:n], model.residuals)
    whole = horzcat(jacobian(equations, unknowns) @ diag(sizes), jacobian(equations, model.time))
    top, bottom = whole[:n, :], whole[n:, :]
    if model.algebraics:  # their residuals are zero, so their rows may take any scale
        weights = fmax(sum2(fmin(fabs(bottom[:, :size]), 1e100)), 1e-100)
        bottom = diag(1 / weights) @ bottom
    spans = (slice(0, n), slice(n, size), slice(size, size + 1))
    blocks = [block for span in spans for block in (top[:, span], bottom[:, span], SX(0, 0))]
    corners = {0: (0, 0), 1: (n, 0), 3: (0, n), 4: (n, n)}
    cells = [
        (row + corner[0], col + corner[1])
        for index, corner in corners.items()
        for row, col in zip(*blocks[index].sparsity().get_triplet(), strict=True)
    ] + [(k, k) for k in range(n)]
    pattern = Sparsity.triplet(size, size, *map(list, zip(*cells, strict=True)))
    places = {cell: k for k, cell in enumerate(zip(*pattern.get_triplet(), strict=True))}
    return StiffJacobian(blocks, Factors.of(pattern), [places[cell] for cell in cells])
