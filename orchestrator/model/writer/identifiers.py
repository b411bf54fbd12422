"""What each variable of a Model is called in Modelica."""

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
        self.inputs = self._givens(model.inputs)
        self.parameters = self._givens(model.parameters)

    def of(self, variable: Variable) -> str:
        if variable not in self._taken:
            self._taken[variable] = self._names.take(variable.name)
        return self._taken[variable]

    def _givens(self, group: tuple[Variable, ...]) -> list[Given]:
        by_name = {each.name: each for each in group}
        arrays = whole_arrays(by_name)
        bases = {name: base for base, elements in arrays.items() for name in elements.values()}
        givens = []
        for base in dict.fromkeys(bases.get(name, name) for name in by_name):
            if base not in arrays:
                givens.append(Given(self.of(by_name[base]), {(): by_name[base]}))
                continue
            elements = {index: by_name[name] for index, name in arrays[base].items()}
            givens.append(Given(name := self._names.take(base), elements))
            self._taken |= {each: f"{name}{list(index)}" for index, each in elements.items()}
        return givens
