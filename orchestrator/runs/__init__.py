"""From a checked study to a running system: plants, wiring, plug-ins and process isolation.

Nothing is imported here, so that the process that only watches a run stays light.
"""

__all__: list[str] = []  # users reach it through `Study`
