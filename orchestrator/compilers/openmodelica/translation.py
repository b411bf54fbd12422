"""What omc makes of a class: an FMU, or flat Modelica."""

import os
import re
import shutil
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from orchestrator.compilers.openmodelica import job
from orchestrator.compilers.openmodelica.parameters import (
    behind_attributes,
    has_calculated_start,
    holds_text,
    numbered,
    parameters_in,
)
from orchestrator.compilers.openmodelica.settable import note_fixed
from orchestrator.errors import InputError, RunError
from orchestrator.files import replacing
from orchestrator.sources import Source
from orchestrator.sources.outline import NAME
from orchestrator.sources.source import Found

_LISTING = job.Call("instantiateModel")
_BASE_MODELICA = job.Call(
    "instantiateModel", flags=("--baseModelica", "--baseModelicaOptions=scalarize")
)
_PARAMETER = re.compile(rf"^    parameter (?:{NAME}) ({NAME})", re.MULTILINE)


def build(source: Source, values: Mapping[str, Any], target: Path, fmi: int = 2) -> None:
    """Write an FMU of the class, with all the values built in.

    It is for model exchange only. OpenModelica's co-simulation takes one Euler step for each
    communication step or, with its CVODE, misses state events.
    """
    if fmi != 2:
        raise InputError("OpenModelica builds FMI 2 only.", fix="Use `--compiler embedded`.")
    found = source.find()
    values = _with_numbers(found, values)
    name = job.identifier(found)
    [listing] = _texts(found, values, _LISTING)
    arguments = f', version="2.0", fmuType="me", fileNamePrefix="{name}"'
    call = job.Call("buildModelFMU", arguments, tuple(_build_flags(listing)))
    with job.scratch_folder() as folder:
        answer = job.run(found, values, [call], folder)
        if not (made := folder / f"{name}.fmu").is_file():
            raise RunError("omc reported an FMU, and wrote none.", place=found.name)
        with replacing(target) as draft:
            shutil.copyfile(made, draft)
            note_fixed(draft, behind_attributes(listing))
    for warning in answer.warnings:
        print(warning, file=sys.stderr)


def flatten(source: Source, values: Mapping[str, Any]) -> str:
    """Return the class as Base Modelica: one flat model of scalars, whose names are quoted."""
    found = source.find()
    listing, flat = _texts(found, _with_numbers(found, values), _LISTING, _BASE_MODELICA)
    # Only the listing marks every parameter whose value omc has put into the equations.
    final = {name for name, parameter in parameters_in(listing).items() if parameter.final}

    def marked(line: re.Match[str]) -> str:
        return f"    final {line[0].lstrip()}" if unquoted(line[1]) in final else line[0]

    return _PARAMETER.sub(marked, flat)


def unquoted(name: str) -> str:
    """Return the source's name for a name of Base Modelica."""
    return re.sub(r"\\(.)", r"\1", name[1:-1])


def _build_flags(listing: str) -> Iterator[str]:
    # Left to itself, omc starts a C compiler for every file at once.
    yield f"--numProcs={os.cpu_count() or 1}"
    if has_calculated_start(listing):  # which omc would give as 0, or fail on
        yield "-d=evaluateAllParameters"


def _texts(found: Found, values: Mapping[str, Any], *calls: job.Call) -> list[str]:
    with job.scratch_folder() as folder:
        return job.run(found, values, calls, folder).texts


def _with_numbers(found: Found, values: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the values with a number for each text that names a literal of an enumeration."""
    plain = {name: value for name, value in values.items() if not holds_text(value)}
    if len(plain) == len(values):
        return values
    try:
        parameters = parameters_in(*_texts(found, plain, _LISTING))
    except InputError:  # a string with no default; any other fault shows again in the job itself
        return values
    return {name: numbered(name, value, parameters) for name, value in values.items()}
