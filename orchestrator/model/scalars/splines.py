"""The slopes at the points of a cubic Hermite spline, by the methods of the standard tables.

Akima (1970) and its modified form weigh the secants on either side by how much the others differ.
Fritsch and Butland (1984) take their harmonic mean, and Steffen (1990) limits their weighted mean;
both keep a monotone table monotone.
"""

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]

AKIMA, FRITSCH_BUTLAND, STEFFEN, MODIFIED_AKIMA = 2, 4, 5, 6  # of Blocks.Types.Smoothness


def slopes(points: Vector, values: Vector, method: int) -> Vector:
    """Return the slope at each of three or more rising points."""
    widths = np.diff(points)
    secants = np.diff(values) / widths
    if method in (AKIMA, MODIFIED_AKIMA):
        return _akima(secants, modified=method == MODIFIED_AKIMA)
    left, right, before, after = secants[:-1], secants[1:], widths[:-1], widths[1:]
    with np.errstate(all="ignore"):
        if method == FRITSCH_BUTLAND:
            weights = before + 2 * after, after + 2 * before
            inner = (weights[0] + weights[1]) / (weights[0] / left + weights[1] / right)
        else:
            mean = (left * after + right * before) / (before + after)
            inner = np.sign(left) * np.minimum(abs(mean), 2 * np.minimum(abs(left), abs(right)))
    return np.concatenate([secants[:1], np.where(left * right > 0, inner, 0), secants[-1:]])


def _akima(secants: Vector, modified: bool) -> Vector:
    extended = np.pad(secants, 1, "reflect", reflect_type="odd")
    extended = np.pad(extended, 1, "reflect", reflect_type="odd")
    weights = abs(np.diff(extended)) + modified * abs(extended[1:] + extended[:-1]) / 2
    of_left, of_right = weights[2:], weights[:-2]
    total = of_left + of_right
    share = np.divide(of_right, total, out=np.full_like(total, 0.5), where=total > 0)
    return (1 - share) * extended[1:-2] + share * extended[2:-1]
