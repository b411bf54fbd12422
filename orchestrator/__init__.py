"""zoh: closed-loop co-simulation of Modelica plants with Python controllers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from orchestrator.errors import InputError, RunError, ZohError, suggest
from orchestrator.version import __version__

if TYPE_CHECKING:
    from orchestrator.api import Study, import_ssp, load_study
    from orchestrator.distributions import Distribution
    from orchestrator.fitting import Fit
    from orchestrator.plugin import Controller, Law, Sample, Task
    from orchestrator.results import Comparison, Result, load_result
    from orchestrator.runs.simulation import Simulation
    from orchestrator.sweep.result import SweepResult
    from orchestrator.tuning.result import Tuning

# Loaded on first use, so that `zoh --help` imports no NumPy.
_HOMES = {
    "Comparison": "results",
    "Controller": "plugin",
    "Distribution": "distributions",
    "Fit": "fitting",
    "Law": "plugin",
    "Result": "results",
    "Sample": "plugin",
    "Simulation": "runs.simulation",
    "Study": "api",
    "SweepResult": "sweep.result",
    "Task": "plugin",
    "Tuning": "tuning.result",
    "import_ssp": "api",
    "load_result": "results",
    "load_study": "api",
}

__all__ = [
    "Comparison",
    "Controller",
    "Distribution",
    "Fit",
    "InputError",
    "Law",
    "Result",
    "RunError",
    "Sample",
    "Simulation",
    "Study",
    "SweepResult",
    "Task",
    "Tuning",
    "ZohError",
    "__version__",
    "import_ssp",
    "load_result",
    "load_study",
    "suggest",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'orchestrator' has no attribute {name!r}")
    return getattr(import_module(f"orchestrator.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
