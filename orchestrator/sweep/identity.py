"""All that decides a sweep's results, so that only the same sweep is resumed."""

import hashlib
import json
import os
from collections.abc import Callable, Mapping
from math import isclose, isnan
from typing import Any

from orchestrator.errors import InputError
from orchestrator.files import checksum
from orchestrator.runs.building.provenance import as_json, resolved, versions
from orchestrator.sweep import reads
from orchestrator.sweep.fingerprint import UNKNOWN
from orchestrator.sweep.ledger import ELSEWHERE, Entry, Ledger
from orchestrator.sweep.outcome import Outcome
from orchestrator.sweep.preparation import Prepared

STUDY, SETTINGS = "the study", "the samples, grid or controllers"

_MOST_NAMED = 6
_FIRST_RELEASE = "a data file or plug-in"  # a key that only its identities have


def identity_of(prepared: Prepared, *, searches: bool = False) -> dict[str, str]:
    """Return a digest of each thing that the results depend on, by a name for the user.

    A search knows its cases by their values, so its ranges may change, but not what they are of.
    """
    settings = as_json(vars(prepared.cases.settings))
    if searches:
        settings["grid"] = list(settings["grid"])
    document = prepared.cases.document
    files = {f"the file {text}": checksum(path) for text, path in prepared.named.items()}
    for path in sorted(prepared.files - set(prepared.named.values())):
        same_drive = path.anchor == document.folder.anchor
        text = os.path.relpath(path, document.folder) if same_drive else path
        files[f"the file {text}"] = checksum(path)
    return {
        STUDY: digest(resolved(document)),
        SETTINGS: digest(settings),
        **{
            f"plant {name}, its libraries or its compilers": digest(sorted(builds.items()))
            for name, builds in prepared.plants.items()
        },
        **files,
        **prepared.code.parts,
        **{f"the version of {name}": version for name, version in versions().items()},
    }


def require_same(
    ledger: Ledger,
    prepared: Prepared,
    identity: Mapping[str, str],
    rerun: Callable[[int], Outcome] | None = None,
) -> None:
    """Refuse a sweep that is not the one whose cases are in the ledger, and say what differs."""
    before = ledger.fact("identity") if len(ledger) else None
    if before is None:
        return
    if is_of_the_first_release(ledger):
        changed = _changed_since_the_first_release(ledger, prepared, identity, rerun)
    else:
        changed = [
            what for what in {**before, **identity} if before.get(what) != identity.get(what)
        ]
        files = reads.changed(ledger.fact("read") or {}, prepared.cases.document.folder)
        changed = list(dict.fromkeys([*changed, *(f"the file {name}" for name in files)]))
    if unknown := [what for what in changed if identity.get(what, "").startswith(UNKNOWN)]:
        cause = f"its cases cannot be reused: zoh cannot tell whether {unknown[0]} has changed."
    elif changed:
        more = [f"{len(changed) - _MOST_NAMED} more"] * (len(changed) > _MOST_NAMED)
        listed = " and ".join([*changed[:_MOST_NAMED], *more])
        cause = f"this holds the cases of another sweep: {listed} changed since."
    else:
        return
    raise InputError(cause, place=str(ledger.folder), fix=ELSEWHERE)


def is_of_the_first_release(ledger: Ledger) -> bool:
    """Say whether zoh 0.1 was the last to write to a ledger."""
    return _FIRST_RELEASE in ledger.fact("identity")


def _changed_since_the_first_release(
    ledger: Ledger,
    prepared: Prepared,
    identity: Mapping[str, str],
    rerun: Callable[[int], Outcome] | None,
) -> list[str]:
    """That release knew neither which file held what, nor code outside a class's own text.

    Where that leaves a doubt, one case of each controller is run again and must agree.
    """
    before, provenance = ledger.fact("identity"), ledger.fact("provenance")
    document, study = prepared.cases.document, resolved(prepared.cases.document)
    for key in study["simulation"].keys() - provenance["study"]["simulation"].keys():
        if key not in document.data["simulation"]:
            del study["simulation"][key]  # a default that came later
    kinds = [each.type for each in document.spec.controllers.values()]
    files = digest([sorted(map(checksum, prepared.files)), [""] * len(kinds)])
    has_objects = not all(isinstance(kind, str) for kind in kinds)
    changed = [STUDY] * (digest(study) != before[STUDY])
    changed += [SETTINGS] * (identity[SETTINGS] != before[SETTINGS])
    changed += [_FIRST_RELEASE] * (files != before[_FIRST_RELEASE] and not has_objects)
    for name, plant in prepared.outline.provenance["plants"].items():
        was = provenance["plants"].get(name, {})
        if any(was.get(key) != plant[key] for key in ("source_hash", "compiler")):
            changed.append(f"plant {name} or its compiler")
    if changed or rerun is None or not (has_objects or len(prepared.files) > 1):
        return changed
    firsts: dict[str, Entry] = {}
    for entry in ledger.entries():
        if not entry.cause:
            firsts.setdefault(entry.controller, entry)
    return [
        f"the outcome of case {entry.number}, and so a controller or a data file,"
        for entry in firsts.values()
        if not _agree(entry.figures, rerun(entry.number).figures)
    ]


def _agree(before: Mapping[str, float], now: Mapping[str, float]) -> bool:
    keys = [key for key in before if key.endswith((".iae", ".min", ".max", ".final"))]
    scale = max((abs(before[key]) for key in keys), default=0)
    return all(
        key in now
        and (
            isnan(before[key]) or isclose(before[key], now[key], rel_tol=1e-4, abs_tol=1e-9 * scale)
        )
        for key in keys
    )


def digest(value: Any) -> str:
    """Return the SHA-256 of a value's JSON."""
    return hashlib.sha256(json.dumps(value, default=repr).encode()).hexdigest()
