"""OpenModelica: installing and running it, its plants as FMUs, and their checked Models."""

from orchestrator.compilers.openmodelica.cached_builds import plant_for
from orchestrator.compilers.openmodelica.installation import (
    HOW_TO_INSTALL,
    Installation,
    find,
    require,
)
from orchestrator.compilers.openmodelica.plant import Plant
from orchestrator.compilers.openmodelica.stamps import library_stamp

__all__ = [
    "HOW_TO_INSTALL",
    "Installation",
    "Plant",
    "find",
    "library_stamp",
    "plant_for",
    "require",
]
