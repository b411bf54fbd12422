"""Solves connections that depend on each other at one instant."""

from collections.abc import Callable, Sequence

import numpy as np

from orchestrator.errors import RunError
from orchestrator.master.network import Network
from orchestrator.master.row import Row
from orchestrator.plugin import Vector

_SOLVED = 1e-13  # of a signal's size: there is nothing left to gain
_ACCEPTED = 1e-8
_SMALLEST_SIZE = 1e-9
_DISCRETE_ROUNDS = 100
_OFF_DOMAIN = 1e6  # the residual where an output is not finite, which makes the search step back


class AlgebraicLoop:
    """Finds inputs u with sources(u) = u: by Powell's hybrid Newton method for the real ones,
    and by substitution for integers and Booleans."""

    def __init__(
        self, network: Network, targets: Sequence[str], row: Row, evaluate: Callable[[], None]
    ) -> None:
        self._names, self._network, self._row, self._evaluate = (
            targets,
            network,
            row.array,
            evaluate,
        )
        terms = [(index, *it) for index, name in enumerate(targets) for it in network.terms[name]]
        sums, sources, factors, offsets = zip(*terms, strict=True)
        self._sums, self._factors, self._offsets = map(np.array, (sums, factors, offsets))
        self._sources = np.array([row.slots[name] for name in sources])
        self._targets = np.array([row.slots[name] for name in targets])
        self._real = np.array([network.is_real(name) for name in targets])
        # The largest size that each has had is in the row, so that a restored run repeats.
        self._sizes = row.memory(tuple(targets), int(self._real.sum()))

    def __call__(self) -> None:
        discrete = ~self._real
        for _ in range(_DISCRETE_ROUNDS):
            self._solve_reals()
            offered = self._offered()[discrete]
            if (self._row[self._targets[discrete]] == offered).all():
                return
            self._row[self._targets[discrete]] = offered
            self._evaluate()
        raise self._unsolved("its discrete values never settle")

    def _offered(self) -> Vector:
        terms = self._factors * self._row[self._sources] + self._offsets
        return np.bincount(self._sums, terms).astype(float)

    def _solve_reals(self) -> None:
        from scipy.optimize import root

        targets = self._targets[self._real]
        start, offered = self._row[targets], self._offered()[self._real]
        defined = np.isfinite(offered)
        offered = np.where(defined, offered, start + 1)
        # The sizes are fixed before the search, so that running off to infinity is no solution.
        self._sizes[:] = np.maximum.reduce([self._sizes, abs(start), abs(offered)])
        if defined.all() and (abs(offered - start) <= _SOLVED * self._sizes).all():
            return
        sizes = np.where(self._sizes > 0, self._sizes, self._sizes.max()).clip(_SMALLEST_SIZE)

        def residuals(shift: Vector) -> Vector:
            # Counting from 1 gives MINPACK a sound difference step where a signal is zero.
            self._row[targets] = inputs = start + (shift - 1) * sizes
            self._evaluate()
            scaled = (self._offered()[self._real] - inputs) / sizes
            return np.where(np.isfinite(scaled), scaled, _OFF_DOMAIN)

        here, substituted = np.ones(len(sizes)), 1 + (offered - start) / sizes
        for guess, method in ((here, "hybr"), (substituted, "hybr"), (here + 0.1, "lm")):
            shift = root(residuals, guess, method=method, tol=1e-12).x
            misses = abs(residuals(shift))
            if (misses <= _ACCEPTED + 1e-14 * abs(shift)).all() and abs(shift).max() < 1e11:
                return
        raise self._unsolved(f"the nearest try misses by {(misses * sizes).max():.3g}")

    def _unsolved(self, detail: str) -> RunError:
        signals = ", ".join(
            f"{name} = {' + '.join(self._network.sources(name))}" for name in self._names
        )
        return RunError(
            f"no solution was found for the algebraic loop {signals}: {detail}.",
            fix="Start these inputs nearer to a solution, or break the loop with a lag.",
        )
