"""The public names of `orchestrator.chaos`."""

from orchestrator.chaos import *  # noqa: F403
from orchestrator.chaos import __all__ as __all__
