"""The optimal-control problem that `mpc`, `nmpc` and `pct_nmpc` share, and its solvers."""

from .prediction import Prediction, Quantities, SoftLimit
from .tuning import by_name

__all__ = ["Prediction", "Quantities", "SoftLimit", "by_name"]
