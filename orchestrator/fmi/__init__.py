"""One running FMU: FMI 1, 2 and 3, co-simulation and model exchange."""

from orchestrator.fmi.instances.trials import restores
from orchestrator.fmi.interface import (
    CompileSources,
    Equations,
    Fmu,
    Instance,
    Interface,
    Port,
    Sources,
    Stopped,
    Unit,
    Value,
)
from orchestrator.fmi.opening import describe_fmu, open_fmu
from orchestrator.fmi.units import conversion, parse_unit

__all__ = [
    "CompileSources",
    "Equations",
    "Fmu",
    "Instance",
    "Interface",
    "Port",
    "Sources",
    "Stopped",
    "Unit",
    "Value",
    "conversion",
    "describe_fmu",
    "open_fmu",
    "parse_unit",
    "restores",
]
