"""What a run leaves: its rows, KPIs, plot, report and saved folder."""

from orchestrator.results.comparison import Comparison, check_comparison, save_comparison
from orchestrator.results.folder import check_folder
from orchestrator.results.record import Limit, LoopRecord, Record
from orchestrator.results.result import Result, load_result
from orchestrator.results.rows import Rows
from orchestrator.results.scoreboard import kpi_table

__all__ = [
    "Comparison",
    "Limit",
    "LoopRecord",
    "Record",
    "Result",
    "Rows",
    "check_comparison",
    "check_folder",
    "kpi_table",
    "load_result",
    "save_comparison",
]
