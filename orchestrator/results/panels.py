"""Which variables a plot shows, and what belongs beside each."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite

from orchestrator.results.limits import limit_columns
from orchestrator.results.record import Record

MAX_PANELS = 12


@dataclass(frozen=True)
class Panel:
    """One variable. The other names are columns too; "" where there is none."""

    name: str
    unit: str
    is_input: bool
    rank: int
    """0 for what a loop steers or limits, 1 for what it measures, 2 for the rest."""
    limits: tuple[float, ...]
    setpoint: str = ""
    measured: str = ""
    failed: str = ""
    mean: str = ""
    std: str = ""
    floor: str = ""
    ceiling: str = ""
    """The limits that vary."""
    parts: Sequence[str] = ()
    """The columns that it shows in place of its own: the Sobol indices of one output."""


def panels_of(record: Record, chosen: Sequence[str] | None = None) -> list[Panel]:
    """Return a panel for each chosen column, or each variable worth one: outputs, then inputs."""
    columns = set(record.rows.columns)
    beside: defaultdict[str, dict[str, str]] = defaultdict(dict)
    limits: defaultdict[str, list[float]] = defaultdict(list)
    ranks: dict[str, int] = {}

    def home(name: str) -> str:
        """Coefficient 0 of an expansion is its mean."""
        stem = name.removesuffix("_c0")
        return f"{stem}_mean" if stem != name and _is_expanded(stem, columns) else name

    for loop in record.loops:
        for name in loop.measure:
            beside[home(name)]["measured"] = f"{loop.name}.measured.{name}"
            ranks.setdefault(home(name), 1)
        for name in loop.controlled:
            beside[home(name)]["setpoint"] = f"{loop.name}.setpoint.{name}"
        for name in loop.actuate:
            beside[name]["failed"] = f"{loop.name}.failed"
        for name, limit in loop.limits.items():
            sides = zip(("floor", "ceiling"), limit_columns(loop, name), strict=True)
            for (role, column), fixed in zip(sides, (limit.min, limit.max), strict=True):
                if column in columns:
                    beside[home(name)][role] = column
                elif isfinite(fixed):
                    limits[home(name)].append(fixed)
        ranks |= {home(name): 0 for name in (*loop.controlled, *loop.actuate, *loop.limits)}

    inputs = {*record.inputs, *record.signals}
    ranks |= dict.fromkeys(record.signals, 1)
    panels = [
        Panel(
            name,
            record.units.get(name, ""),
            name in inputs,
            ranks.get(name, 2),
            tuple(limits[name]),
            **{role: column for role, column in beside[name].items() if column in columns},
            **_band(name, record, columns),
        )
        for name in dict.fromkeys(chosen or (*record.outputs, *record.inputs, *record.signals))
        if name in columns and (chosen or ranks.get(name) == 0 or not _is_in_a_band(name, columns))
    ]
    return panels if chosen else _with_indices_together(panels)


def _with_indices_together(panels: list[Panel]) -> list[Panel]:
    """Return the panels with those of `X_sobol_P` as one for each X."""
    names, together = {panel.name for panel in panels}, dict[str, Panel]()
    for panel in panels:
        stem, mark, _ = panel.name.partition("_sobol_")
        if mark and f"{stem}_mean" in names and panel.rank == 2:
            name = f"{stem}_sobol"
            parts = together[name].parts if name in together else ()
            together[name] = Panel(name, "", False, 2, (), parts=(*parts, panel.name))
        else:
            together[panel.name] = panel
    return list(together.values())


def foremost(panels: list[Panel]) -> list[Panel]:
    """Return the panels that fit in one figure, in their order."""
    # Outputs and inputs take turns within a rank, so that neither crowds the other out.
    turn: dict[str, tuple[int, int]] = {}
    for is_input in (False, True):
        ranked = sorted((each for each in panels if each.is_input == is_input), key=_rank)
        turn |= {each.name: (each.rank, position) for position, each in enumerate(ranked)}
    kept = set(sorted(turn, key=turn.__getitem__)[:MAX_PANELS])
    return [each for each in panels if each.name in kept]


def _rank(panel: Panel) -> int:
    return panel.rank


def _is_expanded(stem: str, columns: set[str]) -> bool:
    return f"{stem}_mean" in columns and f"{stem}_std" in columns


def _is_in_a_band(name: str, columns: set[str]) -> bool:
    part = re.fullmatch(r"(.+)_(?:std|c\d+)", name)
    return part is not None and _is_expanded(part[1], columns)


def _band(name: str, record: Record, columns: set[str]) -> dict[str, str]:
    pairs = [(f"{loop.name}.{name}.mean", f"{loop.name}.{name}.std") for loop in record.loops]
    if name.endswith("_mean"):
        pairs.insert(0, (name, name.removesuffix("mean") + "std"))
    for mean, std in pairs:
        if mean in columns and std in columns:
            return {"mean": mean, "std": std}
    return {}
