"""What a benchmark reports, and how it is timed and printed."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """One job, measured for zoh and for a reference in the same run."""

    job: str
    reference: str
    """A peer, or zoh itself on a smaller problem."""
    ours: float
    theirs: float
    unit: str
    at_most: float
    """The target for `ours / theirs`: 0.05 is twenty times as fast."""
    remarks: str = ""
    """How well the answers agree, the worst sample, the set-up time."""

    def row(self) -> str:
        """Return the figure as a row of a Markdown table."""
        ratio = self.ours / self.theirs
        cells = (
            self.job,
            self.reference,
            f"{self.ours:.3g} {self.unit}",
            f"{self.theirs:.3g} {self.unit}",
            f"{ratio:.3g}",
            f"{self.at_most:.3g}" + ("" if ratio <= self.at_most else " (missed)"),
            self.remarks,
        )
        return f"| {' | '.join(cells)} |"


def show(figures: Iterable[Figure]) -> None:
    """Print figures as a Markdown table, each as soon as it is measured."""
    print("| job | reference | zoh | reference | ratio | target | remarks |\n" + "| --- " * 7 + "|")
    for figure in figures:
        print(figure.row(), flush=True)


def best_seconds(*jobs: Callable[[], object], rounds: int = 5) -> list[float]:
    """Return each job's shortest time. They take turns, so that all meet the same machine."""
    best = [float("inf")] * len(jobs)
    for _ in range(rounds):
        for index, job in enumerate(jobs):
            began = time.perf_counter()
            job()
            best[index] = min(best[index], time.perf_counter() - began)
    return best


def require_agreement(what: str, difference: float, tolerance: float) -> None:
    """Stop a benchmark whose two sides do not give the same answer."""
    if not difference <= tolerance:
        raise SystemExit(f"{what} differ by {difference:.3g}, more than {tolerance:.3g}.")
