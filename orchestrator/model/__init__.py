"""One symbolic form of a plant, read from Modelica."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from orchestrator.model.dynamics import Dynamics, dynamics
from orchestrator.model.model import (
    Assertion,
    Delay,
    Discrete,
    Events,
    Initial,
    Model,
    Relation,
    Ticker,
    Variable,
    stack,
)
from orchestrator.model.smoothing import without_events

if TYPE_CHECKING:
    from orchestrator.model.joining import join
    from orchestrator.model.rumoca import read_model

__all__ = [
    "Assertion",
    "Delay",
    "Discrete",
    "Dynamics",
    "Events",
    "Initial",
    "Model",
    "Relation",
    "Ticker",
    "Variable",
    "dynamics",
    "join",
    "read_model",
    "stack",
    "without_events",
]

# These two bring SciPy with them, which a run on a cached Model can do without.
_ON_DEMAND = {"join": "joining", "read_model": "rumoca"}


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_ON_DEMAND[name]}"), name)
