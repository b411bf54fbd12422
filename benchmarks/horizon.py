"""How the predictive controllers' time grows with ten times the horizon."""

from collections.abc import Iterator

from benchmarks.figures import Figure, show
from benchmarks.predictive_cases import PUMPS, quadruple_tank, timed, tuned

ABOUT_LINEAR = 15


def measure() -> Iterator[Figure]:
    """Time each controller on the quadruple tank, with limits on the pumps and on their moves."""
    for kind, horizon in (("mpc", 20), ("mpc", 200), ("nmpc", 20), ("nmpc", 200)):
        yield _growth(kind, horizon, "", {})
    too_weak = {f"loops.loop.limits.{pump}.max": 310 for pump in PUMPS}
    for kind in ("mpc", "nmpc"):
        yield _growth(kind, 20, ", on its limits throughout", too_weak)


def _growth(kind: str, horizon: int, remark: str, changes: dict[str, int]) -> Figure:
    lengths = {"long": 10 * horizon, "short": horizon}
    tables = {name: tuned(kind, PUMPS, horizon=length) for name, length in lengths.items()}
    study = quadruple_tank(tables, max_move=20).with_values(changes)
    long, short = timed(study, *lengths, rounds=3 if horizon < 100 and not changes else 1)
    job = f"`{kind}`, horizon {10 * horizon}{remark}, a sample"
    remarks = f"long: {long}; short: {short}"
    return Figure(job, f"horizon {horizon}", long.mean, short.mean, "ms", ABOUT_LINEAR, remarks)


if __name__ == "__main__":
    show(measure())
