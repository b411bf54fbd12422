"""The study file: its schema, its signals and the data tables that it names."""

from orchestrator.study.document import Document, read_study
from orchestrator.study.keys import parse_assignment, parse_values
from orchestrator.study.schema import LoopSpec, PlantSpec, StudySpec
from orchestrator.study.signals import Signal, build_signal

__all__ = [
    "Document",
    "LoopSpec",
    "PlantSpec",
    "Signal",
    "StudySpec",
    "build_signal",
    "parse_assignment",
    "parse_values",
    "read_study",
]
