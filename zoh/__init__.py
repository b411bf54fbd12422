"""zoh: closed-loop co-simulation of Modelica plants with Python controllers.

These are the public names of `orchestrator`, and the same objects. Start with `load_study`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import orchestrator

if TYPE_CHECKING:
    from orchestrator import *  # noqa: F403

__all__ = orchestrator.__all__

_MODULES = ("analysis", "chaos", "compilers", "distributions", "model", "sources")


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"zoh.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'zoh' has no attribute {name!r}")
    return getattr(orchestrator, name)


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
