"""Where a Modelica class is found, and which files it may depend on. Imports nothing heavy."""

from orchestrator.sources.source import Source, source_from

__all__ = ["Source", "source_from"]
