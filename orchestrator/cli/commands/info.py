"""`zoh info`: the variables of an FMU or a Modelica class."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from orchestrator.cli import options
from orchestrator.errors import InputError

if TYPE_CHECKING:
    from orchestrator.fmi import Port
    from orchestrator.model import Model

_HEADINGS = ("name", "type", "start", "unit", "description")
_WIDEST_COLUMN = 48
_CAUSALITIES: dict[str, Any] = {
    "given": "parameter",
    "structural": "parameter",
    "parameter": "calculated",
}


@click.command()
@click.argument("file")
@options.model
@options.libraries
@options.compiler
def command(file: str, model: str | None, libraries: Sequence[Path], compiler: str | None) -> None:
    """List a model's inputs, outputs, parameters, states and other variables.

    FILE is a .fmu, a .mo file, a package folder or a library's class.
    """
    path = Path(file).expanduser()
    if path.suffix.lower() == ".fmu":
        if model or libraries:
            raise InputError(
                "an FMU holds one compiled model.", place=file, fix="Drop --model and --library."
            )
        head, ports = _of_fmu(path)
    else:
        from orchestrator.compilers import load_model
        from orchestrator.sources import source_from

        loaded = load_model(source_from(file, model, libraries), compiler=compiler)
        head, ports = [_title(loaded.name, loaded.description)], list(_ports(loaded))
    for line in (*head, *_tables(ports)):
        # Escape sequences in a description must not reach the terminal.
        print("".join(sign if sign.isprintable() else " " for sign in line).rstrip())


def _title(name: str, description: str) -> str:
    return f"{name}: {description}" if description else name


def _of_fmu(path: Path) -> tuple[list[str], list["Port"]]:
    from orchestrator.fmi import describe_fmu

    about = describe_fmu(path)
    interfaces = " and ".join(about.identifiers)
    head = [
        _title(about.name, about.summary),
        f"FMI {about.version}, {interfaces}" + (f", made by {about.tool}" if about.tool else ""),
        f"Binaries: {', '.join(about.platforms) or 'none'}",
    ]
    return head, list(about.ports.values())


def _ports(model: "Model") -> Iterator["Port"]:
    from orchestrator.fmi import Port

    inputs, parameters, states = (
        {each.name for each in group} for group in (model.inputs, model.parameters, model.states)
    )
    starts = _first_values(model)
    for name, variable in model.variables.items():
        role = "input" if name in inputs else "given" if name in parameters else variable.role
        causality = _CAUSALITIES.get(role, role)
        yield Port(
            name=name,
            causality=causality,
            type=variable.type,
            start=variable.start if role in ("input", "given") else starts.get(name),
            unit=variable.unit,
            description=variable.description,
            feedthrough=frozenset(),
            state=name in states,
        )


def _first_values(model: "Model") -> dict[str, float]:
    """Return those of the states and derived parameters that follow directly from the others."""
    from casadi import SX, substitute, vertcat

    known = (*model.parameters, *model.inputs)
    symbols = vertcat(model.time, *(each.value for each in known))
    derived = [each for each in model.defined if each.role in ("parameter", "structural")]
    wanted = vertcat(model.initial.states, *(each.value for each in derived))
    firsts = substitute(wanted, symbols, SX([0, *(each.start for each in known)]))
    pairs = zip((*model.states, *derived), firsts.elements(), strict=True)
    return {variable.name: float(first) for variable, first in pairs if first.is_constant()}


def _tables(ports: list["Port"]) -> Iterator[str]:
    def of(causality: str) -> list["Port"]:
        return [port for port in ports if port.causality == causality]

    sections = {
        "Inputs": of("input"),
        "Outputs": of("output"),
        "Parameters": of("parameter"),
        "States": [port for port in ports if port.state],
        "Calculated parameters": of("calculated"),
        "Other variables": [port for port in of("local") if not port.state],
    }
    for title, members in sections.items():
        if members:
            yield from ("", f"{title} ({len(members)})")
            yield from _aligned([_HEADINGS, *map(_cells, members)])


def _cells(port: "Port") -> tuple[str, ...]:
    choices = ", ".join(f"{number} = {name}" for name, number in port.choices)
    description = f"{port.description} ({choices})".strip() if choices else port.description
    remarks = ["[tunable]"] * port.tunable + [f"[alias of {port.alias_of}]"] * bool(port.alias_of)
    return port.name, port.type, _start(port), port.unit, " ".join([description, *remarks]).strip()


def _start(port: "Port") -> str:
    if port.start is None:
        return ""
    if isinstance(port.start, str):
        return f'"{port.start}"'
    if port.type == "Boolean":
        return "true" if port.start else "false"
    return f"{port.start:.12g}"


def _aligned(rows: list[tuple[str, ...]]) -> Iterable[str]:
    widths = [min(_WIDEST_COLUMN, max(map(len, column))) for column in zip(*rows, strict=True)]
    return ("  " + "  ".join(map(str.ljust, row, widths)) for row in rows)
