"""The state-space model of the lowest order that explains some tests."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from orchestrator.analysis.identification.markov import (
    System,
    hankel_singular_values,
    realisations,
    step_responses,
)
from orchestrator.analysis.identification.records import Trial, roughness
from orchestrator.analysis.identification.significance import is_better
from orchestrator.analysis.linear_model import Array
from orchestrator.errors import InputError

MAX_ORDER = 40
_REFINED_UNKNOWNS = 150
_REFINED_ROWS = 1000
_PATIENCE = 2


@dataclass(frozen=True, eq=False)
class Realisation:
    """A model, in the units of the tests."""

    system: System
    singular_values: Array
    misfit: Array
    """Each output's root-mean-square error beyond the noise, as a share of its response."""


def realise(trials: Sequence[Trial], order: int | None, precision: float) -> Realisation:
    """Return the model of tests in deviations.

    Unless `order` is given, it is raised while the fit gains more than chance would give, and
    until the misfit is below `precision`.
    """
    fit, u_scale, y_scale = _scaled(trials)
    responses = step_responses(fit.trials)
    best, steps = _search(fit, responses, order, precision)
    best = fit.with_integrators(best)
    errors, sizes = fit.errors(best), np.vstack([trial.y for trial in fit.trials])
    beyond = np.maximum(np.mean(errors**2, 0) - np.mean(np.diff(errors, 2, axis=0) ** 2, 0) / 6, 0)
    a, b, c, d = best
    return Realisation(
        System(a, b / u_scale, y_scale[:, None] * c, y_scale[:, None] * d / u_scale),
        hankel_singular_values(y_scale[:, None] * steps / u_scale, max(20, 4 * len(a))),
        np.sqrt(beyond / np.maximum(np.mean(sizes**2, axis=0), 1e-12)),
    )


def _search(
    fit: "_Fit", responses: Sequence[Array], order: int | None, precision: float
) -> tuple[System, Array]:
    """Return the best model, and the estimate of the step response that it began from."""
    p, m = responses[0].shape[1:]
    direct = fit.feedthrough(responses[0])
    best, source = System(np.zeros((0, 0)), np.zeros((0, m)), np.zeros((p, 0)), direct), 0
    ladders = [list(realisations(steps, order or MAX_ORDER)) for steps in responses]
    highest = max(map(len, ladders))
    if order and order > highest:
        raise InputError(
            f"the tests show no more than {highest} states.", place="order", fix="Lower it."
        )
    for n in [order] if order else range(1, highest + 1):
        if not order and np.mean(fit.errors(best) ** 2, axis=0).max() <= precision**2:
            break
        found = {i: e[n - 1]._replace(d=direct) for i, e in enumerate(ladders) if len(e) >= n}
        if n * (n + m + p) <= _REFINED_UNKNOWNS and (order or n <= len(best.a) + _PATIENCE):
            found = {i: fit.refined(system) for i, system in found.items()}
        i = min(found, key=lambda i: fit.cost(found[i]))
        if order or fit.prefers(found[i], best, precision):
            best, source = found[i], i
    return best, responses[source]


def _scaled(trials: Sequence[Trial]) -> tuple["_Fit", Array, Array]:
    """Make every output and every test count alike, unless it is mostly noise."""
    floor = 10 * roughness([trial.y for trial in trials])
    powers = np.array([np.mean(trial.y**2, axis=0) + floor**2 for trial in trials])
    powers[:, ~powers.any(axis=0)] = 1.0
    weights = 1 / np.sqrt(np.maximum((powers / powers.mean(axis=0)).max(axis=1), 1e-8))
    y_scale = np.sqrt(weights**2 @ powers / len(trials))
    u_scale = np.max([w * np.abs(t.u).max(axis=0) for w, t in zip(weights, trials, strict=True)], 0)
    scaled = (
        Trial(w * t.u / u_scale, w * t.y / y_scale) for w, t in zip(weights, trials, strict=True)
    )
    return _Fit(tuple(scaled)), u_scale, y_scale


