"""Steady states, linear models and what follows from them, and models identified from tests."""

from orchestrator.analysis.linear_model import LinearModel
from orchestrator.analysis.linearisation import linearise
from orchestrator.analysis.modes import (
    Mode,
    poles,
    require_detectable,
    require_stabilisable,
    uncontrollable_modes,
    unobservable_modes,
)

__all__ = [
    "LinearModel",
    "Mode",
    "linearise",
    "poles",
    "require_detectable",
    "require_stabilisable",
    "uncontrollable_modes",
    "unobservable_modes",
]
