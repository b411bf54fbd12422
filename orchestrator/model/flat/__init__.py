"""From a class and its files to rumoca's flat form: one list of variables, one of equations."""

from orchestrator.model.flat.flatten import MAX_SCALARS, Flat, check_size, flatten
from orchestrator.model.flat.trees import Tree, names_in, nodes_in

__all__ = ["MAX_SCALARS", "Flat", "Tree", "check_size", "flatten", "names_in", "nodes_in"]
