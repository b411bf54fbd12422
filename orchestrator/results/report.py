"""What the report of a run or a comparison says."""

import json
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from orchestrator.results import page
from orchestrator.results.folder import strict
from orchestrator.results.record import Record
from orchestrator.results.scoreboard import kpi_lines, step_lines

if TYPE_CHECKING:
    from orchestrator.results.result import Result


def findings(results: Mapping[str, "Result"], plot: bytes) -> Iterator[page.Html]:
    """Yield failures, warnings, the plot, the KPIs and the controllers' own pictures."""
    for name, result in results.items():
        if result.cause:
            who = name if len(results) > 1 else "The run"
            yield page.paragraph(f"{who} failed: {result.cause}", "failure")
    warned: dict[str, list[str]] = {}
    for name, result in results.items():
        for warning in result.record.warnings:
            warned.setdefault(warning, []).append(name)
    for warning, names in warned.items():
        who = "" if len(names) == len(results) else f"{', '.join(names)}: "
        yield page.paragraph(who + warning, "warning")
    (head, *steps), numeric = step_lines(results)
    if steps:
        yield page.heading("Steps and disturbances")
        yield page.table(head, steps, numeric)
    yield page.image(plot, "The outputs and inputs over time")
    if any(result.kpis for result in results.values()):
        yield page.heading("KPIs")
        head = ("KPI", *results, "unit", "meaning")
        yield page.table(head, kpi_lines(results), range(1, len(results) + 1))
    pictures = {
        text: name
        for result in results.values()
        for name, text in result.record.attachments.items()
        if name.lower().endswith(".svg")
    }
    for text, name in pictures.items():
        yield page.heading(name)
        yield page.image(text.encode(errors="replace"), name, "svg+xml")


def report(title: str, results: Mapping[str, "Result"], plot: bytes) -> bytes:
    """Return report.html."""
    record = max((result.record for result in results.values()), key=lambda each: len(each.rows))
    parts = [page.paragraph(_extent(record)), *findings(results, plot)]
    if record.provenance:
        facts = json.dumps(strict(record.provenance), indent=2, ensure_ascii=False)
        parts.append(page.listing("The study, compilers and versions", facts))
    return page.page(title, parts)


def _extent(record: Record) -> str:
    count = len(record.rows)
    sentences = [f"{count:,} {'row' if count == 1 else 'rows'}."]
    sentences += [
        f"Loop {loop.name} sets {', '.join(loop.actuate)} every {loop.period:g} s."
        for loop in record.loops[:5]
    ]
    return " ".join(sentences)
