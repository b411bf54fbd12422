"""Writes a Model as one Modelica class that stands alone."""

from orchestrator.model.writer.classes import is_generated, write_modelica
from orchestrator.model.writer.names import check_class_name
from orchestrator.model.writer.start import start_values

__all__ = ["check_class_name", "is_generated", "start_values", "write_modelica"]
