"""Plants as plain functions, closed around a controller by SciPy with none of zoh's master."""

import ctypes
from dataclasses import dataclass, field, replace
from pathlib import Path

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

import orchestrator
from orchestrator import Sample, Task
from orchestrator.analysis import linearise
from orchestrator.compilers import toolchain
from orchestrator.model import Initial, Model, Variable, dynamics


@dataclass
class Plant:
    """`rates(t, x, u, **parameters)` and `outputs` take numbers and symbols alike."""

    rates: object
    states: dict
    inputs: dict
    outputs: dict = field(default_factory=dict)

    def symbolic(self):
        t = ca.SX.sym("t")
        x, u = ([ca.SX.sym(name) for name in group] for group in (self.states, self.inputs))
        return Model(
            name="Plant",
            time=t,
            parameters=(),
            inputs=tuple(map(Variable, self.inputs, u, self.inputs.values())),
            states=tuple(map(Variable, self.states, x, self.states.values())),
            derivatives=ca.vertcat(ca.SX(0, 1), *self.rates(t, x, u)),
            initial=Initial(ca.SX(np.array(list(self.states.values()), dtype=float))),
            defined=tuple(Variable(name, y(x, u)) for name, y in self.outputs.items()),
        )

    def read(self, x, u):
        values = dict(zip([*self.states, *self.inputs], [*x, *u], strict=True))
        return values | {name: float(y(x, u)) for name, y in self.outputs.items()}

    def starting(self, **values):
        def given(group):
            return {name: values.get(name, value) for name, value in group.items()}

        return replace(self, states=given(self.states), inputs=given(self.inputs))


@dataclass
class Nominal:
    plant: Plant
    linear_model: object = None

    def model(self):
        return self.plant.symbolic()

    def dynamics(self, task):
        return dynamics(task.model, (*task.actuate, *task.disturbances), task.measure)

    def linear(self, task):
        return self.linear_model or linearise(task.dynamics)


def task_of(plant, measure, actuate, period, setpoints, *, limits=None, max_move=None, noise=None):
    """A setpoint is a number or a function of time, and a limit a pair."""

    def each(names, table, default):
        return np.array([(table or {}).get(name, default) for name in names], dtype=float)

    def trajectory(times):
        columns = [setpoints.get(name, np.nan) for name in measure]
        return np.array([[c(t) if callable(c) else c for c in columns] for t in times], dtype=float)

    u_min, u_max = each(actuate, limits, (-np.inf, np.inf)).T
    y_min, y_max = each(measure, limits, (-np.inf, np.inf)).T
    return Task(
        name="loop",
        measure=tuple(measure),
        actuate=tuple(actuate),
        disturbances=tuple(n for n in measure if n in plant.inputs and n not in actuate),
        controlled=tuple(name for name in measure if name in setpoints),
        period=period,
        start_time=0.0,
        stop_time=200 * period,
        u_start=each(actuate, plant.inputs, 0),
        u_min=u_min,
        u_max=u_max,
        max_move=each(actuate, max_move, np.inf),
        y_min=y_min,
        y_max=y_max,
        noise=each(measure, noise, 0.0),
        units={},
        uncertain={},
        folder=Path(),
        _setpoints=trajectory,
        _plant=Nominal(plant),
    )


def with_cost(task, cost, key="cost"):
    """Return the task with a `cost` or `final_cost`, which is a function of y and u."""
    y, u = ca.SX.sym("y", len(task.measure)), ca.SX.sym("u", len(task.actuate))
    function = ca.Function(key, [ca.SX.sym("time"), y, u, ca.SX(0, 1)], [cost(y, u)])
    return replace(task, **{f"{key}_text": "mine", f"_{key}": lambda: function})


@dataclass
class Run:
    columns: dict
    samples: list
    moves: np.ndarray
    failures: list

    def __getitem__(self, name):
        return self.columns[name]


