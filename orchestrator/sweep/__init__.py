"""Grids and Monte Carlo draws over a study, run on Dask.

Nothing is imported here: a Dask worker loads `workers` only, and a case's process `hosted` only.
"""

__all__: list[str] = []  # users reach it through `Study`
