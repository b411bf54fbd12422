"""The studies on which the predictive controllers are timed. Their setpoints never rest long."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator import Result, Study

SAMPLES = 200
PUMP_WEIGHT, COOLANT_WEIGHT = 0.01, 0.1


def _steps(period: float, values: list[float]) -> dict[str, Any]:
    return {"steps": [[k * period * SAMPLES / len(values), v] for k, v in enumerate(values)]}


def quadruple_tank(controllers: dict[str, Any], **pump_limits: float) -> Study:
    """Return a study in which the pumps meet their limits after each change of setpoint."""
    pump = {"min": 0, "max": 350, **pump_limits}
    shares = [1.0, 1.15, 0.95, 1.1, 1.0]
    loop = {
        "measure": ["p.h1", "p.h2", "p.h3", "p.h4"],
        "actuate": ["p.F1", "p.F2"],
        "setpoints": {
            "p.h1": _steps(30, [108.0357 * share for share in shares]),
            "p.h2": _steps(30, [96.8675 * share for share in shares]),
        },
        "limits": {"p.F1": pump, "p.F2": pump},
    }
    return _study({"model": "Plants.QuadrupleTank"}, 30, loop, controllers)


def reactor(controllers: dict[str, Any]) -> Study:
    """Return a study that moves the reactor between unstable temperatures."""
    loop = {
        "measure": ["p.c", "p.T"],
        "actuate": ["p.Tc"],
        "setpoints": {"p.T": _steps(0.05, [350, 362, 345, 358, 350])},
        "limits": {"p.Tc": {"min": 280, "max": 315}},
    }
    return _study({"source": "Reactor.mo"}, 0.05, loop, controllers)


def _study(plant: dict[str, str], period: float, loop: Any, controllers: dict[str, Any]) -> Study:
    data = {
        "simulation": {"stop_time": SAMPLES * period, "step": period},
        "plants": {"p": plant},
        "loops": {"loop": loop},
        "controllers": controllers,
    }
    return Study(data, folder=Path(__file__).parent, compiler="embedded")


def tuned(kind: str, actuators: dict[str, float], **options: Any) -> dict[str, Any]:
    """Return a controller's table, with these move weights."""
    return {"type": kind, "horizon": 20, "estimator": "state", "move_weights": actuators} | options


PUMPS = {"p.F1": PUMP_WEIGHT, "p.F2": PUMP_WEIGHT}


@dataclass(frozen=True)
class Timing:
    """A controller's best run of several, in milliseconds."""

    result: Result
    mean: float
    worst: float
    setup: float

    def __str__(self) -> str:
        return f"worst sample {self.worst:.3g} ms, set-up {self.setup:.0f} ms"


def timed(study: Study, *names: str, rounds: int = 3) -> list[Timing]:
    """Run controllers in turn, each time with a new Task, so that all set-up is counted."""
    runs = [[study.with_values({}).run(name) for name in names] for _ in range(rounds)]

    def best(results: tuple[Result, ...]) -> Timing:
        if any(each.kpis["loop.failed_solves"] for each in results):
            raise SystemExit("A solve failed.")
        kinds = ("mean", "worst", "setup")
        least = (min(each.kpis[f"loop.{kind}_seconds"] for each in results) for kind in kinds)
        return Timing(results[0], *(1000 * seconds for seconds in least))

    return [best(results) for results in zip(*runs, strict=True)]


def closed_loop_cost(study: Study, result: Result, move_weight: float) -> float:
    """Return the sum, over a run, of what the controllers minimise."""
    task, frame = study.task(), result.frame
    errors = frame[list(task.measure)].to_numpy()[1:] - task.setpoints(frame["time"][:-1])
    moves = np.diff(frame[list(task.actuate)].to_numpy(), axis=0, prepend=task.u_start[None])
    return float(np.nansum(errors**2) + move_weight * np.sum(moves**2))
