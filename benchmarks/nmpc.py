"""`nmpc` beside do-mpc and Fatrop: the same equations, cost, limits and plant."""

from collections.abc import Iterator
from functools import partial

from benchmarks.closed_loops import timed
from benchmarks.figures import Figure, show
from benchmarks.nonlinear_peers import DoMPC, Fatrop
from benchmarks.predictive_cases import chain, column, quadruple_tank, reactor
from controllers.nmpc import NMPC


def measure() -> Iterator[Figure]:
    """Time it on two small plants, on a stiff column and on two chains."""
    for case, speed_up in ((quadruple_tank(), 100), (reactor(), 100), (column(), 20)):
        theirs = timed(case.study, partial(DoMPC, case=case), rounds=2)
        ours = timed(case.study, case.ours(NMPC))
        yield case.figure("`nmpc`", "do-mpc with IPOPT", ours, theirs, speed_up)
    for case, speed_up in ((chain(12), 20), (chain(30), 10)):
        theirs = timed(case.study, partial(Fatrop, case=case), rounds=2)
        ours = timed(case.study, case.ours(NMPC))
        yield case.figure("`nmpc`", "Fatrop through CasADi", ours, theirs, speed_up)
        ours = timed(case.study, case.ours(NMPC, real_time=True))
        yield case.figure(
            "`nmpc` in `real_time`", "Fatrop through CasADi", ours, theirs, 2 * speed_up
        )


if __name__ == "__main__":
    show(measure())
