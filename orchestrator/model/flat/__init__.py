"""From a class and its files to rumoca's flat form: one list of variables, one of equations."""

from orchestrator.model.flat.flatten import Flat, Tree, flatten, names_in

__all__ = ["Flat", "Tree", "flatten", "names_in"]
