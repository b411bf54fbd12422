"""What the report of a run or a comparison says."""

import json
from collections.abc import Iterable, Iterator, Mapping
from math import inf
from typing import TYPE_CHECKING, Any

from orchestrator.results import page
from orchestrator.results.explorer import run_explorer
from orchestrator.results.folder import strict
from orchestrator.results.record import Record
from orchestrator.results.scoreboard import WHOLE_RUN_NOTE, best_of, kpi_lines, step_lines

if TYPE_CHECKING:
    from orchestrator.results.result import Result

_MOST_STEPS = 500


def findings(results: Mapping[str, "Result"], plot: bytes) -> Iterator[page.Html]:
    """Yield what a notebook shows: all that `report` does, with a still plot and no script."""
    return sections(results, [page.image(plot, "The outputs and inputs over time")])


def report(
    title: str, results: Mapping[str, "Result"], plot: bytes, homes: Mapping[str, str] | None = None
) -> bytes:
    """Return report.html. `homes` are the folders in which the runs have reports of their own."""
    record = max((result.record for result in results.values()), key=lambda each: len(each.rows))
    parts = [page.paragraph(_extent(record))]
    if homes:
        targets = {name: f"{home}/report.html" for name, home in homes.items()}
        parts.append(page.links("Each run has a report of its own:", targets))
    records = {name if homes else "": result.record for name, result in results.items()}
    parts += sections(results, run_explorer(records, plot))
    return page.page(title, [*parts, *provenance(record.provenance)])


def provenance(facts: Mapping[str, Any]) -> Iterator[page.Html]:
    """Yield what is needed to repeat the work, folded away."""
    if facts:
        text = json.dumps(strict(facts), indent=2, ensure_ascii=False)
        yield page.listing("The study, compilers and versions", text)


def sections(results: Mapping[str, "Result"], plot: Iterable[page.Html]) -> Iterator[page.Html]:
    """Yield failures, warnings, the steps, the plot, the KPIs and the controllers' own pictures."""
    yield from _troubles(results)
    (head, *steps), numeric = step_lines(results)
    if steps:
        yield page.heading("Steps and disturbances")
        yield page.table(head, steps[:_MOST_STEPS], numeric)
        if len(steps) > _MOST_STEPS:
            yield page.paragraph(f"summary.json has {len(steps) - _MOST_STEPS:,} more.")
    yield page.heading("Over time")
    yield from plot
    if lines := kpi_lines(results):
        # A run that stopped early would seem to have done best.
        best = {
            (row, 1 + place)
            for row, (key, *_) in enumerate(lines)
            for place in best_of(
                key, [inf if it.cause else it.kpis.get(key, inf) for it in results.values()]
            )
        }
        head = ("KPI", *results, "unit", "meaning")
        yield page.heading("KPIs")
        yield page.table(head, lines, range(1, len(results) + 1), best, len(results))
        if steps:
            yield page.paragraph(WHOLE_RUN_NOTE)
    pictures = {
        text: name
        for result in results.values()
        for name, text in result.record.attachments.items()
        if name.lower().endswith(".svg")
    }
    for text, name in pictures.items():
        yield page.heading(name)
        yield page.image(text.encode(errors="replace"), name, "svg+xml")


def _troubles(results: Mapping[str, "Result"]) -> Iterator[page.Html]:
    warned: dict[str, list[str]] = {}
    for name, result in results.items():
        if result.cause:
            who = name if len(results) > 1 else "The run"
            yield page.paragraph(f"{who} failed: {result.cause}", "failure")
        for warning in result.record.warnings:
            warned.setdefault(warning, []).append(name)
    for warning, names in warned.items():
        who = "" if len(names) == len(results) else f"{', '.join(names)}: "
        yield page.paragraph(who + warning, "warning")


def _extent(record: Record) -> str:
    count = len(record.rows)
    sentences = [f"{count:,} {'row' if count == 1 else 'rows'}."]
    sentences += [
        f"Loop {loop.name} sets {', '.join(loop.actuate)} every {loop.period:g} s."
        for loop in record.loops[:5]
    ]
    return " ".join(sentences)
