"""Controllers as FMUs, and whole systems as SSP packages, to and from other tools.

Nothing is imported here: an FMU that hosts Python loads `host` only.
"""

__all__: list[str] = []  # users reach it through `Study`