def close_loop(controller, samples, *, plant=None, inputs=None, sensor=None, **actual):
    """Run a controller. `inputs` are functions of time, and `sensor(k, y)` spoils a reading."""
    task = controller.task
    plant = plant or task._plant.plant
    x, held = np.array(list(plant.states.values()), dtype=float), dict(plant.inputs)
    rows, seen, failures, random = [], [], [], np.random.default_rng(1)
    for k in range(samples):
        t = k * task.period
        held |= {name: signal(t) for name, signal in (inputs or {}).items()}
        values = plant.read(x, list(held.values()))
        y = [values[name] for name in task.measure] + random.normal(0, task.noise)
        last = np.array([held[name] for name in task.actuate], dtype=float)
        seen.append(Sample(t, sensor(k, y) if sensor else y, task.setpoints(t)[0], last))
        held |= dict(zip(task.actuate, controller.step(seen[-1]), strict=True))
        journal = controller._journal
        failures += [(k, journal.failure)] if journal.failure else []
        journal.failure = ""
        rows.append(values | held | journal.values)
        x = _advance(plant, t, task.period, x, list(held.values()), actual)
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return Run(columns, seen, np.column_stack([columns[n] for n in task.actuate]), failures)


def _advance(plant, t, period, x, u, actual):
    def rates(time, state):
        return plant.rates(time, state, u, **actual)

    if not len(x):
        return x
    return solve_ivp(rates, (t, t + period), x, "LSODA", rtol=1e-9, atol=1e-12).y[:, -1]


def replay_in_c(law, samples, folder):
    """Compile a law with nothing but libm, and return its moves and statuses for the samples."""
    if law.sources:
        return _replay_sources(law, samples, folder)
    source = ca.CodeGenerator("law")
    source.add(law.step)
    (folder / "law.c").write_text(source.dump())
    toolchain.find().link([folder / "law.c"], folder / "law.so", ["-O0", "-w"])
    ctypes.CDLL(str(folder / "law.so"))
    step, memory, results = ca.external("step", str(folder / "law.so")), law.memory, []
    for sample in samples:
        memory, move, status = step(memory, sample.time, sample.y, sample.setpoint, sample.u)
        results.append(np.append(move.full(), float(status)))
    return np.array(results)[:, :-1], np.array(results)[:, -1]


_DRIVER = """
#include "controller.h"
#include <stdlib.h>
size_t zoh_controller_memory_size(void) { return 0; }
size_t zoh_controller_work_size(void) { return 0; }
void zoh_controller_prepare(zoh_instance *i) {}
int zoh_controller_start(zoh_instance *i) { return 0; }
int zoh_controller_refresh(zoh_instance *i, const zoh_variable *v) { return 0; }
int zoh_controller_step(zoh_instance *i, double end) { return 0; }

/* Each sample gets a new work space, as after an FMU's state has been restored. */
void take(double *memory, double *time, double *y, double *setpoint, double *u, double *results) {
    const zoh_sample sample = {*time, y, setpoint, u};
    void *work = calloc(1, zoh_law_work_size());
    zoh_law_step(NULL, memory, work, &sample, results + 1, results);
    free(work);
}
"""


def _replay_sources(law, samples, folder):
    for name, text in {**law.sources, "driver.c": _DRIVER}.items():
        (folder / name).write_text(text)
    package = Path(orchestrator.__file__).parent
    includes = [f"-I{package / part}" for part in ("export/c", "compilers/fmu/c")]
    options = ["-std=c99", "-O0", "-DMPC_SCALAR", *includes]
    toolchain.find().link(folder.glob("*.c"), folder / "law.so", options)
    take, memory = ctypes.CDLL(str(folder / "law.so")).take, law.memory.copy()
    results = np.zeros((len(samples), 1 + len(samples[0].u)))
    for sample, row in zip(samples, results, strict=True):
        arrays = memory, np.array([sample.time], float), sample.y, sample.setpoint, sample.u, row
        take(*(each.ctypes for each in arrays))
    return results[:, 1:], results[:, 0]


