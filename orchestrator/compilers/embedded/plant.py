"""A Model as an FMU."""

from collections.abc import Iterable
from pathlib import Path

from orchestrator.compilers.embedded import kernels
from orchestrator.compilers.embedded.equations import equations_file
from orchestrator.compilers.embedded.layout import Layout
from orchestrator.compilers.embedded.variables import fmu_variables
from orchestrator.compilers.fmu.archive import c_files, write_fmu
from orchestrator.compilers.fmu.blueprint import Blueprint, Exchange
from orchestrator.compilers.platforms import Platform
from orchestrator.model import Model
from orchestrator.model.flat import unsupported

_NOTES = (
    "In co-simulation the FMU holds its inputs over each step, and integrates with error control: "
    "to the host's relative tolerance, or else to 1e-9. It changes between an explicit and a stiff "
    "method by itself, and locates events inside a step, so the size of the communication step "
    "does not affect its accuracy.",
    "Set parameters before the end of initialisation: dependent parameters and initial values "
    "follow them. The binaries need only the C and maths libraries.",
)


def write_plant(
    model: Model, target: Path, *, fmi: int = 2, platforms: Iterable[Platform] = ()
) -> None:
    """Write the FMU of a Model, for co-simulation and model exchange."""
    if model.delays:
        raise unsupported("delay()", model.name)
    layout = Layout(model)
    solvers = c_files(Path(__file__).with_name("c"))
    blueprint = Blueprint(
        model.name,
        model.description,
        fmu_variables(layout),
        layout.size,
        own_code={"equations.c": equations_file(layout)},
        shared_code={**solvers, "casadi_kernels.h": kernels.header()},
        exchange=Exchange(layout.slots["states"], layout.slots["indicators"]),
        differentiable=True,
        notes=_NOTES,
        notices={"CasADi": kernels.notice()},
    )
    write_fmu(blueprint, target, fmi=fmi, platforms=platforms)
