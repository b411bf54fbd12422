"""From the flat form to a System: arrays, records, functions and algorithms become scalars."""

from orchestrator.model.scalars.equations import lower

__all__ = ["lower"]
