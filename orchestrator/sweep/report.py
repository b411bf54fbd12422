"""What a sweep's folder holds: cases.csv, summary.json, plot.png and report.html."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.results import page
from orchestrator.results.folder import Contents, Folder, save_folders
from orchestrator.sweep.ledger import Ledger
from orchestrator.sweep.outcome import TRACE_POINTS
from orchestrator.sweep.tally import Tally, wilson

FILES = ("cases.csv", "plot.png", "report.html")

_MOST_CHARTED = 48
_PEAK = ".violation_peak"


def save(
    ledger: Ledger, folder: Path, sources: Sequence[Path], *, pictures: bool
) -> dict[str, Any]:
    """Save the cases so far, and return the summary."""
    tally, count = Tally(ledger), ledger.fact("count")
    done, failed = tally.done.total(), tally.failed.total()
    cause = None
    if done < count:
        cause = f"only {done:,} of {count:,} cases are done. Run the same command to go on."
    elif failed == count:
        cause = f"every case failed. Case {tally.failures[0][0]}: {tally.failures[0][2]}"
    summary = {
        "status": "failed" if cause else "ok",
        "cause": cause,
        "warnings": [f"in {number:,} cases: {text}" for text, number in tally.warnings.items()],
        "cases": {"planned": count, "done": done, "failed": failed},
        "beyond_limits": list(_beyond_limits(tally, ledger.fact("settings")["samples"])),
        "medians": {
            name: {key: _percentiles(tally.values(name, key))[1] for key in tally.kpis}
            for name in tally.done
        },
        "sweep": ledger.fact("settings"),
        **ledger.fact("provenance"),
    }
    files: dict[str, Any] = {"cases.csv": tally.csv()}
    if pictures:
        from orchestrator.results.figures import png
        from orchestrator.sweep.charts import bands

        files["plot.png"] = png(bands(ledger))
        parts = _parts(ledger, tally, summary, files["plot.png"])
        files["report.html"] = page.page(f"{ledger.fact('title')}: sweep", parts)
    save_folders({Folder(folder, sources): Contents(files, summary)})
    return summary


def limit_rows(summary: dict[str, Any]) -> list[tuple[str, ...]]:
    """Return the table of shares beyond each limit, its head first."""
    return [
        ("limit on", "controller", "cases beyond it", "share", "95 % interval", "worst excess")
    ] + [
        (
            each["limit"],
            each["controller"],
            f"{each['beyond']:,} of {each['cases']:,}",
            f"{each['share']:.1%}",
            "{:.1%} to {:.1%}".format(*each["interval"]),
            f"{each['worst_excess']:.3g}",
        )
        for each in summary["beyond_limits"]
    ]


def _beyond_limits(tally: Tally, draws: int | None) -> Iterator[dict[str, Any]]:
    for key in (key for key in tally.kpis if key.endswith(_PEAK)):
        for name in tally.done:
            shares = tally.values(name, key.removesuffix(_PEAK) + ".violation_share")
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
                }


def _percentiles(values: np.ndarray) -> list[float]:
    """Return the 5th, 50th and 95th. Beside an infinity there is nothing to interpolate."""
    known = values[~np.isnan(values)]
    if not known.size:
        return [np.nan] * 3
    method: Any = "linear" if np.isfinite(known).all() else "nearest"
    return np.percentile(known, (5, 50, 95), method=method).tolist()


def _parts(
    ledger: Ledger, tally: Tally, summary: dict[str, Any], plot: bytes
) -> Iterator[page.Html]:
    from orchestrator.results.figures import png
    from orchestrator.sweep import charts

    names, cases = ledger.fact("controllers"), summary["cases"]
    yield page.paragraph(f"{cases['done']:,} cases; cases.csv has a row for each.")
    if summary["cause"]:
        yield page.paragraph(f"The sweep failed: {summary['cause']}", "failure")
    if cases["failed"]:
        counts = ", ".join(f"{n:,} of {name or 'them'}" for name, n in tally.failed.items())
        yield page.paragraph(f"Failed cases are in none of the figures below: {counts}.", "failure")
        rows = [(str(number), name, cause) for number, name, cause in tally.failures]
        yield page.table(("case", "controller", "cause"), rows)
    yield from (page.paragraph(warning, "warning") for warning in summary["warnings"])
    yield page.heading("Over time")
    yield page.image(plot, "Percentile bands over time")
    traced = sum(len(ledger.traces(name)) for name in names)
    yield page.paragraph(
        f"Medians and bands of {traced:,} cases, at up to {TRACE_POINTS} instants."
    )
    if summary["beyond_limits"]:
        head, *rows_beyond = limit_rows(summary)
        yield page.heading("Cases beyond a limit")
        yield page.table(head, rows_beyond, range(2, 6))
    if not tally.kpis:
        return
    yield page.heading("KPIs: median (5th to 95th percentile)")
    yield page.table(("KPI", *names), _kpi_rows(tally, names), range(1, len(names) + 1))
    if keys := [key for key in tally.kpis if _varies(tally, names, key)][:_MOST_CHARTED]:
        yield page.image(png(charts.distributions(tally, names, keys)), "Each KPI by controller")
        yield page.paragraph("Boxes span the quartiles, and whiskers all finite values.")
        grid = summary["sweep"]["grid"]
        for axis in grid:
            yield page.heading(f"KPIs against {axis}")
            figure = charts.along(tally, names, keys, grid, axis, cases["planned"])
            yield page.image(png(figure), f"Each KPI's median and 5 to 95 % band against {axis}")


def _kpi_rows(tally: Tally, names: Sequence[str]) -> Iterator[tuple[str, ...]]:
    for key in tally.kpis:
        spreads = (_percentiles(tally.values(name, key)) for name in names)
        cells = (
            "-" if median != median else f"{median:.4g} ({low:.4g} to {high:.4g})"
            for low, median, high in spreads
        )
        yield (key, *cells)


def _varies(tally: Tally, names: Sequence[str], key: str) -> bool:
    values = np.concatenate([tally.values(name, key) for name in names])
    finite = values[np.isfinite(values)]
    return bool(finite.size and np.ptp(finite)) and not key.endswith("setup_seconds")
