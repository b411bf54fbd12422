"""Steady states, linear models and what follows from them, and models identified from tests."""

from orchestrator.analysis.black_box import linearise_fmu
from orchestrator.analysis.findings import Analysis
from orchestrator.analysis.gains import dc_gain, rga
from orchestrator.analysis.identification.outcome import Identification
from orchestrator.analysis.linear_model import LinearModel
from orchestrator.analysis.linearisation import linearise
from orchestrator.analysis.modes import (
    Mode,
    poles,
    require_detectable,
    require_stabilisable,
    uncontrollable_modes,
    unobservable_modes,
)
from orchestrator.analysis.steady import OperatingPoint, steady_state
from orchestrator.analysis.storage import load_linear
from orchestrator.analysis.transfer import TransferFunction, transfer_function
from orchestrator.analysis.transmission import zeros
from orchestrator.analysis.window import operating_window

__all__ = [
    "Analysis",
    "Identification",
    "LinearModel",
    "Mode",
    "OperatingPoint",
    "TransferFunction",
    "dc_gain",
    "linearise",
    "linearise_fmu",
    "load_linear",
    "operating_window",
    "poles",
    "require_detectable",
    "require_stabilisable",
    "rga",
    "steady_state",
    "transfer_function",
    "uncontrollable_modes",
    "unobservable_modes",
    "zeros",
]
