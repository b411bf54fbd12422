"""The problems on which the predictive controllers are timed. Their setpoints never rest long."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.closed_loops import Maker, Timing
from benchmarks.figures import Figure, require_agreement
from orchestrator import Study

Table = dict[str, Any]


@dataclass(frozen=True)
class Case:
    """A study in which every state is measured, first of all, and the tuning that all sides get."""

    name: str
    study: Study
    horizon: int
    move_weights: dict[str, float]
    weight: float = 1.0

    def ours(self, kind: type, **options: Any) -> Maker:
        """Return what makes one of zoh's controllers with this tuning."""
        weights = dict.fromkeys(self.study.task().controlled, self.weight)
        tuning = {"horizon": self.horizon, "weights": weights, "move_weights": self.move_weights}
        return partial(kind, **{"estimator": "state"} | tuning | options)

    def cost(self, run: Timing) -> float:
        """Return the sum, over a run, of what the controllers minimise."""
        task, frame = self.study.task(), run.result.frame
        errors = frame[list(task.measure)].to_numpy()[1:] - task.setpoints(frame["time"][:-1])
        moves = np.diff(frame[list(task.actuate)].to_numpy(), axis=0, prepend=task.u_start[None])
        spent = (moves**2 * list(self.move_weights.values())).sum()
        return float(self.weight * np.nansum(errors**2) + spent)

    def figure(self, job: str, peer: str, ours: Timing, theirs: Timing, speed_up: float) -> Figure:
        """Return the comparison of two runs, which must cost the same within 1 %."""
        difference = self.cost(ours) / self.cost(theirs) - 1
        require_agreement(f"The closed-loop costs on the {self.name}", abs(difference), 0.01)
        remarks = f"cost {100 * difference:+.2g} %; zoh: {ours}"
        job = f"{job}, {self.name}, horizon {self.horizon}, a sample"
        return Figure(job, peer, ours.mean, theirs.mean, "ms", 1 / speed_up, remarks)


def quadruple_tank(**pump_limits: float) -> Case:
    """Return a case in which the pumps meet their limits after each change of setpoint."""
    pump, shares = {"min": 0, "max": 350, **pump_limits}, np.array([1.0, 1.15, 0.95, 1.1, 1.0])
    loop = {
        "measure": ["p.h1", "p.h2", "p.h3", "p.h4"],
        "setpoints": {
            "p.h1": _steps(1200, 108.0357 * shares),
            "p.h2": _steps(1200, 96.8675 * shares),
        },
        "limits": {"p.F1": pump, "p.F2": pump},
    }
    moves = {"p.F1": 0.01, "p.F2": 0.01}
    return Case(
        "quadruple tank", _study({"model": "Plants.QuadrupleTank"}, 30, 200, loop, moves), 20, moves
    )


def reactor() -> Case:
    """Return a case that moves the reactor between unstable temperatures."""
    loop = {
        "measure": ["p.c", "p.T"],
        "setpoints": {"p.T": _steps(2, [350, 362, 345, 358, 350])},
        "limits": {"p.Tc": {"min": 280, "max": 315}},
    }
    moves = {"p.Tc": 0.1}
    return Case(
        "stirred reactor", _study({"source": "Reactor.mo"}, 0.05, 200, loop, moves), 20, moves
    )


def chain(states: int) -> Case:
    """Return a case that throws two masses of a chain back and forth with limited forces."""
    masses, force = states // 2, {"min": -1, "max": 1}
    loop = {
        "measure": [f"p.{kind}[{i + 1}]" for kind in "pv" for i in range(masses)],
        "setpoints": {
            f"p.p[{masses // 2 + 1}]": _steps(8, [0.5, -0.5] * 2),
            f"p.p[{masses}]": _steps(8, [1, -0.5] * 2),
        },
        "limits": {"p.u1": force, "p.u2": force},
    }
    plant, moves = {"source": "Chain.mo", "parameters": {"n": masses}}, {"p.u1": 0.1, "p.u2": 0.1}
    return Case(f"chain of {states} states", _study(plant, 0.2, 160, loop, moves), 30, moves)


def column() -> Case:
    """Return a case that raises the purity at the top of a stiff column of 41 stages."""
    loop = {
        "measure": [f"p.x[{i + 1}]" for i in range(41)],
        "setpoints": {"p.x[1]": 0.01, "p.x[41]": 0.995},
        "limits": {"p.L": {"min": 1, "max": 6}, "p.V": {"min": 1.5, "max": 6.5}},
    }
    moves = {"p.L": 1.0, "p.V": 1.0}
    return Case("column", _study({"source": "Column.mo"}, 2, 20, loop, moves), 20, moves, 1e4)


def polymer(samples: int) -> Case:
    """Return a case that makes polymer as fast as its uncertain heat can be carried off."""
    states = ("water", "monomer", "polymer", "fed", "T", "steel", "jacket", "loopT", "cooler")
    inlet = {"min": 333.15, "max": 373.15}
    loop = {
        "measure": [f"p.{name}" for name in (*states, "adiabatic", "shortfall")],
        "setpoints": {"p.shortfall": 0},
        "limits": {
            "p.feed": {"min": 0, "max": 30000},
            "p.jacketInlet": inlet,
            "p.coolerInlet": inlet,
            "p.T": {"min": 361.15, "max": 365.15},
            "p.adiabatic": {"max": 382.15},
        },
    }
    moves = {"p.feed": 2e-7, "p.jacketInlet": 0.004, "p.coolerInlet": 0.002}
    uncertain = {"p.dH": "uniform(665, 1235)", "p.k0": "uniform(4.9, 9.1)"}
    study = _study({"source": "Polymer.mo"}, 1 / 72, samples, loop, moves)
    return Case("polymer reactor", study.with_values({"uncertain": uncertain}), 20, moves)


def _steps(every: float, values: Any) -> Table:
    return {"steps": [[k * every, float(value)] for k, value in enumerate(values)]}


def _study(plant: Table, period: float, samples: int, loop: Table, actuators: Table) -> Study:
    data = {
        "simulation": {"stop_time": samples * period, "step": period},
        "plants": {"p": plant},
        "loops": {"loop": loop | {"actuate": list(actuators)}},
    }
    return Study(data, folder=Path(__file__).parent, compiler="embedded")
