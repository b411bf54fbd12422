"""How the predictive controllers' time grows with ten times the horizon."""

from collections.abc import Iterator

from benchmarks.figures import Figure, show
from benchmarks.predictive_cases import PUMPS, quadruple_tank, timed, tuned

ABOUT_LINEAR = 15


def measure() -> Iterator[Figure]:
    """Time each controller on the quadruple tank, with limits on the pumps and on their moves."""
    for kind, horizon in (("mpc", 20), ("mpc", 50), ("mpc", 200), ("nmpc", 20), ("nmpc", 200)):
        lengths = {"long": 10 * horizon, "short": horizon}
        tables = {name: tuned(kind, PUMPS, horizon=length) for name, length in lengths.items()}
        study = quadruple_tank(tables, max_move=20)
        long, short = timed(study, *lengths, rounds=3 if horizon < 100 else 1)
        job = f"`{kind}`, horizon {10 * horizon}, a sample"
        remarks = f"long: {long}; short: {short}"
        yield Figure(job, f"horizon {horizon}", long.mean, short.mean, "ms", ABOUT_LINEAR, remarks)


if __name__ == "__main__":
    show(measure())
