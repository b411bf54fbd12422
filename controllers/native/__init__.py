"""The predictive controllers' sample in C, for the plug-in and for an export alike.

The folder `c` holds the estimators and the solver, which are the same for every model. Only the
model's own functions are generated, and its numbers are data.
"""

from .law import native_law
from .program import Program, program_of
from .sampler import NativeSampler

__all__ = ["NativeSampler", "Program", "native_law", "program_of"]
