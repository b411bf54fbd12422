"""What each variable of a Model is called in Modelica."""

from collections.abc import Callable
from dataclasses import dataclass

from orchestrator.model.model import Model, Variable
from orchestrator.model.writer.names import Names, whole_arrays


@dataclass(frozen=True)
class Given:
    """An input or a parameter, whose elements are listed by index. A scalar has the index ()."""

    name: str
    elements: dict[tuple[int, ...], Variable]


class Identifiers:
    """Keeps every name that Modelica allows. Inputs and parameters that are arrays stay arrays."""

    def __init__(self, model: Model, names: Names) -> None:
        self._names = names
        self._taken: dict[Variable, str] = {}
        for each in (*model.inputs, *model.variables.values()):
            if names.is_plain(each.name):
                self.of(each)
        self.inputs = self._givens(model.inputs, names.path)
        self.parameters = self._givens(model.parameters, names.take)

    def of(self, variable: Variable) -> str:
        if variable not in self._taken:
            self._taken[variable] = self._names.take(variable.name)
        return self._taken[variable]

    def _givens(self, group: tuple[Variable, ...], take: Callable[[str], str]) -> list[Given]:
        by_name = {each.name: each for each in group}
        arrays = whole_arrays(by_name)
        bases = {name: base for base, elements in arrays.items() for name in elements.values()}
        givens = []
        for base in dict.fromkeys(bases.get(name, name) for name in by_name):
            elements = {i: by_name[name] for i, name in arrays.get(base, {(): base}).items()}
            name = self._taken.get(next(iter(elements.values()))) or take(base)
            givens.append(Given(name, elements))
            self._taken |= {each: f"{name}{list(i) or ''}" for i, each in elements.items()}
        return givens
