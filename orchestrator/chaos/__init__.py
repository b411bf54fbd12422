"""Polynomial chaos: from a Model with uncertain parameters to a Model of its statistics."""

from orchestrator.chaos.basis import Basis
from orchestrator.chaos.expansion import Expansion, expand

__all__ = ["Basis", "Expansion", "expand"]
