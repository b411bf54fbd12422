"""The public names of `orchestrator.analysis`."""

from orchestrator.analysis import *  # noqa: F403
from orchestrator.analysis import __all__ as __all__
