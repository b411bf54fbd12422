"""Builds the Model whose variables are the coefficients of another Model's."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import log10

import casadi
from casadi import SX, vertcat

from orchestrator.chaos.basis import Basis, Support, Term
from orchestrator.chaos.checks import Checks
from orchestrator.chaos.germs import Coefficients
from orchestrator.chaos.projection import Projector
from orchestrator.chaos.quadrature import Series, Spend
from orchestrator.chaos.reach import reach, with_certain_relations
from orchestrator.model import Assertion, Events, Initial, Model, Variable, stack
from orchestrator.model.expression_graph import Graph
from orchestrator.model.expressions import column


class Galerkin:
    """Puts a series in for each uncertain quantity, and projects each equation on the basis.

    A variable has unknown coefficients only in the random variables that can reach it.
    """

    def __init__(
        self, model: Model, basis: Basis, uncertain: Mapping[str, Coefficients], spend: Spend
    ) -> None:
        """`uncertain` gives each parameter's coefficients by polynomial."""
        self._basis, self._uncertain = basis, uncertain
        germs = {
            name: Support(i for term in series for i, degree in enumerate(term) if degree)
            for name, series in uncertain.items()
        }
        self._reach = reach(model, germs)
        self._model = model = with_certain_relations(model, self._reach)
        self._graph = Graph()
        self._series: dict[int, Series] = {}
        self._parameters = tuple(new for each in model.parameters for new in self._parameter(each))
        self._states = tuple(new for each in model.states for new in self._unknown(each))
        self._algebraics = tuple(new for each in model.algebraics for new in self._unknown(each))
        starts = (Variable(each.name(), each) for each in model.initial.unknowns.nonzeros())
        self._starts = tuple(new for each in starts for new in self._unknown(each))
        symbols = vertcat(stack(model.parameters), stack(model.states), stack(model.algebraics))
        nodes = self._graph.add(vertcat(symbols, model.initial.unknowns))
        series = {node: self._series[node.value.element_hash()] for node in nodes}
        equations = self._graph.below(
            vertcat(model.derivatives, model.residuals, stack(model.outputs))
        )
        self._projector = Projector(basis, series, equations, spend)

    def model(self, sensitivities: bool = False) -> Model:
        """Return the expanded model; with `sensitivities`, with the outputs' Sobol indices."""
        model, initial = self._model, self._model.initial
        x, z, w = stack(model.states), stack(model.algebraics), initial.unknowns
        return Model(
            name=model.name,
            time=model.time,
            parameters=self._parameters,
            inputs=model.inputs,
            states=self._states,
            derivatives=self._rows(model.derivatives, x),
            algebraics=self._algebraics,
            residuals=self._rows(model.residuals, z, equations=True),
            initial=Initial(
                states=self._rows(initial.states, x),
                algebraics=self._rows(initial.algebraics, z),
                unknowns=stack(self._starts),
                guesses=self._rows(initial.guesses, w),
                residuals=self._rows(initial.residuals, w, equations=True),
            ),
            defined=(*self._defined(), *(self._sobol_indices() if sensitivities else ())),
            events=self._events(),
            assertions=tuple(each for each in self._assertions() if not each.condition.is_one()),
        )

    def labels(self) -> Iterator[Variable]:
        """Yield names for the parts of `model()` that stem from the source's own variables."""
        variables = reversed(list(self._model.variables.values()))
        named = {self._graph.node(each.value): each for each in variables}
        for node, series in self._projector.built_series():
            if (variable := named.get(node)) and not self._projector.dependence[node].support:
                yield replace(variable, value=series[self._basis.terms[0]])
            elif variable:
                for number, term in enumerate(self._basis.terms):
                    if term in series:
                        yield self._coefficient(variable, number, series[term])
        counts: dict[Variable, int] = {}
        for node, values in self._projector.built_values():
            for value in values.values() if (variable := named.get(node)) else ():
                assert variable is not None
                count = counts[variable] = counts.get(variable, 0) + 1
                text = f"{variable.name} at quadrature node {count}"
                yield Variable(f"{variable.name}_n{count}", value, description=text)

    def _terms(self, symbol: SX) -> list[tuple[int, Term]]:
        return list(self._basis.within(self._reach.get(symbol.element_hash(), Support())))

    def _parameter(self, parameter: Variable) -> list[Variable]:
        if parameter.name not in self._uncertain:
            self._series[parameter.value.element_hash()] = {self._basis.terms[0]: parameter.value}
            return [parameter]
        values = self._uncertain[parameter.name]
        terms = [(number, it) for number, it in self._terms(parameter.value) if it in values]
        created = zip(self._unknown(parameter, terms), terms, strict=True)
        return [replace(each, start=values[term]) for each, (_, term) in created]

    def _unknown(
        self, variable: Variable, terms: Sequence[tuple[int, Term]] | None = None
    ) -> list[Variable]:
        """Give a variable one new symbol for each of its coefficients."""
        terms = terms or self._terms(variable.value)
        series = {term: SX.sym(f"{variable.name}_c{number}") for number, term in terms}
        self._series[variable.value.element_hash()] = series
        return [self._coefficient(variable, number, series[term]) for number, term in terms]

    def _coefficient(self, variable: Variable, number: int, value: SX) -> Variable:
        return Variable(
            f"{variable.name}_c{number}",
            value,
            start=0.0 if number else variable.start,
            unit=_difference_unit(variable.unit) if number else variable.unit,
            description=_described(variable, f"coefficient {number}"),
            # The larger a polynomial's values, the smaller its coefficient.
            nominal=variable.nominal / 10 ** int(log10(max(self._basis.norms[number], 1)) / 2),
            role="output" if variable.role == "output" else "local",
        )

    def _rows(self, expressions: SX, symbols: SX, equations: bool = False) -> SX:
        """Project each row on the polynomials of its symbol or, if it is an equation, its own."""
        rows = []
        for node, symbol in zip(self._graph.add(expressions), symbols.nonzeros(), strict=True):
            series = self._projector.project(node)
            own = self._basis.within(self._projector.dependence[node].support)
            rows += [series.get(term, 0) for _, term in (own if equations else self._terms(symbol))]
        return column(rows)

    def _defined(self) -> Iterator[Variable]:
        """Yield the statistics of outputs and states, and the coefficients that are no unknowns."""
        model = self._model
        solved = {each.name for each in (*self._states, *self._algebraics)}
        for variable in dict.fromkeys((*model.outputs, *model.states)):
            series = self._projector.project(self._graph.node(variable.value))
            coefficients = [series.get(term, SX(0)) for term in self._basis.terms]
            for number, value in enumerate(coefficients):
                if (coefficient := self._coefficient(variable, number, value)).name not in solved:
                    yield coefficient
            yield replace(
                self._coefficient(variable, 0, coefficients[0]),
                name=f"{variable.name}_mean",
                description=_described(variable, "mean"),
            )
            yield Variable(
                f"{variable.name}_std",
                _deviation(coefficients, self._basis.norms.tolist()),
                unit=_difference_unit(variable.unit),
                description=_described(variable, "standard deviation"),
                nominal=variable.nominal,
                role="output" if variable.role == "output" else "local",
            )

    def _sobol_indices(self) -> Iterator[Variable]:
        """Yield each parameter's total index: the share of the variance in the terms it is in."""
        norms = dict(zip(self._basis.terms, self._basis.norms.tolist(), strict=True))
        for variable in self._model.outputs:
            series = self._projector.project(self._graph.node(variable.value))
            parts = {term: norms[term] * value**2 for term, value in series.items() if any(term)}
            variance = sum(parts.values(), SX(0))
            for germ, parameter in enumerate(self._uncertain):
                caused = sum((part for term, part in parts.items() if term[germ]), SX(0))
                yield Variable(
                    f"{variable.name}_sobol_{parameter}",
                    casadi.if_else(variance <= 0, 0, caused / variance),
                    unit="1",
                    description=_described(variable, f"share of the variance due to {parameter}"),
                    role="output",
                )

    def _events(self) -> Events:
        def certain(expression: SX) -> SX:
            return self._projector.certain(self._graph.node(expression))

        relations = (
            replace(
                each,
                indicator=certain(each.indicator),
                instant=None if each.instant is None else certain(each.instant),
            )
            for each in self._model.events.relations
        )
        return Events(relations=tuple(relations))

    def _assertions(self) -> Iterator[Assertion]:
        model, initial = self._model, self._model.initial
        starts = vertcat(initial.states, initial.residuals).nonzeros()
        explicit = (each for each in starts if not casadi.depends_on(each, initial.unknowns))
        used = vertcat(model.derivatives, model.residuals, stack(model.outputs), *explicit)
        checks = Checks(model, self._graph, self._projector)
        yield from checks.of_source()
        yield from checks.of_ranges(map(model.variable, self._uncertain))
        yield from checks.of_domains(self._graph.add(used))


def _deviation(coefficients: Sequence[SX], norms: Sequence[float]) -> SX:
    """Return the standard deviation, in a form whose slope is finite where there is no spread."""
    variance = sum((n * c**2 for n, c in zip(norms[1:], coefficients[1:], strict=True)), SX(0))
    return casadi.if_else(variance <= 0, 0, casadi.sqrt(variance))


def _described(variable: Variable, what: str) -> str:
    return f"{variable.description or variable.name}: {what}"


def _difference_unit(unit: str) -> str:
    """A spread in degrees Celsius must not be converted as a temperature is, with an offset."""
    return {"degC": "K", "degF": "degRk"}.get(unit, unit)
