"""What `subdivision` knows of one signal: its slope, its range, and the error that it may have."""

from dataclasses import dataclass

_ERROR_A_SWING = 3.0
"""The global error of a harmonic oscillator, over its defect, each time it crosses its range."""
_NOISE = 1e-9


@dataclass(slots=True)
class CoupledSignal:
    """A connected input, or an output of its plant, and its past."""

    name: str
    slot: int
    real: bool
    cyclic: bool
    minimum: float
    maximum: float
    low: float
    high: float
    slope: float = 0.0
    last_slope: float = 0.0
    travel: float = 0.0
    """Its total variation."""
    defect: float = 0.0
    """Its mean over the present step of the grid."""
    worst: tuple[float, float] = (0.0, 0.0)
    """The largest such mean, and its time."""

    def middle(self, value: float, length: float) -> float:
        """Return the value to hold over a substep."""
        if not self.real:
            return value
        # One that has never been negative may well be under a square root.
        floor = max(self.minimum, 0.0) if self.low >= 0 else self.minimum
        return min(
            max(value + self.slope * length / 2, min(floor, value)), max(self.maximum, value)
        )

    def bound(
        self, old: float, new: float, share: float, elapsed: float, tolerance: float
    ) -> float:
        """Return the defect allowed in a substep that is a `share` of the grid's step."""
        low, high = min(self.low, old, new), max(self.high, old, new)
        size = max(-low, high)
        span = max(high - low, 1e-4 * size + 1e-12)
        swings = (self.travel + abs(new - old)) / span / elapsed if self.cyclic else 0.0
        if not self.low <= new <= self.high:  # the range is not known yet, but will be this
            span = max(span, abs(new - old) / share)
        return max(tolerance * span / max(1.0, _ERROR_A_SWING * swings), _NOISE * size)

    def accept(self, old: float, new: float, length: float, weighted_defect: float) -> None:
        """Take a substep into the past."""
        slope, last = (new - old) / length, self.last_slope
        self.slope = 0.0 if slope * last <= 0 else slope if abs(slope) < abs(last) else last
        self.last_slope = slope
        self.low, self.high = min(self.low, old, new), max(self.high, old, new)
        self.travel += abs(new - old)
        self.defect += weighted_defect
