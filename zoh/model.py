"""The public names of `orchestrator.model`."""

from orchestrator.model import *  # noqa: F403
from orchestrator.model import __all__ as __all__
