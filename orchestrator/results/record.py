"""What a run leaves behind, before anything is derived from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import Any

from orchestrator.results.rows import Rows


@dataclass(frozen=True)
class Limit:
    """The limits of one variable."""

    min: float = -inf
    max: float = inf
    max_move: float = inf


@dataclass(frozen=True)
class LoopRecord:
    """One loop of a run.

    Its columns are `NAME.setpoint.VARIABLE` for each of `controlled`, `NAME.measured.VARIABLE`
    for each of `measure`, `NAME.failed` once a solve has failed, and what the controller logged.
    """

    name: str
    controller: str
    """The controller's name in the study; "" for a loop that the user's own code steps."""
    measure: tuple[str, ...]
    actuate: tuple[str, ...]
    controlled: tuple[str, ...]
    limits: Mapping[str, Limit]
    u_start: tuple[float, ...]
    """The actuators before the first move."""
    period: float
    samples: int = 0
    clipped_moves: int = 0
    failed_solves: int = 0
    setup_seconds: float = 0.0
    total_seconds: float = 0.0
    worst_seconds: float = 0.0


@dataclass(frozen=True)
class Record:
    """One run. Row k holds the outputs at t_k and the inputs held from t_k on."""

    title: str
    rows: Rows
    """`time`, the plants' variables as `plant.variable`, then the loops' columns."""
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    """The columns that are plant inputs, and those that are plant outputs or recorded."""
    units: Mapping[str, str]
    loops: tuple[LoopRecord, ...]
    cause: str = ""
    """Why the run failed; "" if it did not."""
    warnings: tuple[str, ...] = ()
    provenance: Mapping[str, Any] = field(default_factory=dict)
    """Keys of summary.json: `study`, `folder`, `seed`, `plants` and `versions`."""
    attachments: Mapping[str, str] = field(default_factory=dict)
    """Text files to save beside the results, by name."""
    sources: tuple[Path, ...] = ()
    """The files that the run read, which saving must never replace."""
    signals: tuple[str, ...] = ()
    """The columns of the named signals, which belong to no plant."""
    scores: Mapping[str, str] = field(default_factory=dict)
    """For each KPI that the master works out as it runs, the column whose last row holds it."""
    events: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """When each noisy input begins to change, which the noise hides in its column."""
