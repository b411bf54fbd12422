"""Controller, Task and Sample: all that a plug-in author must know."""

from orchestrator.plugin.controller import Controller, Journal, Law, Sample, task_for
from orchestrator.plugin.task import NominalPlant, Task, Vector

__all__ = ["Controller", "Journal", "Law", "NominalPlant", "Sample", "Task", "Vector", "task_for"]
