"""What the user should know of a fit, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from orchestrator.fitting.outcome import Fit
from orchestrator.fitting.search import Optimum, Unknowns
from orchestrator.fitting.statistics import Uncertainty


def fit_warnings(
    fit: Fit, unknowns: Unknowns, optimum: Optimum, found: Uncertainty, ranges: Sequence[float]
) -> Iterator[str]:
    """Yield a sentence for each doubt. `ranges` are how far the outputs' readings spread."""
    names = list(fit.parameters)
    if not optimum.converged:
        yield "the search had not settled when it was cut off. Fit again from the study it wrote."
    for index, group in zip(found.held, fit.indistinguishable, strict=True):
        what = (
            f"cannot tell {', '.join(group[:-1])} and {group[-1]} apart"
            if group[1:]
            else f"say next to nothing of {group[0]}"
        )
        yield (
            f"the logs {what}. The study takes {names[index]} as certain. Give it a known value "
            "and fit without it, or log other inputs or outputs."
        )
    for name, value, low, high in zip(
        names, optimum.parameters, unknowns.low, unknowns.high, strict=True
    ):
        near = 1e-2 * min(
            fit.parameters[name].std, max(abs(value), 1e-3 * unknowns.sizes[names.index(name)])
        )
        for side in (
            side for side, bound in (("min", low), ("max", high)) if abs(value - bound) <= near
        ):
            yield f"{name} has ended on its {side}, {value:.6g}. Check that bound, and the model."
    held_out = fit.held_out_errors
    for (name, error), rho, size in zip(
        fit.errors.items(), found.autocorrelations, ranges, strict=True
    ):
        if rho and error > 1e-4 * size:  # what is smaller may be the error of an integrator
            yield (
                f"the residuals of {name}, of size {error:.3g}, follow each other (autocorrelation "
                f"{rho:.2f}): the model misses something, or the noise is not white. The standard "
                f"deviations are widened {np.sqrt((1 + rho) / (1 - rho)):.2g} times for that."
            )
        if held_out[name] > max(3 * error, 1e-3 * size):
            yield (
                f"on the held-out readings {name} is off by {held_out[name]:.3g}, against "
                f"{error:.3g} on the fitted ones. The model may not hold beyond these logs."
            )
    if np.isnan(list(held_out.values())).all():
        yield "the model could not be tried on held-out readings: they are too few, or it fails."
