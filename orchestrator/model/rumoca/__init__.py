"""The embedded compiler's reader: all that exists only for rumoca, which flattens a class."""

from orchestrator.model.rumoca.reading import read_model

__all__ = ["read_model"]