@dataclass(frozen=True, eq=False)
class _Fit:
    """Judges and improves models by how they simulate the tests."""

    trials: tuple[Trial, ...]

    def errors(self, system: System) -> Array:
        """Return the errors, (rows, outputs). Each test's level at rest is left free."""
        with np.errstate(all="ignore"):
            errors = [trial.y - system.outputs(trial.u) for trial in self.trials]
            errors = [each - each.mean(axis=0) for each in errors]
        return np.clip(np.nan_to_num(np.vstack(errors), nan=1e6), -1e6, 1e6)

    def cost(self, system: System) -> float:
        return float(np.mean(self.errors(system) ** 2))

    def prefers(self, higher: System, lower: System, precision: float) -> bool:
        """Say whether a model earns its extra states. One that is newly unstable must excel."""
        if (
            self._grows(higher)
            and not self._grows(lower)
            and self.cost(higher) > self.cost(lower) / 100
        ):
            return False
        extra = (len(higher.a) - len(lower.a)) * sum(higher.d.shape)
        return is_better(self.errors(higher), self.errors(lower), extra, precision / 2)

    def feedthrough(self, steps: Array) -> Array:
        """Return the first sample of a step response, where it stands out of noise and error."""
        noise = roughness([trial.y for trial in self.trials])[:, None]
        early = np.abs(steps[:3]).max(axis=0)
        return np.where(np.abs(steps[0]) > 6 * noise + 0.05 * early + 1e-7, steps[0], 0.0)

    def refined(self, system: System) -> System:
        """Return the nearby model with the least squared error."""
        from scipy.optimize import least_squares

        direct = system.d != 0
        cuts = np.cumsum([each.size for each in system[:3]])
        # Poles near 1 are as sensitive as the test is long.
        pace = np.clip(np.abs(np.linalg.eigvals(system.a) - 1).min(), 1 / self._longest, 1.0)

        def changed(change: Array) -> System:
            *parts, last = np.split(change, cuts)
            a, b, c = (e.reshape(old.shape) for e, old in zip(parts, system, strict=False))
            d = system.d.copy()
            d[direct] += last
            return System(system.a + pace * a, system.b + pace * b, system.c + c, d)

        def residuals(change: Array) -> Array:
            sums = np.add.reduceat(self.errors(changed(change)), self._blocks[:-1])
            return (sums / np.sqrt(np.diff(self._blocks))[:, None]).ravel()

        start = np.zeros(cuts[-1] + direct.sum())
        return changed(least_squares(residuals, start, ftol=1e-3, gtol=1e-14, max_nfev=25).x)

    def with_integrators(self, system: System) -> System:
        """Put at exactly 1 each lone pole that the tests are too short to tell from there."""
        values, vectors = np.linalg.eig(system.a)
        slow = np.abs(values - 1) * self._longest < 0.02
        if not slow.any() or np.linalg.cond(vectors) > 1e6:
            return system
        a = (vectors * np.where(slow, 1.0, values) @ np.linalg.inv(vectors)).real
        exact = system._replace(a=a)
        return exact if self.cost(exact) <= 2 * self.cost(system) + 1e-9 else system

    def _grows(self, system: System) -> bool:
        return bool(np.abs(np.linalg.eigvals(system.a)).max(initial=0) > 1 + 0.1 / self._longest)

    @cached_property
    def _longest(self) -> int:
        return max(len(trial.u) for trial in self.trials)

    @cached_property
    def _blocks(self) -> NDArray[np.int_]:
        """Long tests are averaged over blocks of rows, except just after their first change."""
        starts = np.cumsum([0, *(len(trial.u) for trial in self.trials)])
        early = [s + t.quiet + np.arange(30) for s, t in zip(starts, self.trials, strict=False)]
        edges = np.concatenate([np.linspace(0, starts[-1], _REFINED_ROWS).round(), *early])
        return np.unique(np.minimum(edges, starts[-1])).astype(int)
