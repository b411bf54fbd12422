"""The FMI scaffolding around a body that is no plant."""

import pytest
from fmpy.validation import validate_fmu

from orchestrator.compilers.fmu.archive import write_fmu
from orchestrator.compilers.fmu.blueprint import TIME, Blueprint, Scalar

SUMMER = """
#include "zoh_fmu.h"

static size_t nothing(void) { return 0; }
static void prepare(zoh_instance *instance) {}
static int start(zoh_instance *instance) { return 0; }
static int refresh(zoh_instance *instance, const zoh_variable *variable) { return 0; }

static int step(zoh_instance *instance, double end) {
    instance->values[2] += instance->values[1];
    return 0;
}

const zoh_body_t zoh_body = {nothing, nothing, prepare, start, refresh, step};
"""


@pytest.mark.parametrize("fmi", [2, 3])
def test_a_small_body_becomes_a_valid_co_simulation(tmp_path, host, fmi):
    variables = (TIME, Scalar("set point", 1, "input", start=2), Scalar("sum", 2, "output"))
    blueprint = Blueprint("summer", "Adds up its input", variables, 3, {"body.c": SUMMER}, step=1)
    write_fmu(blueprint, tmp_path / "summer.fmu", fmi=fmi)
    assert validate_fmu(str(tmp_path / "summer.fmu")) == []
    summer = host(tmp_path / "summer.fmu").start()
    assert summer.description.modelExchange is None
    assert summer.trace([1, 2, 3], "sum").ravel().tolist() == [2, 4, 6]
