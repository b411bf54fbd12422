"""Reads an unpacked FMU's XML files into a Description, through FMPy."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from fmpy import read_model_description

from orchestrator.errors import InputError
from orchestrator.fmi import reading_fmi1
from orchestrator.fmi.archive import read_xml
from orchestrator.fmi.description import Build, Clock, Description, Variable
from orchestrator.fmi.interface import Interface, Port, Unit

_CAUSALITIES: Mapping[str, Any] = {
    "input": "input",
    "output": "output",
    "parameter": "parameter",
    "structuralParameter": "parameter",
    "calculatedParameter": "calculated",
}
_TRUE = ("true", "1")
_EXPORT_AGAIN = "Export it as FMI 1, 2 or 3, for co-simulation or model exchange."


def read_description(folder: Path) -> Description:
    """Return what the FMU in `folder` says of itself, or refuse it."""
    root = read_xml(folder / "modelDescription.xml")
    if (build_file := folder / "sources" / "buildDescription.xml").exists():
        read_xml(build_file)
    version = root.get("fmiVersion", "unknown")
    if not version.startswith(("1.", "2.", "3.")):
        raise InputError(f"its FMI version is {version}, which zoh cannot run.", fix=_EXPORT_AGAIN)
    try:
        # Not validated: many FMUs that run well break some rule of the schema.
        description = _convert(read_model_description(folder, validate=False), root)
        if description.version == 1:
            description = reading_fmi1.completed(description, root)
        return replace(description, variables=_with_aliases(description.variables))
    except InputError:
        raise
    except Exception as error:  # FMPy raises the bare class, and whatever bad XML leads to
        raise InputError(
            f"its modelDescription.xml is not valid ({type(error).__name__}: {error}).",
            fix="`fmpy validate` lists its faults. Export it again.",
        ) from error


def _convert(model: Any, root: Element) -> Description:
    version = int(model.fmiVersion[0])
    stepping, exchange = model.coSimulation, model.modelExchange
    offers = [each for each in (stepping, exchange) if each]
    if version < 3:
        indicators = model.numberOfEventIndicators
    else:
        indicators = tuple(unknown.variable.name for unknown in model.eventIndicators)
    independent = [each for each in model.modelVariables if each.causality == "independent"]
    return Description(
        name=model.modelName or "the FMU",
        summary=model.description or "",
        version=version,
        token=model.guid or "",
        tool=model.generationTool or "",
        identifiers=_identifiers(model),
        variables=_variables(model, root, version),
        units={unit.name: _unit(unit.baseUnit) for unit in model.unitDefinitions if unit.baseUnit},
        states=tuple(_state(unknown).name for unknown in model.derivatives),
        band=_band(model.derivatives),
        indicators=indicators,
        tolerance=_positive(getattr(model.defaultExperiment, "tolerance", None)),
        output_interval=_output_interval(model.defaultExperiment),
        log_categories=tuple(category.name for category in model.logCategories),
        builds={each.modelIdentifier: _build(each) for each in reversed(model.buildConfigurations)},
        input_clocks=tuple(map(_clock, root.iterfind("ModelVariables/Clock[@causality='input']"))),
        needs_tool=any(each.needsExecutionTool for each in offers),
        once_per_process=any(each.canBeInstantiatedOnlyOncePerProcess for each in offers),
        needs_completed_step=exchange is None or exchange.needsCompletedIntegratorStep,
        has_event_mode=bool(stepping and stepping.hasEventMode),
        variable_step=bool(stepping and stepping.canHandleVariableCommunicationStepSize),
        internal_step=_positive(stepping and stepping.fixedInternalStepSize),
        saving=frozenset(
            name for name, offer in _offers(model).items() if offer.canGetAndSetFMUstate
        ),
        time_unit=next(
            (each.unit or getattr(each.declaredType, "unit", None) or "" for each in independent),
            "",
        ),
    )


def _offers(model: Any) -> dict[Interface, Any]:
    offers: dict[Interface, Any] = {
        "co-simulation": model.coSimulation,
        "model-exchange": model.modelExchange,
    }
    return {name: offer for name, offer in offers.items() if offer}


def _identifiers(model: Any) -> dict[Interface, str]:
    identifiers = {name: offer.modelIdentifier for name, offer in _offers(model).items()}
    if not identifiers:
        offered = "only scheduled execution" if model.scheduledExecution else "no interface"
        raise InputError(f"it offers {offered}, which zoh cannot run.", fix=_EXPORT_AGAIN)
    if (model.generationTool or "").startswith("OpenModelica") and model.fmiVersion[0] == "2":
        # Its binaries hold both interfaces whichever was asked for, and only this one is accurate.
        identifiers.setdefault("model-exchange", next(iter(identifiers.values())))
    for identifier in identifiers.values():
        if not identifier or any(sign in identifier for sign in "/\\:"):  # it becomes a file name
            raise InputError(f"its modelIdentifier {identifier!r} is not a name.")
    return identifiers


def _clock(node: Element) -> Clock:
    kind = node.get("intervalVariability")
    return Clock(
        node.attrib["name"],
        int(node.attrib["valueReference"]),
        kind == "triggered",
        _positive(node.get("intervalDecimal")) if kind == "constant" else None,
        float(node.get("shiftDecimal", 0)),
    )


def _is_usable(variable: Any) -> bool:
    if variable.type == "Clock":
        return variable.causality == "input" and variable.intervalVariability == "triggered"
    return variable.type != "Binary"


def _state(derivative: Any) -> Any:
    return derivative.variable.derivative or derivative.variable


def _band(derivatives: list[Any]) -> tuple[int, int] | None:
    if any(each.dependencies is None or each.variable.shape for each in derivatives):
        return None
    columns = {_address(_state(each)): column for column, each in enumerate(derivatives)}
    offsets = [
        columns[address] - row
        for row, each in enumerate(derivatives)
        for address in map(_address, each.dependencies)
        if address in columns
    ]
    return max([0, *offsets]), -min([0, *offsets])


def _positive(text: str | float | None) -> float | None:
    return float(text) if text and 0 < float(text) < inf else None


def _output_interval(experiment: Any) -> float:
    stated = _positive(getattr(experiment, "stepSize", None))
    return stated or (_positive(getattr(experiment, "stopTime", None)) or 1.0) / 500


def _unit(base: Any) -> Unit:
    exponents = (base.kg, base.m, base.s, base.A, base.K, base.mol, base.cd)
    return Unit(exponents, base.factor, base.offset, bool(base.rad))


def _build(configuration: Any) -> Build:
    sets = configuration.sourceFileSets
    return Build(
        files=tuple(name for each in sets for name in each.sourceFiles),
        include_folders=tuple(name for each in sets for name in each.includeDirectories),
        definitions=tuple(
            macro.name if macro.value is None else f"{macro.name}={macro.value}"
            for each in sets
            for macro in each.preprocessorDefinitions
            if not macro.optional
        ),
    )


def _variables(model: Any, root: Element, version: int) -> tuple[Variable, ...]:
    usable = list(filter(_is_usable, model.modelVariables))
    inputs = frozenset(each.name for each in usable if each.causality == "input")
    states = {_address(_state(unknown)) for unknown in model.derivatives}
    clocks = frozenset(each.name for each in usable if each.type == "Clock")
    declared = {
        _address(unknown.variable): clocks | inputs & {each.name for each in unknown.dependencies}
        for unknown in (*model.outputs, *model.derivatives)
        if unknown.dependencies is not None
    }
    nodes = {node.get("name"): node for node in root.iterfind("ModelVariables/*")}
    variables = []
    for each in usable:
        state = _address(each) in states
        steady = each.variability not in ("continuous", "discrete") or each.causality == "input"
        unknown = frozenset() if steady or state or each.causality == "independent" else inputs
        node = nodes[(each.alias or each).name]
        typed = node if version == 3 else node.find(each.type)
        assert typed is not None
        feedthrough = declared.get(_address(each), unknown)
        variables.append(_variable(each, typed, version, feedthrough, state))
    return tuple(variables)


def _with_aliases(variables: tuple[Variable, ...]) -> tuple[Variable, ...]:
    """Mark the further names of each input and parameter, and let each stand for the others."""
    names: dict[tuple[str, int], list[str]] = {}
    for each in sorted(variables, key=lambda each: each.negated):
        if each.port.causality in ("input", "parameter"):
            names.setdefault((each.kind, each.reference), []).append(each.port.name)
    inputs = {each.port.name for each in variables if each.port.causality == "input"}
    shared = [group for group in names.values() if len(group) > 1]
    first = {name: group[0] for group in shared for name in group[1:]}
    twins = {name: frozenset(group) & inputs for group in shared for name in group}
    widened = {
        old: old.union(*(twins[name] for name in old & twins.keys()))
        for old in {each.port.feedthrough for each in variables}
    }

    def marked(variable: Variable) -> Variable:
        name = variable.port.name
        feedthrough = twins.get(name) or widened[variable.port.feedthrough]
        port = replace(variable.port, feedthrough=feedthrough, alias_of=first.get(name, ""))
        return replace(variable, port=port)

    return tuple(map(marked, variables)) if shared else variables


def _address(variable: Any) -> tuple[str, int]:
    """Return what a variable shares with its aliases."""
    return variable.type, variable.valueReference


def _variable(
    source: Any, node: Element, version: int, feedthrough: frozenset[str], state: bool
) -> Variable:
    def attribute(name: str, default: Any) -> Any:
        # From the XML itself, since FMPy drops `relativeQuantity` and the range of unsigned types.
        return node.get(name) or getattr(source.declaredType, name, None) or default

    family: Any = "Integer" if "Int" in source.type else source.type
    family = "Real" if family.startswith("Float") else "Boolean" if family == "Clock" else family
    starts = _starts(node, family)
    items = getattr(source.declaredType, "items", ())
    port = Port(
        name=source.name,
        causality=_CAUSALITIES.get(source.causality, "local"),
        type=family,
        start=starts[0] if starts else None,
        unit=attribute("unit", ""),
        description=source.description or "",
        feedthrough=feedthrough,
        minimum=float(attribute("min", -inf)),
        maximum=float(attribute("max", inf)),
        state=state,
        choices=tuple((item.name, int(item.value)) for item in items),
        difference=attribute("relativeQuantity", False) in (True, *_TRUE),
        tunable=source.causality == "parameter" and source.variability == "tunable",
    )
    if min(source.shape, default=0) < 0:
        raise ValueError(f"{source.name} has a negative dimension")
    enumeration = "Integer" if version < 3 else "Int64"
    return Variable(
        port=port,
        reference=source.valueReference,
        kind=enumeration if family == "Enumeration" else source.type,
        variability=source.variability,
        initial=source.initial or "calculated",
        structural=source.causality == "structuralParameter",
        nominal=_positive(attribute("nominal", None)) or 1.0,
        shape=source.shape,
        sized_by=tuple(each.variable and each.variable.name for each in source.dimensions),
        starts=starts if source.shape else (),
    )


def _starts(node: Element, family: str) -> tuple[float | str, ...]:
    text = node.get("start")
    if family == "String":
        listed = tuple(start.get("value", "") for start in node.iterfind("Start"))
        return listed if text is None else (text,)
    words = (text or "").split()
    return tuple(float(word in _TRUE if family == "Boolean" else word) for word in words)
