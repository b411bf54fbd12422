"""modelDescription.xml and buildDescription.xml, for FMI 2 and 3."""

import re
from collections.abc import Iterable, Mapping, Sequence
from math import isfinite, isnan
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from orchestrator.compilers.fmu.blueprint import Blueprint, Scalar
from orchestrator.compilers.fmu.texts import identifier, xml_text
from orchestrator.compilers.fmu.units import base_unit
from orchestrator.version import __version__

TOOL = f"zoh {__version__}"

_FMI3_TYPES = {"Real": "Float64", "Integer": "Int32", "Boolean": "Boolean"}
_PART = r"(?:[A-Za-z_]\w*|'[\w !#$%&()*+,\-./:;<>=?@\[\]^{}|~]+')(?:\[\d+(?:,\d+)*\])?"
_PATH = rf"{_PART}(?:\.{_PART})*"
_STRUCTURED_NAME = re.compile(rf"{_PATH}|der\({_PATH}(?:,\d+)?\)", re.ASCII)
_INT32 = 2**31 - 1


def model_description(blueprint: Blueprint, fmi: int, token: str, sources: Sequence[str]) -> bytes:
    """Return modelDescription.xml. `sources` are the C files to compile."""
    variables, exchange = blueprint.variables, blueprint.exchange
    structured = all(_STRUCTURED_NAME.fullmatch(each.name) for each in variables)
    root = _add(
        Element("parent"),
        "fmiModelDescription",
        fmiVersion=f"{fmi}.0",
        modelName=blueprint.name,
        **{"guid" if fmi == 2 else "instantiationToken": token},
        description=blueprint.description,
        generationTool=TOOL,
        variableNamingConvention="structured" if structured else "flat",
        numberOfEventIndicators=len(exchange.indicators) if fmi == 2 and exchange else None,
    )
    _interfaces(root, blueprint, fmi, sources)
    _units(root, variables)
    categories = _add(root, "LogCategories")
    for status in ("Warning", "Discard", "Error"):
        _add(categories, "Category", name=f"logStatus{status}")
    if blueprint.step:
        _add(root, "DefaultExperiment", stepSize=blueprint.step)
    # FMI 2 refers to a variable by its place in the list, from 1; FMI 3 by its value reference.
    numbers = {each.slot: index + (fmi == 2) for index, each in enumerate(variables)}
    listing = _add(root, "ModelVariables")
    for reference, variable in enumerate(variables):
        _variable(listing, variable, reference, fmi, numbers)
    _structure(_add(root, "ModelStructure"), blueprint, fmi, numbers)
    return _document(root)


def build_description(blueprint: Blueprint, sources: Sequence[str]) -> bytes:
    """Return the buildDescription.xml of FMI 3."""
    root = Element("fmiBuildDescription", fmiVersion="3.0")
    configuration = _add(root, "BuildConfiguration", modelIdentifier=identifier(blueprint.name))
    files = _add(configuration, "SourceFileSet", language="C99")
    for name in sources:
        _add(files, "SourceFile", name=name)
    return _document(root)


def _interfaces(root: Element, blueprint: Blueprint, fmi: int, sources: Sequence[str]) -> None:
    state, plural = ("FMUstate", "") if fmi == 2 else ("FMUState", "s")
    shared = {
        "modelIdentifier": identifier(blueprint.name),
        "canNotUseMemoryManagementFunctions": True if fmi == 2 else None,
        f"canGetAndSet{state}": blueprint.saves_state and not blueprint.needs_tool,
        f"canSerialize{state}": blueprint.saves_state and not blueprint.needs_tool,
        "needsExecutionTool": blueprint.needs_tool or None,
        f"providesDirectionalDerivative{plural}": blueprint.differentiable,
    }
    interfaces = []
    if blueprint.exchange and blueprint.exchange.is_offered:
        needs_steps = True if fmi == 3 else None
        interfaces.append(
            _add(root, "ModelExchange", **shared, needsCompletedIntegratorStep=needs_steps)
        )
    interfaces.append(
        _add(root, "CoSimulation", **shared, canHandleVariableCommunicationStepSize=True)
    )
    for interface in interfaces if fmi == 2 and sources else ():
        files = _add(interface, "SourceFiles")
        for name in sources:
            _add(files, "File", name=name)


