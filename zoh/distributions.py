"""The public names of `orchestrator.distributions`."""

from orchestrator.distributions import *  # noqa: F403
from orchestrator.distributions import __all__ as __all__
