"""A Blueprint, compiled and packed."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import UUID
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from orchestrator import cache
from orchestrator.compilers.fmu import binaries, documentation
from orchestrator.compilers.fmu.blueprint import Blueprint, Exchange, Foreign
from orchestrator.compilers.fmu.model_description import build_description, model_description
from orchestrator.compilers.fmu.texts import c_array, c_string, c_table, identifier
from orchestrator.compilers.platforms import Platform

_INTERFACE = """\
/* The variables of the FMU, by value reference. */
#include <math.h>

#include "zoh_fmu.h"

{variables}
{start_values}
const zoh_interface_t zoh_interface = {{
    .token = "{token}",
    .variables = variables, .n_variables = {n_variables}, .n_values = {n_values},
    .start_values = start_values, .n_start_values = {n_start_values},
    .first_state = {first_state}, .n_states = {n_states}, .n_indicators = {n_indicators}}};
"""


def write_fmu(
    blueprint: Blueprint, target: Path, *, fmi: int = 2, platforms: Iterable[Platform] = ()
) -> None:
    """Write the FMU, for the platforms or else for this machine. The same input gives the same
    bytes. The folder of `target` serves as scratch space, so let it be an entry of the cache."""
    folders = binaries.compilers_by_folder(platforms, fmi)
    shared = {**_scaffolding(fmi), **blueprint.shared_code}
    token = f"{{{UUID(cache.key(repr(blueprint), *shared.values()))}}}"
    own = {**blueprint.own_code, "zoh_interface.c": _interface(blueprint, token)}
    foreign, sources = blueprint.foreign or Foreign(), {} if blueprint.foreign else own | shared
    units = sorted(name for name in sources if name.endswith(".c"))
    members: dict[str, str | bytes] = {
        "modelDescription.xml": model_description(blueprint, fmi, token, units),
        "documentation/index.html": documentation.page(blueprint, fmi, folders),
        "documentation/licenses/license.txt": documentation.notices(blueprint, fmi),
        **{f"sources/{name}": text for name, text in sources.items()},
        **{f"resources/{name}": file.read_bytes() for name, file in blueprint.resources.items()},
    }
    if fmi == 3 and units:
        members["sources/buildDescription.xml"] = build_description(blueprint, units)
    with TemporaryDirectory(dir=target.parent) as scratch:
        for folder, compilers in folders.items():
            name = identifier(blueprint.name) + compilers[0].platform.suffix
            built = binaries.library(compilers, own, shared, Path(scratch, name), foreign)
            members[f"binaries/{folder}/{name}"] = built
            members |= {f"binaries/{folder}/{f.name}": f.read_bytes() for f in foreign.bundled}
    _pack(members, target)


def c_files(folder: Path) -> dict[str, str]:
    """Return the C files and headers in a folder, by name."""
    return {each.name: each.read_text(encoding="utf-8") for each in sorted(folder.glob("*.[ch]"))}


def _scaffolding(fmi: int) -> dict[str, str]:
    files = c_files(Path(__file__).with_name("c"))
    del files["zoh_fmi3.c" if fmi == 2 else "zoh_fmi2.c"]
    return files


def _interface(blueprint: Blueprint, token: str) -> str:
    exchange = blueprint.exchange or Exchange(range(0), range(0))
    starts = {each.slot: float(each.start) for each in blueprint.variables if each.settable}
    start_values = [starts.get(slot, 0.0) for slot in range(max(starts, default=0) + 1)]
    rows = []
    for each in blueprint.variables:
        calculated = "state" if each.slot in exchange.states else "calculated"
        kind = each.causality if each.settable else calculated
        rows.append(
            f"{c_string(each.name)}, {each.slot}, " + f"ZOH_{each.type}, ZOH_{kind}".upper()
        )
    return _INTERFACE.format(
        variables=c_table("zoh_variable", "variables", rows),
        start_values=c_array("double", "start_values", start_values),
        token=token,
        n_variables=len(rows),
        n_values=blueprint.n_values,
        n_start_values=len(start_values),
        first_state=exchange.states.start,
        n_states=len(exchange.states),
        n_indicators=len(exchange.indicators),
    )


def _pack(members: Mapping[str, str | bytes], target: Path) -> None:
    with ZipFile(target, "w") as archive:
        for name, content in members.items():
            member = ZipInfo(name)  # dated 1980, and not now
            member.external_attr = (0o100755 if name.startswith("binaries/") else 0o100644) << 16
            archive.writestr(member, content, ZIP_DEFLATED)
