"""A sweep's summary.json, and the tables that the terminal and the report make of it."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from math import inf, nan
from typing import Any

import numpy as np

from orchestrator.results.scoreboard import NOT_APPLICABLE, Lines, never, shown
from orchestrator.sweep.ledger import Ledger
from orchestrator.sweep.tally import (
    Setting,
    Tally,
    percentiles,
    settings_of,
    short_keys,
    spelt,
    wilson,
)

MAX_SETTINGS = 1000
"""A larger grid has the rest in cases.csv alone."""

_PEAK, _SHARE = ".violation_peak", ".violation_share"
_FOREMOST = ("iae", "step_overshoot", "step_settling_time", "peak_deviation", "violation_peak")
_NEXT = ("overshoot", "settling_time", "travel", "final")


def summary_of(ledger: Ledger, tally: Tally) -> dict[str, Any]:
    """Return the keys of summary.json."""
    count, plan = ledger.fact("count"), ledger.fact("settings")
    done, failed = tally.done.total(), tally.failed.total()
    cause = None
    if done < count:
        cause = f"only {done:,} of {count:,} cases are done. Run the same command to go on."
    elif failed == count:
        cause = f"every case failed. Case {tally.failures[0][0]}: {tally.failures[0][2]}"
    medians = {
        name: {key: percentiles(tally.values(name, key))[1] for key in tally.kpis}
        for name in tally.done
    }
    settings = islice(settings_of(ledger), MAX_SETTINGS if plan["grid"] else 0)
    return {
        "status": "failed" if cause else "ok",
        "cause": cause,
        "warnings": [*tally.warnings, *_inherited(ledger)],
        "cases": {"planned": count, "done": done, "failed": failed},
        "beyond_limits": list(
            _beyond_limits(tally, plan["samples"], ledger.fact("promised") or {})
        ),
        "medians": medians,
        "never": {name: never(kpis) for name, kpis in medians.items()},
        "settings": [_row(tally, setting) for setting in settings],
        "sweep": plan,
        **ledger.fact("provenance"),
    }


def _inherited(ledger: Ledger) -> Iterator[str]:
    if ledger.fact("loops") and (count := ledger.fact("inherited")):
        yield (
            f"zoh 0.1 ran {count:,} of the cases, with no figures of steps and no warnings of "
            "limits. For those of every case, sweep into a new folder."
        )


def _row(tally: Tally, setting: Setting) -> dict[str, Any]:
    kpis = {key: percentiles(tally.draws(setting, key))[1] for key in tally.kpis}
    shares = [tally.draws(setting, key) > 0 for key in tally.kpis if key.endswith(_SHARE)]
    return {
        "controller": setting.controller,
        "values": setting.values,
        "failed": tally.failures_of(setting),
        "beyond": int(np.any(shares, axis=0).sum()),
        "kpis": kpis,
        "never": never(kpis),
    }


def _beyond_limits(
    tally: Tally, draws: int | None, promised: Mapping[str, float]
) -> Iterator[dict[str, Any]]:
    for key in (key for key in tally.kpis if key.endswith(_PEAK)):
        for name in tally.done:
            shares = tally.values(name, key.removesuffix(_PEAK) + _SHARE)
            if cases := int(np.isfinite(shares).sum()):
                beyond = int((shares > 0).sum())
                trials = min(cases, draws or cases)  # a draw repeated along a grid is one trial
                yield {
                    "limit": key.removesuffix(_PEAK),
                    "controller": name,
                    "cases": cases,
                    "beyond": beyond,
                    "share": beyond / cases,
                    "interval": wilson(beyond / cases, trials),
                    "worst_excess": float(np.nanmax(tally.values(name, key))),
                    "share_of_rows": float(np.nanmean(shares)),
                    "promised_share": promised.get(name),
                }


def restored(kpis: Mapping[str, float | None], endless: Sequence[str]) -> dict[str, float]:
    """Return KPIs that have been through JSON, with infinity for the keys in `endless`."""
    return {key: inf if key in endless else nan if it is None else it for key, it in kpis.items()}


def median_lines(summary: Mapping[str, Any]) -> Lines:
    """Return the table of medians over the draws, its head first."""
    medians = [restored(it, summary["never"][name]) for name, it in summary["medians"].items()]
    lines = [(key, *(shown(key, it[key]) for it in medians)) for key in medians[0]]
    return [("median", *summary["medians"]), *(it for it in lines if {*it[1:]} != {NOT_APPLICABLE})]


def limit_lines(summary: Mapping[str, Any]) -> Lines:
    """Return the table of the shares of draws that violate each limit, its head first."""
    rows = summary["beyond_limits"]
    width = None if any(each["promised_share"] for each in rows) else -1
    head = ("limit on", "controller", "cases that violate it", "share", "95 % interval")
    lines: Lines = [(*head, "worst excess", "share of all rows", "promised at most")]
    lines += (
        (
            each["limit"],
            each["controller"],
            f"{each['beyond']:,} of {each['cases']:,}",
            f"{each['share']:.1%}",
            "{:.1%} to {:.1%}".format(*each["interval"]),
            f"{each['worst_excess']:.3g}",
            f"{each['share_of_rows']:.1%}",
            f"{each['promised_share']:.1%}" if each["promised_share"] else NOT_APPLICABLE,
        )
        for each in rows
    )
    return [line[:width] for line in lines]


def telling_kpis(summary: Mapping[str, Any]) -> list[str]:
    """Return the KPIs that differ between the settings of a grid, the most telling first."""
    rows = [restored(row["kpis"], row["never"]) for row in summary["settings"]]
    own = summary["study"].get("kpis", ())

    def rank(key: str) -> int:
        kpi = key.rpartition(".")[2]
        return 0 if key in own or kpi == "cost" else 1 if kpi in _FOREMOST else 3 - (kpi in _NEXT)

    keys = [key for key in rows[0] if not key.endswith("_seconds")]
    differing = [key for key in keys if len({shown(key, row[key]) for row in rows}) > 1]
    return sorted(differing or keys, key=rank)


def setting_lines(summary: Mapping[str, Any], titles: Mapping[str, str]) -> Lines:
    """Return a row for each setting of a grid, the head first. `titles` head the KPIs' columns."""
    rows, draws = summary["settings"], summary["sweep"]["samples"]
    counts = {"failed": "failed"} if any(row["failed"] for row in rows) else {}
    if draws and summary["beyond_limits"]:
        counts["beyond"] = "violate a limit"
    axes = short_keys(summary["sweep"]["grid"]).values()
    return [("controller", *axes, *counts.values(), *titles.values())] + [
        (
            row["controller"],
            *map(spelt, row["values"].values()),
            *(f"{row[count]:,} of {draws or 1:,}" for count in counts),
            *(shown(key, inf if key in row["never"] else row["kpis"][key]) for key in titles),
        )
        for row in rows
    ]
