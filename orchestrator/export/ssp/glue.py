"""The FMU that stands in a package for what SSP cannot say: signals in time, and sums."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from orchestrator import cache
from orchestrator.compilers import fingerprints, toolchain
from orchestrator.compilers.fmu.archive import c_files, write_fmu
from orchestrator.compilers.fmu.blueprint import TIME, Blueprint, Causality, Scalar
from orchestrator.compilers.fmu.texts import c_array, c_number
from orchestrator.compilers.platforms import Platform, host
from orchestrator.fmi import Port
from orchestrator.master import Grid
from orchestrator.master.schedule import noise
from orchestrator.plugin import Vector
from orchestrator.study import Signal

MAX_CHANGES = 200_000
"""How often a signal may change its value, if it is to be compiled in."""

_BLOCK = 1 << 16
_CODE = c_files(Path(__file__).with_name("c"))
_SOURCE = """\
/* The outputs of this FMU: signals in time, and sums of its inputs. */
#include "glue.h"

{tables}
void zoh_glue_outputs(double *values) {{
    const double time = values[ZOH_TIME] + {slack};
    (void)time;
{statements}}}
"""


def changes(
    signal: Signal, grid: Grid, stride: int, seed: int, column: str
) -> tuple[Vector, Vector] | None:
    """Return when a column changes in a run, and to what, with its noise; None if too often."""
    draws = noise(seed, column, signal.noise)
    times, values, last = [], [], np.nan
    for first in range(0, grid.steps + 1, _BLOCK * stride):
        at = grid.times(np.arange(first, min(first + _BLOCK * stride, grid.steps + 1), stride))
        block = signal.at(at) + (list(islice(draws, len(at))) if signal.noise else 0.0)
        new = np.diff(block, prepend=last) != 0
        times.append(at[new])
        values.append(block[new])
        last = block[-1]
        if sum(map(len, times)) > MAX_CHANGES:
            return None
    return np.concatenate(times), np.concatenate(values)


@dataclass
class Glue:
    """Gathers the FMU's variables and code. Each output has the type of the port that it drives."""

    grid: Grid
    variables: list[Scalar] = field(default_factory=lambda: [TIME])
    _tables: list[str] = field(default_factory=list)
    _statements: list[str] = field(default_factory=list)

    def add_signal(self, name: str, port: Port, times: Vector, values: Vector) -> None:
        """Add an output that holds each value from its time on."""
        slot = self._add(name, port, "output")
        self._tables.append(c_array("double", f"times_{slot}", times.tolist()))
        self._tables.append(c_array("double", f"values_{slot}", values.tolist()))
        place = f"zoh_glue_find(times_{slot}, {len(times)}, time)"
        self._statements.append(f"values[{slot}] = values_{slot}[{place}];")

    def add_sum(
        self, name: str, port: Port, terms: Sequence[tuple[Port, float, float]]
    ) -> list[str]:
        """Add an output that sums inputs, each with a factor and an offset. Return their names."""
        names = [f"{name}.term{number + 1}" for number in range(len(terms))]
        slots = [self._add(it, term[0], "input") for it, term in zip(names, terms, strict=True)]
        total = " + ".join(
            f"({c_number(factor)} * values[{slot}] + {c_number(offset)})"
            for slot, (_, factor, offset) in zip(slots, terms, strict=True)
        )
        self._statements.append(f"values[{self._add(name, port, 'output', slots)}] = {total};")
        return names

    def build(self, fmi: int, platforms: Sequence[Platform]) -> Path:
        """Return the FMU, from the cache."""
        source = _SOURCE.format(
            tables="".join(self._tables),
            slack=c_number(max(1e-6 * self.grid.step, self.grid.slack)),
            statements="".join(f"    {each}\n" for each in self._statements),
        )
        blueprint = Blueprint(
            "signals",
            "The signals of a study, held between its instants, and the sums of its connections.",
            tuple(self.variables),
            len(self.variables),
            own_code={"outputs.c": source},
            shared_code={name: _CODE[name] for name in ("glue.h", "glue.c")},
            step=self.grid.step,
        )
        compilers = (toolchain.require(each).identity() for each in platforms or [host()])
        key = cache.key(repr(blueprint), str(fmi), fingerprints.code("compilers"), *compilers)

        def write(folder: Path) -> None:
            write_fmu(blueprint, folder / "signals.fmu", fmi=fmi, platforms=platforms)

        return cache.entry("signals", key, write).path / "signals.fmu"

    def _add(self, name: str, port: Port, causality: Causality, inputs: Sequence[int] = ()) -> int:
        slot, follows = len(self.variables), tuple(inputs)
        kind = port.type if port.type in ("Real", "Boolean") else "Integer"
        self.variables.append(
            Scalar(name, slot, causality, kind, depends_on=follows, starts_from=follows)
        )
        return slot
