"""The back end of the embedded compiler: a Model to an FMU."""

from orchestrator.compilers.embedded.plant import write_plant

__all__ = ["write_plant"]
