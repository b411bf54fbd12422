"""Where each of a Model's symbols and variables lies in the values of a running FMU."""

from collections.abc import Iterable

from casadi import SX, Function, densify, vertcat

from orchestrator.model import Model, stack


def column(expressions: Iterable[SX]) -> SX:
    """Return the expressions as one dense column, which may be empty."""
    return densify(vertcat(SX(0, 1), *expressions))


class Layout:
    """The slots of a Model: first its symbols, then what is computed from them."""

    def __init__(self, model: Model) -> None:
        events = model.events
        self.model = model
        self.crossings = [each for each in events.relations if each.instant is None]
        self.timed = [each for each in events.relations if each.instant is not None]
        self.relations = [*self.crossings, *self.timed]
        self.outputs = [each for each in model.defined if each.role == "output"]
        # A source's `der(x)` is the FMU's own variable of that name.
        derivatives = {f"der({state.name})" for state in model.states}
        self.locals = [
            each for each in model.defined if each.role != "output" and each.name not in derivatives
        ]
        self.symbols = {
            "time": model.time,
            "parameters": stack(model.parameters),
            "inputs": stack(model.inputs),
            "states": stack(model.states),
            "loops": stack(model.algebraics),
            "relations": column(each.symbol for each in self.relations),
            "ticks": column(each.symbol for each in events.tickers),
            "discretes": stack(each.variable for each in events.discretes),
            "previous": column(each.pre for each in events.discretes),
            "initial": events.initial,
            "start": model.initial.unknowns,
        }
        self.computed = {
            "outputs": stack(self.outputs),
            "derivatives": model.derivatives,
            "locals": stack(self.locals),
            "indicators": column(each.indicator for each in self.crossings),
        }
        self.vector = column(self.symbols.values())
        """All symbols, as the one argument of every generated function."""
        self.slots: dict[str, range] = {}
        self.size = 0
        for name, part in (self.symbols | self.computed).items():
            self.slots[name] = range(self.size, self.size + part.numel())
            self.size += part.numel()

    def function(self, name: str, parts: Iterable[SX], *more_arguments: SX) -> Function:
        """Return a function from all symbols to one column of the parts."""
        return Function(name, [self.vector, *more_arguments], [column(parts)])
