"""A translated model as the blueprint of an FMU, around the body in the folder `c`."""

import re
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from orchestrator import cache
from orchestrator.compilers.fmu.archive import c_files
from orchestrator.compilers.fmu.blueprint import Blueprint
from orchestrator.compilers.fmu.texts import c_string, c_table
from orchestrator.compilers.openmodelica.installation import Installation
from orchestrator.compilers.openmodelica.job import Translation
from orchestrator.compilers.openmodelica.linking import foreign
from orchestrator.compilers.openmodelica.mending import with_own_histories
from orchestrator.compilers.openmodelica.variables import Interface
from orchestrator.sources.outline import unescaped
from orchestrator.sources.source import Found

_REPLACED = (
    *("LessZC", "LessEqZC", "GreaterZC", "GreaterEqZC"),
    *("delayImpl", "storeDelayedExpression", "delayZeroCrossing"),
    *("OpenModelica_fmuLoadResource", "solve_nonlinear_system"),
)
_NOTES = (
    "OpenModelica has translated the equations. In co-simulation the FMU holds its inputs over "
    "each step, integrates with CVODE to the host's relative tolerance, or else to 1e-9, and "
    "locates events inside a step, so the size of the communication step does not affect its "
    "accuracy.",
    "Set parameters before the end of initialisation.",
)
_TABLES = """\
/* Where OpenModelica keeps each variable, and the files that the model reads. */
#include "omc_tables.h"

{places}
{files}
const omc_model zoh_omc_model = {{
    .places = places, .first_input = {first_input}, .first_state = {states.start},
    .n_states = {n_states}, .n_indicators = {n_indicators},
    .files = files, .n_files = {n_files}, .n_saved = {n_saved}}};
"""


def blueprint(
    found: Found,
    made: Translation,
    interface: Interface,
    files: Mapping[str, Path],
    omc: Installation,
) -> Blueprint:
    """Return the blueprint. `files` are those that the model names, by these names."""
    assert found.node.file is not None
    sources, exchange = made.sources, interface.exchange
    code = {each.name: each.read_text("utf-8", "replace") for each in sorted(sources.glob("M*.c"))}
    code = with_own_histories(code, found.name)
    sizes = dict(re.findall(r"modelData->(n\w+) = (\d+);", code["M.c"]))
    has_delay, n_saved = int(sizes["nDelayExpressions"]) > 0, _saved_size(sizes, made.flat)
    patterns = sorted(sources.parent.glob("resources/*.bin"))  # of the sparse Jacobians
    files = {**files, **{f"/zoh-resources/{each.name}": each for each in patterns}}
    copies = {name: f"{i}/{file.name}" for i, (name, file) in enumerate(files.items(), start=1)}
    tables = _TABLES.format(
        places=c_table("omc_place", "places", [f"'{t}', {ref}" for t, ref in interface.places]),
        files=c_table("omc_file", "files", [", ".join(map(c_string, p)) for p in copies.items()]),
        first_input=interface.first_input,
        states=exchange.states,
        n_states=len(exchange.states),
        n_indicators=len(exchange.indicators),
        n_files=len(copies),
        n_saved=n_saved,
    )
    _prepare(sources)
    return Blueprint(
        found.name,
        unescaped(found.span.description[1:-1]),
        interface.variables,
        len(interface.places),
        own_code={"omc_tables.c": tables, "omc_model.c": _one_unit(code, sources)},
        shared_code={**c_files(Path(__file__).with_name("c")), **_runtime_code(omc)},
        exchange=replace(exchange, is_offered=not has_delay),
        saves_state=n_saved > 0,
        notes=_NOTES,
        notices=_notices(omc),
        foreign=foreign(omc, sources, found.node.file.absolute().parent),
        resources={copies[name]: file for name, file in files.items()},
    )


def _prepare(sources: Path) -> None:
    """Fit the generated headers to one unit of translation, and to the prebuilt runtime."""
    for each in list(sources.iterdir()):
        if each.is_dir():  # a copy of the runtime, whose headers would follow the model's settings
            shutil.rmtree(each)
        elif each.name == "omc_simulation_settings.h":
            each.write_bytes(b"")
        elif each.match("M_*.h"):
            each.write_bytes(b"#pragma once\n" + each.read_bytes())
        elif each.suffix == ".h":
            each.unlink()


def _one_unit(code: Mapping[str, str], sources: Path) -> str:
    """Return one file of all the generated ones, so that their headers are read only once."""
    for name, text in code.items():
        (sources / name).write_text(text, encoding="utf-8")
    lines = [
        f"/* {cache.key(*code.values())} */",
        *(f"#define {name} zoh_{name}" for name in _REPLACED),
        *(f'#include "{name}"' for name in code),
    ]
    return "\n".join(lines) + "\n"


def _saved_size(sizes: Mapping[str, str], flat: str) -> int:
    """Return a bound on the numbers in a saved state; 0 if some of it is out of our reach."""
    hidden = ("nDelayExpressions", "nBaseClocks", "nSpatialDistributions", "nVariablesString")
    objects = re.findall(r"(?m)^ *class '(.*?)'", flat)
    if any(int(sizes.get(name, 0)) for name in hidden) or "impure function" in flat:
        return 0
    if not flat or not all(name.startswith("Modelica.Blocks.Types.External") for name in objects):
        return 0
    return 16 + 12 * sum(map(int, sizes.values()))


def _runtime_code(omc: Installation) -> dict[str, str]:
    """Return the parts of the runtime that come as source: the FMI layer, and some of LAPACK."""
    layer = omc.home / "include" / "omc" / "c" / "fmi-export"
    solvers = omc.home / "share" / "omc" / "sources" / "c" / "external_solvers"
    files = [layer / "fmu2_model_interface.c", layer / "fmu_read_flags.c"]
    files += sorted(solvers.glob("*.[ch]"))
    code = {each.name: each.read_text("utf-8", "replace") for each in files}
    model = '#include "fmu2_dummy_model_defines.h"'
    return {name: text.replace(model, '#include "M_FMU.h"') for name, text in code.items()}


def _notices(omc: Installation) -> dict[str, str]:
    headers = omc.home / "include" / "omc"
    files = {
        "OpenModelica's runtime": headers / "c" / "simulation_data.h",
        "SUNDIALS": headers / "sundials" / "cvode" / "cvode.h",
    }
    texts = {name: file.read_text("utf-8", "replace") for name, file in files.items()}
    return {name: text[: text.index("*/")] for name, text in texts.items()}
