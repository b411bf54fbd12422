"""Which values an FMU of OpenModelica's takes when it runs, and which must be built into it.

Such an FMU ignores, without a word, a value for a parameter that it calculates or that omc has
fixed because sizes or equations depend on it. Both kinds are "calculated" in its description.
A third kind is not: start values and bounds stand there as numbers, whatever is set later.
"""

import re
import zipfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from orchestrator.compilers.rebuilds import Values, scalars
from orchestrator.errors import InputError, suggest
from orchestrator.fmi import Port, Value, describe_fmu

Ports = Mapping[str, Port]
_NOTE = "documentation/parameters-that-need-a-new-build.txt"


def note_fixed(fmu: Path, names: Iterable[str]) -> None:
    """Record in an FMU the parameters that it offers, but does not follow everywhere."""
    with zipfile.ZipFile(fmu, "a") as archive:
        archive.writestr(_NOTE, "".join(f"{name}\n" for name in sorted(names)))


def build_for(values: Values, build: Callable[[Values], Path]) -> tuple[Path, Values]:
    """Return an FMU with as few values built in as will do, and the values left to set on it."""
    built_in: dict[str, Value] = {}
    try:
        path = build(built_in)
    except InputError:
        if not values:
            raise
        built_in = dict(values)  # a size may have no default
        path = build(built_in)
    while True:
        ports = _ports(path)
        _require_parameters(built_in, ports)
        rest = {name: value for name, value in values.items() if name not in built_in}
        if not (frozen := _frozen(rest, ports)):
            return path, rest
        built_in |= {name: rest[name] for name in frozen}
        try:
            path = build(dict(sorted(built_in.items())))
        except InputError as error:
            # The FMU does not list protected parameters, so only omc knows that a name is wrong.
            unknown = [name for name in frozen if not _elements(name, ports)]
            if unknown and "not found" in error.cause:
                error.fix = suggest(unknown[0], _parameters(ports))
            raise


def _ports(fmu: Path) -> Ports:
    with zipfile.ZipFile(fmu) as archive:
        fixed = set(archive.read(_NOTE).decode().splitlines())
    return {
        name: replace(port, causality="calculated") if name in fixed else port
        for name, port in describe_fmu(fmu).ports.items()
    }


def _frozen(values: Values, ports: Ports) -> list[str]:
    """Return the names to build in next: sizes and conditions decide which others there are."""
    unfit = [name for name, value in values.items() if not _takes(name, value, ports)]
    _require_parameters(unfit, ports)
    return [name for name in unfit if _is_size_or_switch(name, ports)] or unfit


def _takes(name: str, value: Value, ports: Ports) -> bool:
    elements = {each for each, _ in scalars(re.sub(r", +", ",", name), value)}
    whole = name not in elements and name not in ports
    if whole and isinstance(value, list | tuple) and elements != _elements(name, ports):
        return False
    return bool(elements) and all(
        each in ports and ports[each].causality in ("parameter", "input") for each in elements
    )


def _is_size_or_switch(name: str, ports: Ports) -> bool:
    return name in ports and ports[name].type != "Real"


def _elements(name: str, ports: Ports) -> set[str]:
    return {each for each in ports if re.fullmatch(rf"{re.escape(name)}(\[[\d,]+\])?", each)}


def _require_parameters(names: Iterable[str], ports: Ports) -> None:
    """Refuse a variable: as a modifier, its value would be one more equation."""
    for name in names:
        if any(ports[each].causality in ("output", "local") for each in _elements(name, ports)):
            raise InputError(
                f'"{name}" is a variable, not a parameter.', fix=suggest(name, _parameters(ports))
            )


def _parameters(ports: Ports) -> list[str]:
    return [name for name, port in ports.items() if port.causality in ("parameter", "calculated")]
