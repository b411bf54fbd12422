"""From a System to a Model, in the order of `__all__`."""

from orchestrator.model.passes.aliases import remove_aliases
from orchestrator.model.passes.assembly import assemble
from orchestrator.model.passes.discretes import separate_discretes
from orchestrator.model.passes.index import reduce_index

__all__ = ["separate_discretes", "remove_aliases", "reduce_index", "assemble"]  # noqa: RUF022
