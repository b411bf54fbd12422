"""What the model description of FMI 1 says in its own way, and FMPy does not read."""

from dataclasses import replace
from xml.etree.ElementTree import Element

from orchestrator.fmi.description import Description, Variable

_TRUE = ("true", "1")


def completed(description: Description, root: Element) -> Description:
    """Return the description with its capabilities, aliases and direct dependencies."""
    nodes = {node.get("name"): node for node in root.iterfind("ModelVariables/*")}
    capabilities = root.find("Implementation/*/Capabilities")
    able = {} if capabilities is None else capabilities.attrib
    return replace(
        description,
        variables=tuple(_completed(each, nodes[each.port.name]) for each in description.variables),
        states=int(root.get("numberOfContinuousStates", 0)),
        band=None,
        needs_tool=root.find("Implementation/CoSimulation_Tool") is not None,
        once_per_process=able.get("canBeInstantiatedOnlyOncePerProcess") in _TRUE,
        needs_completed_step=True,
        variable_step=able.get("canHandleVariableCommunicationStepSize") in _TRUE,
    )


def _completed(variable: Variable, node: Element) -> Variable:
    port = variable.port
    if (direct := node.find("DirectDependency")) is not None:
        listed = ((name.text or "").strip() for name in direct.iterfind("Name"))
        port = replace(port, feedthrough=port.feedthrough.intersection(listed))
    if port.start is None:
        initial = "calculated"
        port = replace(port, causality="calculated") if port.causality == "parameter" else port
    else:
        initial = "approx" if node.find("*[@fixed='false']") is not None else "exact"
    return replace(
        variable, port=port, initial=initial, negated=node.get("alias") == "negatedAlias"
    )
