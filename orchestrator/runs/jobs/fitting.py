"""`zoh fit`: from a study and its plant's logs to a study with uncertain parameters."""

import re
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.errors import InputError, located
from orchestrator.fitting import Estimate, Fit
from orchestrator.fitting.findings import fit_warnings
from orchestrator.fitting.logs import Array, Log, ranges
from orchestrator.fitting.search import search
from orchestrator.fitting.statistics import Uncertainty, correlation_of, uncertainty
from orchestrator.fitting.validation import curves, held_out, predicted
from orchestrator.master import Board, Message
from orchestrator.master.system import local, owner
from orchestrator.runs.building.assembly import Assembly
from orchestrator.runs.building.provenance import input_files
from orchestrator.runs.jobs.fit_logs import LogReader, tested
from orchestrator.runs.jobs.fit_subjects import subject_of
from orchestrator.runs.jobs.inspection import rig_of, with_a_loop
from orchestrator.runs.relocation import study_text
from orchestrator.study import Document

File = str | PathLike[str]


def fit(
    assembly: Assembly,
    parameters: str | Sequence[str],
    *,
    data: File | Sequence[File] = (),
    validation: File | Sequence[File] = (),
    known_start: bool = False,
    loop: str | None = None,
    board: Board | None = None,
    send: Callable[[Message], None] = lambda message: None,
) -> Fit:
    """Fit parameters of the nominal model to tables, or else to a test on the plant."""
    document, paths, others = assembly.document, _paths(data), _paths(validation)
    given = _names(parameters)
    with located(document.label):
        assembly.check()
        subject = subject_of(assembly, given, loop, known_start)
    reader = LogReader(assembly.wiring, subject.starts, subject.outputs)
    if paths:
        logs = [reader.read(path) for path in paths]
    else:
        looped = with_a_loop(assembly, loop)
        task, seed = looped.task(loop), document.spec.simulation.seed
        with located(document.label):
            logs = [tested(task, rig_of(looped, task, board or Board(), send), reader, seed)]
    checks = [reader.read(path) for path in others]
    seen = np.isfinite(np.vstack([log.readings for log in logs])).sum(axis=0) > 0
    outputs = [name for name, is_seen in zip(subject.outputs, seen, strict=True) if is_seen]
    logs, checks = (
        [replace(it, readings=it.readings[:, seen]) for it in each] for each in (logs, checks)
    )
    _require_enough(logs, len(given))

    with located(document.label):
        response, unknowns = subject.response(logs, outputs), subject.unknowns
        optimum = search(response, unknowns)
    found, values = uncertainty(response, unknowns, optimum), optimum.parameters.tolist()
    columns = (values, np.sqrt(np.diag(found.covariance)).tolist(), unknowns.guess.tolist())
    fitted = _fitted_study(document, dict(zip(subject.names, values, strict=True)), found)
    result = Fit(
        document.title,
        dict(zip(given, map(Estimate, *columns, subject.units), strict=True)),
        correlation_of(found.covariance),
        tuple(tuple(given[index] for index in group) for group in found.groups),
        {name: assembly.wiring.port(name).unit for name in outputs},
        (),
        curves(logs, optimum.evaluation.outputs),
        predicted(response, checks, optimum) if checks else held_out(response, unknowns, optimum),
        partial(study_text, fitted),
        (*input_files(assembly.wiring), *paths, *others),
    )
    warnings = list(fit_warnings(result, unknowns, optimum, found, ranges(logs).tolist()))
    if document.spec.loops:
        absent = (name for name in subject.outputs if name not in outputs)
        warnings += [f"no log has readings of {name}, so the fit is without it." for name in absent]
    return replace(result, warnings=tuple(warnings))


def _paths(files: File | Sequence[File]) -> list[Path]:
    listed = [files] if isinstance(files, str | PathLike) else files
    return list(dict.fromkeys(Path(each).expanduser() for each in listed))


def _names(parameters: str | Sequence[str]) -> list[str]:
    texts = [parameters] if isinstance(parameters, str) else parameters
    names = [name.strip() for text in texts for name in re.split(r",(?![^[]*\])", text)]
    if not any(names):
        raise InputError("no parameter is named.", fix="Name those to fit, such as k2,k3.")
    return list(filter(None, names))


def _require_enough(logs: Sequence[Log], parameters: int) -> None:
    if (count := sum(np.isfinite(log.readings).sum() for log in logs)) < 3 * parameters:
        raise InputError(
            f"{count} readings are too few for {parameters} parameters.",
            fix="Log for longer, or fit fewer.",
        )


def _fitted_study(document: Document, values: Mapping[str, float], found: Uncertainty) -> Document:
    """Return the study with the values, and with their distribution in place of any it had."""
    data: dict[str, Any] = deepcopy(dict(document.data))
    uncertain = {k: v for k, v in data.get("uncertain", {}).items() if k not in values}
    pairs = {
        first: {second: value for second, value in row.items() if second in uncertain}
        for first, row in data.get("correlations", {}).items()
        if first in uncertain
    }
    names, correlation = list(values), correlation_of(found.conditional)
    for index, (name, value) in enumerate(values.items()):
        plant, value = data["plants"][owner(name)], float(f"{value:.10g}")
        plant.get("nominal", plant).setdefault("parameters", {})[local(name)] = value
        if index not in found.held:
            uncertain[name] = f"normal({value!r}, {np.sqrt(found.conditional[index, index]):.6g})"
            later = (other for other in range(index + 1, len(names)) if other not in found.held)
            pairs[name] = {names[it]: _rounded(correlation, index, it) for it in later}
    data |= {"uncertain": uncertain, "correlations": {k: row for k, row in pairs.items() if row}}
    return replace(document, data=data).with_values({})


def _rounded(correlation: Array, first: int, second: int) -> float:
    """Keep as many digits as it takes for the matrix to stay positive definite."""
    least = np.linalg.eigvalsh(correlation)[0] / len(correlation)
    return round(float(correlation[first, second]), 3 + int(-np.log10(max(least, 1e-12))))
