"""Fits a model's parameters to logs, and says how well the logs determine them."""

from orchestrator.fitting.outcome import Estimate, Fit

__all__ = ["Estimate", "Fit"]
