"""A Record as results.csv and summary.json, and back."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import islice
from math import nan
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from orchestrator.errors import InputError
from orchestrator.files import read_text
from orchestrator.results.folder import FORMAT, MAX_SUMMARY_BYTES, SUMMARY, as_listed
from orchestrator.results.record import Limit, LoopRecord, Record
from orchestrator.results.rows import Rows
from orchestrator.results.text import csv_line

_VALUES_AT_ONCE = 1 << 16
_VERDICT = {"status", "cause", "warnings", "steps", "kpis", "never"}
_NOT_PROVENANCE = {"format", "generator", "run", "files", *_VERDICT}


def csv_pieces(rows: Rows) -> Iterator[bytes]:
    """Yield results.csv. Each number is the shortest text that reads back exactly; NaN is empty."""
    yield csv_line(rows.columns or ("time",))
    for whole in rows.blocks():
        most = max(1, _VALUES_AT_ONCE // whole.shape[1])
        for first in range(0, len(whole), most):
            block = whole[first : first + most]
            # A JSON array is nearly CSV, and orjson prints floats many times as fast as Python.
            text = orjson.dumps(block, option=orjson.OPT_SERIALIZE_NUMPY)
            text = text[2:-2].replace(b"],[", b"\n") + b"\n"
            odd = block[~np.isfinite(block)]
            if np.isnan(odd).all():
                yield text.replace(b"null", b"") if odd.size else text
            else:
                words = tuple(b"" if value != value else b"%f" % value for value in odd)
                yield text.replace(b"null", b"%b") % words


def describe(record: Record, attachments: Mapping[str, str]) -> dict[str, Any]:
    """Return the key `run` of the summary. `attachments` gives the file that holds each."""
    return {
        "title": record.title,
        "rows": len(record.rows),
        "columns": record.rows.columns,
        "inputs": record.inputs,
        "outputs": record.outputs,
        "units": record.units,
        "loops": [
            vars(loop) | {"limits": {name: asdict(limit) for name, limit in loop.limits.items()}}
            for loop in record.loops
        ],
        "attachments": attachments,
        "signals": record.signals,
        "scores": record.scores,
        "events": record.events,
    }


def load_record(folder: Path) -> Record:
    """Read a saved run."""
    if not (folder / SUMMARY).exists():
        cause = f"this is not a folder of results: it has no {SUMMARY}."
        raise InputError(cause, place=str(folder), fix="Name the folder that a run was saved in.")
    try:
        summary = json.loads(read_text(folder / SUMMARY, MAX_SUMMARY_BYTES))
        _require_a_known_run(summary, folder)
        return _record(summary, folder)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"this is damaged, or is not the summary of a run ({type(error).__name__}: {error}).",
            place=str(folder / SUMMARY),
            fix="Run the study again.",
        ) from error


def _require_a_known_run(summary: dict[str, Any], folder: Path) -> None:
    if summary["format"] > FORMAT:
        raise InputError(
            f"the results have format {summary['format']}, and this zoh reads up to {FORMAT}.",
            place=str(folder / SUMMARY),
            fix="Upgrade zoh.",
        )
    if "runs" in summary:
        names = ", ".join(run["folder"] for run in summary["runs"].values())
        fix = f"Load one of the folders in it: {names}."
        raise InputError("this folder holds a comparison.", place=str(folder), fix=fix)


def _record(summary: dict[str, Any], folder: Path) -> Record:
    run, warnings = summary["run"], list(summary["warnings"])

    def saved(name: str) -> Path:
        path = folder / Path(name).name
        if (found := as_listed(path, summary["files"][name])) is None:
            warnings.append(f"{name} has changed since zoh wrote it.")
        return found or path

    rows = _read_rows(saved("results.csv"), run["columns"], run["rows"])
    files = {name: saved(file) for name, file in run["attachments"].items()}
    return Record(
        title=run["title"],
        rows=rows,
        inputs=tuple(run["inputs"]),
        outputs=tuple(run["outputs"]),
        units=run["units"],
        loops=tuple(map(_loop, run["loops"])),
        cause=summary["cause"] or "",
        warnings=tuple(warnings),
        provenance={key: value for key, value in summary.items() if key not in _NOT_PROVENANCE},
        attachments={
            name: file.read_bytes().decode(errors="replace")
            for name, file in files.items()
            if file.is_file()
        },
        signals=tuple(run.get("signals", ())),
        scores=run.get("scores", {}),
        events={name: tuple(times) for name, times in run.get("events", {}).items()},
    )


def _loop(saved: dict[str, Any]) -> LoopRecord:
    fields: dict[str, Any] = {
        key: tuple(value) if isinstance(value, list) else value
        for key, value in saved.items()
        if key in LoopRecord.__dataclass_fields__
    }
    fields["u_start"] = tuple(nan if value is None else value for value in saved["u_start"])
    fields["limits"] = {
        name: Limit(**{side: value for side, value in limit.items() if value is not None})
        for name, limit in saved["limits"].items()
    }
    return LoopRecord(**fields)


def _read_rows(path: Path, columns: list[str], count: int) -> Rows:
    rows = Rows(columns)
    try:
        with path.open("rb") as file:
            if file.readline().rstrip() != csv_line(columns or ("time",)).rstrip():
                raise ValueError("its columns are not those of the summary")
            while lines := list(islice(file, 1 + _VALUES_AT_ONCE // max(1, len(columns)))):
                # Twice, since in a run of empty cells each comma closes one and opens the next.
                text = b"".join(lines).replace(b",,", b",nan,").replace(b",,", b",nan,")
                text = text.replace(b"\r", b"").replace(b",\n", b",nan\n")
                block = np.loadtxt(text.decode().splitlines(), delimiter=",", ndmin=2)
                rows.append(columns, block.reshape(len(lines), len(columns)))
        if len(rows) != count:
            raise ValueError(f"it has {len(rows):,} rows, and the run had {count:,}")
    except (OSError, ValueError) as error:
        cause = f"cannot be read: {getattr(error, 'strerror', error)}."
        raise InputError(cause, place=str(path), fix="Run the study again.") from error
    return rows
