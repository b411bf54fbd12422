"""From a checked study to a running system. Each folder here has one job.

Nothing is imported here, so that the process that only watches a run stays light.
"""

__all__: list[str] = []  # users reach it through `Study`