def _units(root: Element, variables: Iterable[Scalar]) -> None:
    if names := sorted({each.unit for each in variables if each.unit and each.type == "Real"}):
        definitions = _add(root, "UnitDefinitions")
        for name in names:
            unit = _add(definitions, "Unit", name=name)
            if (base := base_unit(name)) is not None:
                _add(unit, "BaseUnit", **base)


def _variable(
    listing: Element, variable: Scalar, reference: int, fmi: int, numbers: Mapping[int, int]
) -> None:
    real, calculated = variable.type == "Real", not variable.settable and variable.slot != 0
    if variable.causality in ("parameter", "calculatedParameter"):
        variability = "fixed"
    else:
        variability = "continuous" if real and not variable.discrete else "discrete"
    general = {
        "name": variable.name,
        "valueReference": reference,
        "description": variable.description,
        "causality": variable.causality,
        "variability": variability,
        "initial": "calculated" if calculated else None,
    }
    typed = {
        "unit": variable.unit if real else None,
        "relativeQuantity": True if real and variable.difference else None,
        "min": _bound(variable, variable.minimum),
        "max": _bound(variable, variable.maximum),
        "nominal": variable.nominal if real and variable.nominal != 1 else None,
        "start": _typed(variable, variable.start) if variable.settable else None,
        "derivative": None if variable.derivative_of is None else numbers[variable.derivative_of],
    }
    if fmi == 2:
        _add(_add(listing, "ScalarVariable", **general), variable.type, **typed)
    else:
        _add(listing, _FMI3_TYPES[variable.type], **general, **typed)


def _bound(variable: Scalar, bound: float) -> object:
    meant = {"Real": isfinite(bound), "Integer": abs(bound) <= _INT32, "Boolean": False}
    return _typed(variable, bound) if meant[variable.type] else None


def _typed(variable: Scalar, number: float) -> object:
    if variable.type == "Real":
        return float(number)
    return round(number) if variable.type == "Integer" else bool(number)


def _structure(
    structure: Element, blueprint: Blueprint, fmi: int, numbers: Mapping[int, int]
) -> None:
    variables = blueprint.variables
    outputs = [each for each in variables if each.causality == "output"]
    derivatives = [each for each in variables if each.derivative_of is not None]
    moving = {each.derivative_of for each in derivatives} | {each.slot for each in derivatives}
    initial = [
        each
        for each in variables
        if each.causality in ("output", "calculatedParameter") or each.slot in moving
    ]
    groups = (
        ("Outputs", "Output", [(each, each.depends_on) for each in outputs]),
        ("Derivatives", "ContinuousStateDerivative", [(d, d.depends_on) for d in derivatives]),
        ("InitialUnknowns", "InitialUnknown", [(each, each.starts_from) for each in initial]),
    )
    for fmi2_tag, fmi3_tag, unknowns in groups:
        parent = _add(structure, fmi2_tag) if fmi == 2 and unknowns else structure
        for unknown, slots in unknowns:
            tag, key = ("Unknown", "index") if fmi == 2 else (fmi3_tag, "valueReference")
            knowns = " ".join(map(str, sorted(numbers[slot] for slot in slots)))
            SubElement(parent, tag, {key: str(numbers[unknown.slot]), "dependencies": knowns})
    for slot in blueprint.exchange.indicators if fmi == 3 and blueprint.exchange else ():
        _add(structure, "EventIndicator", valueReference=numbers[slot])


def _add(parent: Element, tag: str, **attributes: object) -> Element:
    given = {name: _text(value) for name, value in attributes.items() if value not in (None, "")}
    return SubElement(parent, tag, given)


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and not isfinite(value):
        return "NaN" if isnan(value) else "INF" if value > 0 else "-INF"
    return xml_text(str(value))


def _document(root: Element) -> bytes:
    indent(root)
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, "unicode").encode() + b"\n"
