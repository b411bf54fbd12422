"""The names that the SSP standard fixes, and those of zoh's own annotation."""

_BASE = "http://ssp-standard.org/SSP1/"

NAMESPACES = {
    "ssc": f"{_BASE}SystemStructureCommon",
    "ssd": f"{_BASE}SystemStructureDescription",
    "ssv": f"{_BASE}SystemStructureParameterValues",
    "osp": "http://opensimulationplatform.com/SSP/OSPAnnotations",
    "zoh": "urn:zoh:ssp",
}
STRUCTURE = "SystemStructure.ssd"
FMU_TYPE = "application/x-fmu-sharedlibrary"
IMPLEMENTATIONS = {"co-simulation": "CoSimulation", "model-exchange": "ModelExchange"}

LIBCOSIM = "com.opensimulationplatform"
"""The annotation from which libcosim takes its steps."""
ANNOTATION = "zoh.study"
"""Holds, as JSON, what SSP has no word for: signals, loops, noise and the seed."""
ANNOTATION_FORMAT = 2
"""Format 2 adds `names`, `glue`, `connections` and `tables` to format 1."""
