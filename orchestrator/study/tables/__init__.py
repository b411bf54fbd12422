"""Data tables as users save them: CSV in any dialect, .xlsx, and OpenModelica's .mat."""

from orchestrator.study.tables.reading import read_series, read_table
from orchestrator.study.tables.table import Table

__all__ = ["Table", "read_series", "read_table"]
