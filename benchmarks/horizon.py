"""How the predictive controllers' time grows with the horizon, and varies between samples."""

from collections.abc import Iterator

from benchmarks.closed_loops import timed
from benchmarks.figures import Figure, show
from benchmarks.predictive_cases import Case, chain, quadruple_tank
from controllers.mpc import MPC
from controllers.nmpc import NMPC

ABOUT_LINEAR = 12
MOST_SPREAD = 10
KINDS = {"mpc": MPC, "nmpc": NMPC}


def measure() -> Iterator[Figure]:
    """Time each on the quadruple tank, with limits on the pumps and on their moves."""
    tank, weak = quadruple_tank(max_move=20), quadruple_tank(max_move=20, max=310)
    for kind in KINDS:
        for horizon in (20, 200):
            yield _growth(tank, kind, horizon, "")
        yield _growth(weak, kind, 20, ", on its limits throughout")
    for kind, case in (("mpc", tank), ("nmpc", tank), ("nmpc", chain(12))):
        job = f"`{kind}`, {case.name}, the worst sample after the first"
        spread = timed(case.study, case.ours(KINDS[kind])).spread
        yield Figure(job, "the median sample", *spread, "ms", MOST_SPREAD)


def _growth(case: Case, kind: str, horizon: int, remark: str) -> Figure:
    long, short = (
        timed(case.study, case.ours(KINDS[kind], horizon=length), rounds=3)
        for length in (10 * horizon, horizon)
    )
    job = f"`{kind}`, horizon {10 * horizon}{remark}, a sample"
    return Figure(job, f"horizon {horizon}", long.mean, short.mean, "ms", ABOUT_LINEAR, str(long))


if __name__ == "__main__":
    show(measure())
