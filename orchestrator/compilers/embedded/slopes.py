"""Derivatives of a Model's expressions, as code that is not much longer than they are."""

from collections.abc import Sequence

from casadi import DM, MX, SX, Function, jacobian, jacobian_sparsity, jtimes, vec

from orchestrator.compilers.embedded.layout import Layout, column

# A Jacobian that may take more operations than this to write out is computed in a loop instead.
_SHORT_JACOBIAN = 30_000
_FEW_DIRECTIONS = 6


class Slopes:
    """The derivatives of a column of expressions by the symbols of a Layout."""

    def __init__(self, layout: Layout, name: str, expressions: SX) -> None:
        self._layout = layout
        self._expressions = column([expressions])
        seeds = SX.sym("seed", layout.vector.numel())
        parts = [jtimes(self._expressions, layout.vector, seeds)] if expressions.numel() else []
        self.tangent = layout.function(name, parts, seeds)
        """Their change along a second argument."""

    def matrix(self, values: MX, rows: range, slots: Sequence[int]) -> MX:
        """Return the sparse Jacobian of some of the expressions by some of the symbols."""
        if not rows or not slots:
            return MX(len(rows), len(slots))
        expressions = self._expressions[rows.start : rows.stop]
        symbols = self._layout.vector[list(slots)]
        pattern = jacobian_sparsity(expressions, symbols)
        # Columns that share no row take one direction together.
        colouring = pattern.uni_coloring()
        directions = colouring.size2()
        length = self._layout.function("length", [expressions]).n_instructions()
        if directions <= _FEW_DIRECTIONS or directions * length <= _SHORT_JACOBIAN:
            written_out = jacobian(expressions, symbols)
            return Function("slopes", [self._layout.vector], [written_out])(values)
        seeds = DM(values.numel(), directions)
        seeds[list(slots), :] = DM(colouring, 1)
        tangents = vec(self.tangent.map(directions)(values, seeds))
        colours = dict(zip(*colouring.get_triplet(), strict=True))
        height = self.tangent.size1_out(0)
        cells = zip(*pattern.get_triplet(), strict=True)
        return MX(pattern, tangents[[colours[col] * height + rows[row] for row, col in cells]])
