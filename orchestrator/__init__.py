"""zoh: closed-loop co-simulation of Modelica plants with Python controllers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from orchestrator.errors import InputError, RunError, ZohError
from orchestrator.version import __version__

if TYPE_CHECKING:
    from orchestrator.distributions import Distribution
    from orchestrator.plugin import Controller, Law, Sample, Task

# Loaded on first use, so that `zoh --help` imports no NumPy.
_HOMES = {
    "Controller": "plugin",
    "Distribution": "distributions",
    "Law": "plugin",
    "Sample": "plugin",
    "Task": "plugin",
}

__all__ = [
    "Controller",
    "Distribution",
    "InputError",
    "Law",
    "RunError",
    "Sample",
    "Task",
    "ZohError",
    "__version__",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'orchestrator' has no attribute {name!r}")
    return getattr(import_module(f"orchestrator.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
