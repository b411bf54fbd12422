"""The public names of `orchestrator.sources`."""

from orchestrator.sources import *  # noqa: F403
from orchestrator.sources import __all__ as __all__
