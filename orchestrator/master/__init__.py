"""The master: the time grid, the coupling of plants and the sample loop.

The loop itself is in `stepping`, which a process that only watches a run does not load.
"""

from orchestrator.board import Board
from orchestrator.master.grid import Grid
from orchestrator.master.recording import Message, Recording
from orchestrator.master.system import Link, Loop, Plant, System

__all__ = ["Board", "Grid", "Link", "Loop", "Message", "Plant", "Recording", "System"]
