"""The study file's JSON Schema, for editors. `zoh schema` prints it."""

import json
from typing import Any

from orchestrator.study.schema import StudySpec

_NAME_TABLES = {
    "StudySpec": ("inputs", "connections", "uncertain"),
    "LoopSpec": ("setpoints", "limits", "noise", "forecast", "delay"),
    "NominalSpec": ("ports",),
}


def json_schema() -> str:
    """Return the schema as text."""
    schema = _for_toml(StudySpec.model_json_schema())
    shapes = schema["$defs"]
    shapes["SignalSpec"] = {"anyOf": [{"type": ["number", "boolean"]}, shapes["SignalSpec"]]}
    for owner, keys in _NAME_TABLES.items():
        for key in keys:
            # A name without quotes is a nested table, so an entry may be more entries.
            table = shapes.get(owner, schema)["properties"][key]
            entry = {"$ref": f"#/$defs/{key}_entry"}
            nested = {"type": "object", "additionalProperties": entry, "minProperties": 1}
            shapes[f"{key}_entry"] = {"anyOf": [table["additionalProperties"], nested]}
            table["additionalProperties"] = entry
    schema["properties"]["correlations"]["additionalProperties"] = {"type": "object"}
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "zoh study"}
    return json.dumps(head | schema, indent=1, allow_nan=False) + "\n"


def _for_toml(node: Any) -> Any:
    """Drop the titles, and the defaults and bounds that TOML or JSON cannot write."""
    if isinstance(node, list):
        return [_for_toml(each) for each in node if each != {"type": "null"}]
    if not isinstance(node, dict):
        return node
    unwritable = (None, float("inf"), -float("inf"))
    return {
        # A number is a signal too, so two of a union's members may fit.
        "anyOf" if key == "oneOf" else key: _for_toml(it)
        for key, it in node.items()
        if key != "title" and it not in unwritable
    }
