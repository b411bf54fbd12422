"""The master: the time grid, the coupling of plants and the sample loop."""

from orchestrator.master.board import Board
from orchestrator.master.grid import Grid
from orchestrator.master.recording import Message, Recording
from orchestrator.master.stepping import Stepper
from orchestrator.master.system import Link, Loop, Plant, System

__all__ = ["Board", "Grid", "Link", "Loop", "Message", "Plant", "Recording", "Stepper", "System"]
