"""Linear models of FMUs that come with no source."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from ctypes import c_double
from dataclasses import dataclass, replace
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.analysis.field import Field, differenced
from orchestrator.analysis.identification.experiment import Rig
from orchestrator.analysis.identification.fitting import simulated, state_space
from orchestrator.analysis.linear_model import Array, LinearModel
from orchestrator.analysis.linearisation import linearise_field
from orchestrator.analysis.modes import growth, poles
from orchestrator.errors import InputError, RunError

if TYPE_CHECKING:
    from orchestrator.fmi.interface import Fmu, Value

MAX_MISFIT = 0.05
"""How far a model from step responses may miss a fresh test, as a share of the response."""

_TOLERANCE = 1e-10
_PRECISION = 1e-5
_WHILE_FALLING = 3e-3
"""The slopes of a plant that falls keep changing, and a closer fit would add states for that."""
# Shares of each input, in the order tried: both ways, then finer, then for a plant at a stop.
_STEPS = ((1e-2, -1e-2), (1e-4, -1e-4), (1e-3,))
_FIRST_MOMENTS = (40, 12)

Candidate = tuple[float, LinearModel]
"""A model, after its misfit."""


def linearise_fmu(
    fmu: "Fmu",
    *,
    parameters: Mapping[str, "Value"],
    start_inputs: Mapping[str, float],
    inputs: Sequence[str],
    outputs: Sequence[str],
    start_time: float,
    period: float,
) -> LinearModel:
    """Return the linear model at the steady state of `start_inputs`, or else at the start.

    With model exchange it is continuous, by finite differences. With co-simulation alone, or
    where the FMU holds more memory than its continuous states, it is discrete at `period`, from
    small step responses, and its states mean nothing.
    """
    box = BlackBox(fmu, parameters, start_inputs, tuple(inputs), tuple(outputs), start_time)
    with box.field() as field:
        model = None if field is None else linearise_field(field)
    if model is None or box.contradicts(model, period):
        return box.from_steps(period)
    return model


@dataclass(frozen=True)
class BlackBox:
    """An FMU, from some of its inputs to some of its variables."""

    fmu: "Fmu"
    parameters: Mapping[str, "Value"]
    start_inputs: Mapping[str, float]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    start_time: float

    def __post_init__(self) -> None:
        for name in self.inputs:
            if (kind := self.fmu.ports[name].type) != "Real":
                raise InputError(
                    f'"{name}" is of type {kind}, and a linear model needs Real inputs.',
                    fix="Take it out of the loop, or use a controller that needs no model.",
                )

    @contextmanager
    def field(self) -> Iterator[Field | None]:
        """Yield the FMU's equations; None if it hides them, or has no continuous states."""
        starts = dict(zip(self.inputs, self._u_start.tolist(), strict=True))
        held = {name: value for name, value in self.start_inputs.items() if name not in starts}
        equations = self.fmu.equations(
            start_time=self.start_time,
            parameters=self.parameters,
            inputs=starts | held,
            outputs=self.outputs,
        )
        if equations is None:
            yield None
            return

        def values(x: Array, u: Array) -> Array:
            try:
                return np.concatenate(equations.evaluate(x.tolist(), [*u, *held.values()]))
            except RunError:
                return np.full(len(x) + len(self.outputs), np.nan)

        with closing(equations):
            names = (tuple(equations.states), self.inputs, self.outputs)
            x_start, nominals = np.array(equations.x_start), np.array(equations.nominals)
            field = differenced(values, names, x_start, self._u_start, nominals)
            yield field if field.states else None

    def contradicts(self, model: LinearModel, period: float) -> bool:
        """Say whether the running FMU belies a model, as sampled parts or delays would."""
        if not self.inputs or (growth(model, poles(model)) > 0).any():
            return False
        rig, sampled = self._rig(period), model.discretise(period)
        with suppress(RunError):
            return rig.lead is not None and all(
                _misfit(sampled, rig, np.outer([0, *shares], self._scale), 200) > MAX_MISFIT
                for shares in _STEPS[:2]
            )
        return False

    def from_steps(self, period: float) -> LinearModel:
        """Return a model realised from small steps, once it has predicted a fresh test."""
        rig, scale = self._rig(period), self._scale
        if not (self.inputs and self.outputs):
            raise InputError(
                f"{self.fmu.name} shows no equations, and step responses take an input and an "
                "output.",
                fix="Export it with model exchange.",
            )
        rig.free(2)  # an FMU that cannot run at all says so in its own words
        if rig.tips_over(1e-5 * scale):
            at_start = replace(rig, waits=False)
            brief = (self._candidates(at_start, n, period, _WHILE_FALLING) for n in _FIRST_MOMENTS)
            if model := _best(_unstable(chain.from_iterable(brief))):
                return model
        settled, least = rig.duration(1e-3 * scale), np.inf
        longest = settled or rig.tame_duration(1e-3 * scale, 200)
        for samples in (longest, *(short for short in _FIRST_MOMENTS if short < longest)):
            found = list(self._candidates(rig, samples, period))
            if samples < longest:  # only a plant that tips over may be judged by its first moments
                found = _unstable(found)
            if model := _best(found):
                return model
            least = min([least, *(misfit for misfit, _ in found)])
        raise InputError(
            f"{self.fmu.name} has no source, and no linear model fits its step responses: "
            + (f"the best missed a fresh test by {least:.0%}." if least < np.inf else "it failed."),
            fix="Start it at rest and away from any stop or switch, or export it with model "
            "exchange.",
        )

    def _candidates(
        self, rig: Rig, samples: int, period: float, precision: float = _PRECISION
    ) -> Iterator[Candidate]:
        """Yield models from ever finer steps, until one will do."""
        names, least = (self.inputs, self.outputs), np.inf
        for shares in _STEPS:
            if least <= (MAX_MISFIT if len(shares) == 1 else _PRECISION):
                return
            with suppress(RunError):
                steps = [(j, part * size) for j, size in enumerate(self._scale) for part in shares]
                trials = [rig.step(j, size, samples, 1) for j, size in steps]
                free = rig.free(samples + 1) if rig.lead is None else None
                model, _ = state_space(trials, names, period, free=free, precision=precision)
                # At half the size, so that a switch cannot pass for a steep slope.
                misfit = _misfit(model, rig, np.outer([0, *shares], self._scale) / 2, samples)
                least = min(least, misfit)
                yield misfit, model

    def _rig(self, period: float) -> Rig:
        return Rig(lambda u: self._simulate(u, period), self._u_start, 200)

    @property
    def _scale(self) -> Array:
        return np.where(self._u_start != 0, np.abs(self._u_start), 1.0)

    @property
    def _u_start(self) -> Array:
        starts = (self.start_inputs.get(name, self.fmu.ports[name].start) for name in self.inputs)
        return np.array([start or 0.0 for start in starts], dtype=float)

    def _simulate(self, u: Array, period: float) -> Array:
        instance = self.fmu.start(
            start_time=self.start_time,
            parameters=self.parameters,
            inputs=self.start_inputs,
            tolerance=_TOLERANCE,
            step=period,
            stop_time=self.start_time + len(u) * period,
        )
        given, read = (c_double * len(self.inputs))(), (c_double * len(self.outputs))()
        time, y = c_double(), np.empty((len(u), len(read)))
        with closing(instance):
            instance.finish_initialisation()
            calls = (
                instance.writer(self.inputs, given),
                instance.reader(self.outputs, read),
                instance.stepper(time, c_double(period)),
            )
            for k, moves in enumerate(u.tolist()):
                given[:], time.value = moves, self.start_time + k * period
                for call in calls:
                    if status := call():
                        instance.check(status)
                y[k] = read[:]
        if not np.all(np.abs(y) < 1e100):
            raise RunError(f"an output of {self.fmu.name} is not finite.")
        return y


def _unstable(found: Iterable[Candidate]) -> list[Candidate]:
    return [each for each in found if (growth(each[1], poles(each[1])) > 1e-3).any()]


def _best(found: Iterable[Candidate]) -> LinearModel | None:
    """Large steps add states that fit curvature, and small ones states that fit noise."""
    good = [each for each in found if each[0] <= MAX_MISFIT]
    return min(good, key=lambda each: (each[0] > 0.01, len(each[1].a)))[1] if good else None


def _misfit(model: LinearModel, rig: Rig, levels: Array, samples: int) -> float:
    """Return the worst output's error in a test that moves all inputs among `levels` at random."""
    rng = np.random.default_rng(0)
    picks = rng.integers(len(levels), size=(8, levels.shape[1]))
    picks[0] = 1
    moves = np.take_along_axis(levels, picks, 0)[np.arange(samples) * 8 // samples]
    moves = np.pad(moves, ((1, 0), (0, 0)))
    y = rig.trial(moves).y
    errors = y - y[0] - simulated(model, moves)
    sizes = np.abs(y - y[0]).max(axis=0) + 1e-7 * np.abs(y[0]) + 1e-300
    return float((np.abs(errors).max(axis=0) / sizes).max())
