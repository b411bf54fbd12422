"""Modelica to FMU, and to flat Modelica, with OpenModelica."""

from orchestrator.compilers.openmodelica.flat_models import read_flattened
from orchestrator.compilers.openmodelica.installation import (
    HOW_TO_INSTALL,
    Installation,
    find,
    library_folders,
    require,
)
from orchestrator.compilers.openmodelica.settable import build_for
from orchestrator.compilers.openmodelica.stamps import library_stamp
from orchestrator.compilers.openmodelica.translation import build, flatten

__all__ = [
    "HOW_TO_INSTALL",
    "Installation",
    "build",
    "build_for",
    "find",
    "flatten",
    "library_folders",
    "library_stamp",
    "read_flattened",
    "require",
]
