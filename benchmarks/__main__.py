"""`python -m benchmarks [NAME ...]` runs the benchmarks, and prints one table."""

import sys
from importlib import import_module

from benchmarks.figures import show

NAMES = (
    "nmpc",
    "pct_nmpc",
    "mpc",
    "loop",
    "environment",
    "commands",
    "mhe",
    "horizon",
    "deployment",
    "growth",
    "compiler_growth",
    "reading",
    "chaos_cost",
    "sweeps",
)

if __name__ == "__main__":
    modules = (import_module(f"benchmarks.{name}") for name in sys.argv[1:] or NAMES)
    show(figure for module in modules for figure in module.measure())
