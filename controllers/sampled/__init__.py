"""A plant from one sample to the next, as estimators and predictions use it."""

from .linear import linear_plant
from .nonlinear import nonlinear_plant
from .plant import SampledPlant, require_detectable, require_effect, require_stabilisable

__all__ = [
    "SampledPlant",
    "linear_plant",
    "nonlinear_plant",
    "require_detectable",
    "require_effect",
    "require_stabilisable",
]
