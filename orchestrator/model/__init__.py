"""One symbolic form of a plant, read from Modelica."""

from orchestrator.model.dynamics import Dynamics, dynamics, without_events
from orchestrator.model.model import (
    Assertion,
    Discrete,
    Events,
    Initial,
    Model,
    Relation,
    Ticker,
    Variable,
    stack,
)

__all__ = [
    "Assertion",
    "Discrete",
    "Dynamics",
    "Events",
    "Initial",
    "Model",
    "Relation",
    "Ticker",
    "Variable",
    "dynamics",
    "stack",
    "without_events",
]
