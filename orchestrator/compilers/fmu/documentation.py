"""The page and the notices that an FMU carries."""

from collections.abc import Iterable
from pathlib import Path

from jinja2 import Template

from orchestrator.compilers.fmu.binaries import fmi_headers
from orchestrator.compilers.fmu.blueprint import Blueprint
from orchestrator.compilers.fmu.model_description import TOOL
from orchestrator.compilers.fmu.texts import identifier

_GROUPS = {"Inputs": "input", "Outputs": "output", "Parameters": "parameter"}


def page(blueprint: Blueprint, fmi: int, folders: Iterable[str]) -> str:
    """Return documentation/index.html."""
    template = Path(__file__).with_suffix(".html").read_text(encoding="utf-8")
    groups = [
        (title, [each for each in blueprint.variables if each.causality == causality])
        for title, causality in _GROUPS.items()
    ]
    return Template(template, autoescape=True, trim_blocks=True).render(
        blueprint=blueprint,
        fmi=fmi,
        tool=TOOL,
        folders=folders,
        groups=groups,
        identifier=identifier(blueprint.name),
    )


def notices(blueprint: Blueprint, fmi: int) -> str:
    """Return the licences of the third-party code in the FMU, as their owners word them."""
    header = (fmi_headers() / f"fmi{fmi}Functions.h").read_text("utf-8", errors="replace")
    start = header.index("Copyright")
    texts = {"The FMI header files": header[start : header.index("*/", start)], **blueprint.notices}
    return "\n".join(
        f"{name}\n{'=' * len(name)}\n\n{text.strip()}\n" for name, text in texts.items()
    )