def _root(level):
    """The controller's model gets the bare root; the simulation one that SciPy can follow."""
    return level / max(abs(level), 1e-7) ** 0.5 if isinstance(level, float) else ca.sqrt(level)


def _two_tanks(t, x, u, k2=3.0):
    return [u[0] + u[1] - k2 * _root(x[0]), (k2 * _root(x[0]) - 4 * _root(x[1])) / 2]


def _four_tanks(t, h, u, a=1.2272):
    q = [a * _root(2 * 981 * level) for level in h]
    gains = [0.45 * u[0] + q[2], 0.4 * u[1] + q[3], 0.6 * u[1] + u[2], 0.55 * u[0] + u[3]]
    return [(gain - loss) / 380.1327 for gain, loss in zip(gains, q, strict=True)]


def _reactor(t, x, u, heat=2.092):
    """The exothermic stirred tank of Henson and Seborg. At 350 K it is unstable."""
    rate = 7.2e10 * ca.exp(-8750 / x[1]) * x[0]
    return [1 - x[0] - rate, 350 - x[1] + 209.2 * rate + heat * (u[0] - x[1])]


def _level(flow):
    return (flow / 1.2272) ** 2 / (2 * 981)


TWO_TANKS = Plant(_two_tanks, {"h1": 16.0, "h2": 9.0}, {"F1": 12.0, "F_extra": 0.0})
FOUR_TANKS = Plant(
    _four_tanks,
    {"h1": _level(565), "h2": _level(535), "h3": _level(430), "h4": _level(415)},
    {"F1": 300.0, "F2": 300.0, "F3": 250.0, "F4": 250.0},
)
REACTOR = Plant(_reactor, {"c": 0.5, "T": 350.0}, {"Tc": 300.0})


def linear_plant_of(a, b, c, d=None):
    """Return x' = a x + b u with the outputs y1, y2, ..., at rest at zero."""
    a, b, c = (np.array(each, dtype=float, ndmin=2) for each in (a, b, c))
    d = np.zeros((len(c), b.shape[1])) if d is None else np.array(d, dtype=float, ndmin=2)

    def line(row):
        return lambda x, u: sum(float(k) * v for k, v in zip(row, [*x, *u], strict=True))

    def rates(t, x, u, gain=1.0):
        return [line(row)(x, u) for row in np.hstack([a, gain * b])]

    states, inputs = (
        {f"{s}{i + 1}": 0.0 for i in range(n)} for s, n in zip("xu", b.shape, strict=True)
    )
    outputs = {f"y{i + 1}": line(row) for i, row in enumerate(np.hstack([c, d]))}
    return Plant(rates, states, inputs, outputs)


def two_tanks_task(setpoint=11, plant=TWO_TANKS, measure=("h1", "h2"), highest=20, **more):
    limits = {"F1": (0, 20), "h1": (-np.inf, highest)}
    return task_of(plant, measure, ["F1"], 0.5, {"h2": setpoint}, limits=limits, **more)


def four_tanks_task(**more):
    """Both setpoints rise by 15 % after five minutes."""
    setpoints = {
        name: lambda t, name=name: FOUR_TANKS.states[name] * (1.15 if t >= 300 else 1)
        for name in ("h1", "h2")
    }
    limits = {"limits": {"F1": (0, 350), "F2": (0, 350)}, "max_move": {"F1": 20, "F2": 20}}
    return task_of(FOUR_TANKS, ["h1", "h2"], ["F1", "F2"], 30, setpoints, **limits | more)


def reactor_task(measure=("c", "T"), **more):
    setpoints = {"T": lambda t: 350 if t < 0.2 else 362}
    return task_of(REACTOR, measure, ["Tc"], 0.05, setpoints, limits={"Tc": (280, 315)}, **more)


def linear_task(plant, period, setpoints, **more):
    return task_of(plant, list(plant.outputs), list(plant.inputs), period, setpoints, **more)
