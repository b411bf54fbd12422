"""What omc makes of a class: an FMU, or flat Modelica."""

import re
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orchestrator.compilers.openmodelica import job
from orchestrator.compilers.openmodelica.parameters import holds_text, numbered, parameters_in
from orchestrator.errors import InputError, RunError
from orchestrator.files import replacing
from orchestrator.sources import Source
from orchestrator.sources.outline import NAME
from orchestrator.sources.source import Found

_BASE_MODELICA = ("--baseModelica", "--baseModelicaOptions=scalarize")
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
    call = f'buildModelFMU({{}}, version="2.0", fmuType="me", fileNamePrefix="{name}")'
    with job.scratch_folder() as folder:
        answer = job.run(found, values, call, (), folder)
        if not (made := folder / f"{name}.fmu").is_file():
            raise RunError("omc reported an FMU, and wrote none.", place=found.name)
        with replacing(target) as draft:
            shutil.copyfile(made, draft)
    for warning in answer.warnings:
        print(f"warning: {warning}", file=sys.stderr)


def flatten(source: Source, values: Mapping[str, Any]) -> str:
    """Return the class as Base Modelica: one flat model of scalars, whose names are quoted."""
    found = source.find()
    values = _with_numbers(found, values)
    flat = _instantiate(found, values, *_BASE_MODELICA)
    # This form does not mark every parameter whose value omc has put into the equations.
    fixed = {
        name for name, each in parameters_in(_instantiate(found, values)).items() if each.final
    }
    return _PARAMETER.sub(
        lambda line: f"    final {line[0].lstrip()}" if unquoted(line[1]) in fixed else line[0],
        flat,
    )


def unquoted(name: str) -> str:
    """Return the source's name for a name of Base Modelica."""
    return re.sub(r"\\(.)", r"\1", name[1:-1])


def _instantiate(found: Found, values: Mapping[str, Any], *flags: str) -> str:
    with job.scratch_folder() as folder:
        return job.run(found, values, "instantiateModel({})", flags, folder).text


def _with_numbers(found: Found, values: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the values with a number for each text that names a literal of an enumeration."""
    plain = {name: value for name, value in values.items() if not holds_text(value)}
    if len(plain) == len(values):
        return values
    try:
        parameters = parameters_in(_instantiate(found, plain))
    except InputError:  # a string with no default; any other fault shows again in the job itself
        return values
    return {name: numbered(name, value, parameters) for name, value in values.items()}
