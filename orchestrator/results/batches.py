"""Reading chosen columns of a run in pieces of bounded size."""

from collections.abc import Iterator, Sequence

import numpy as np

from orchestrator.results.rows import Block, Rows

Batch = dict[str, Block]

# Smaller blocks are joined, so that NumPy's cost for each call does not add up.
_FEWEST_VALUES = 1 << 18


def batches(rows: Rows, names: Sequence[str]) -> Iterator[Batch]:
    """Yield the named columns piece by piece. A column that the run lacks is NaN.

    Each piece begins with the last row of the piece before, so every interval between two rows
    lies in exactly one piece.
    """
    index = {name: position for position, name in enumerate(rows.columns)}
    present = [name for name in dict.fromkeys(names) if name in index]
    chosen = [index[name] for name in present]

    def named(table: Block) -> Batch:
        missing = np.full(table.shape[1], np.nan)
        return dict.fromkeys(names, missing) | dict(zip(present, table, strict=True))

    parts: list[Block] = []
    waiting = 0
    for block in rows.blocks():
        parts.append(block.T[chosen])
        waiting += parts[-1].size
        if waiting >= _FEWEST_VALUES:
            table = np.concatenate(parts, axis=1)
            yield named(table)
            parts, waiting = [table[:, -1:]], 0
    if waiting:
        yield named(np.concatenate(parts, axis=1))
