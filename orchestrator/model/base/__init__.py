"""The reader of Base Modelica, the flat text that OpenModelica makes of a class."""

from orchestrator.model.base.classes import parse

__all__ = ["parse"]
