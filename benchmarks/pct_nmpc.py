"""`pct_nmpc` beside do-mpc's multi-stage NMPC, on a reactor with two uncertain parameters."""

from collections.abc import Iterator
from functools import partial

from benchmarks.closed_loops import timed
from benchmarks.figures import Figure, require_agreement, show
from benchmarks.nonlinear_peers import LIMIT_SLOPE, DoMPC
from benchmarks.predictive_cases import polymer
from controllers.pct_nmpc import PCTNMPC

SAMPLES = 20
SCENARIOS = {"p.dH": (950, 665, 1235), "p.k0": (7, 4.9, 9.1)}


def measure() -> Iterator[Figure]:
    """Time both. They hedge in different ways, so their moves are alike but not the same."""
    case = polymer(SAMPLES)
    slopes = {"p.T": LIMIT_SLOPE, "p.adiabatic": LIMIT_SLOPE}
    ours = timed(case.study, case.ours(PCTNMPC, limit_linear_weights=slopes), rounds=3)
    theirs = timed(case.study, partial(DoMPC, case=case, scenarios=SCENARIOS), rounds=1)
    for run in (ours, theirs):
        require_agreement(
            "A temperature and its limit", run.result.frame["p.T"].max() - 365.15, 0.01
        )
    yield case.figure("`pct_nmpc`, order 2", "do-mpc with nine scenarios", ours, theirs, 20)


if __name__ == "__main__":
    show(measure())
