"""The public names of `orchestrator.compilers`."""

from orchestrator.compilers import *  # noqa: F403
from orchestrator.compilers import __all__ as __all__
