"""Modelica to FMU, and to flat Modelica, with OpenModelica."""

from orchestrator.compilers.openmodelica.installation import Installation, find

__all__ = ["Installation", "find"]
