"""Units in terms of SI base units, so that other tools can check and convert them."""

import json
from pathlib import Path

from orchestrator import cache
from orchestrator.compilers import fingerprints
from orchestrator.fmi import parse_unit

_BASES = ("kg", "m", "s", "A", "K", "mol", "cd")


def base_unit(name: str) -> dict[str, float] | None:
    """Return the attributes of a unit's `BaseUnit`, or None if it has none.

    They are cached, since loading the table of units takes longer than compiling a small plant.
    """

    def save(folder: Path) -> None:
        (folder / "unit.json").write_text(json.dumps(_attributes(name)), encoding="utf-8")

    key = cache.key(name, fingerprints.code("fmi/units.py"), fingerprints.library("pint"))
    found: dict[str, float] | None = json.loads(
        (cache.entry("units", key, save).path / "unit.json").read_bytes()
    )
    return found


def _attributes(name: str) -> dict[str, float] | None:
    unit = parse_unit(name)
    if unit is None:
        return None
    attributes: dict[str, float] = dict(zip(_BASES, unit.exponents, strict=True))
    attributes["offset"] = unit.offset
    if (factor := float(f"{unit.factor:.15g}")) != 1:
        attributes["factor"] = factor
    return {key: value for key, value in attributes.items() if value}
