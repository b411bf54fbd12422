"""The solver's sample as the law of an exported FMU."""

import casadi as ca
import numpy as np
from casadi import DM, Sparsity

from orchestrator import InputError, Law, Sample

from ..predictive.problem import Problem
from .libraries import solver_sources
from .program import Program
from .sampler import NativeSampler
from .structures import in_c

MAX_EXPORTED_SAMPLES = 200_000

_ADAPTER = """
size_t zoh_law_memory_size(void) { return mpc_memory_size(&design); }
size_t zoh_law_work_size(void) { return mpc_work_size(&design); }

int zoh_law_start(zoh_instance *instance, double *memory, void *work) {
    (void)instance, (void)work;
    memset(memory, 0, zoh_law_memory_size());
    return 0;
}

int zoh_law_step(zoh_instance *instance, double *memory, void *work, const zoh_sample *sample,
                 double *move, double *status) {
    const mpc_exchange exchange = {
        .design = &design, .memory = memory, .work = work, .time = &sample->time,
        .y = sample->y, .setpoint = sample->setpoint, .u = sample->u, .move = move};
    (void)instance;
    *status = mpc_sample_once(&exchange) != 0;
    return 0;
}

const zoh_body_t zoh_body = {ZOH_CONTROLLER_BODY};
"""


def native_law(problem: Problem, program: Program) -> Law:
    """Return the law, with the schedule of the study's whole run."""
    schedule = problem.schedule
    count = schedule.samples + problem.tuning.horizon if schedule.layout.size else 1
    if count > MAX_EXPORTED_SAMPLES:
        raise InputError(
            f"an export holds what is known in advance of all {count:,} samples, and the limit is "
            f"{MAX_EXPORTED_SAMPLES:,}.",
            place="preview" if schedule.preview else "",
            fix="Shorten the run, or export without preview, forecasts and varying limits.",
        )
    table = {
        "start_time": problem.task.start_time,
        "rows": count,
        "width": schedule.layout.size,
        "table": schedule.rows(0, count),
    }
    parts = [
        "#define CASADI_SYMBOL_EXPORT static inline\n",
        program.source,
        '#include <string.h>\n\n#include "controller.h"\n#include "mpc_sample.h"\n\n',
        in_c("mpc_design", program.design | {"schedule": table}, "design"),
        _ADAPTER,
    ]
    sampler = NativeSampler(problem, program)
    sources = {**solver_sources(), "law.c": "".join(parts)}
    return Law(_Step(problem, sampler), np.zeros(len(sampler.memory)), sources)


class _Step(ca.Callback):
    """The same sample as a CasADi function, for a caller that steps a law itself."""

    def __init__(self, problem: Problem, sampler: NativeSampler) -> None:
        super().__init__()
        self._sampler, measured, memory = sampler, len(problem.task.measure), len(sampler.memory)
        self._sizes = [memory, 1, measured, measured, problem.nu], [memory, problem.nu, 1]
        self.construct("step")

    def get_n_in(self) -> int:
        return len(self._sizes[0])

    def get_n_out(self) -> int:
        return len(self._sizes[1])

    def get_sparsity_in(self, index: int) -> Sparsity:
        return Sparsity.dense(self._sizes[0][index])

    def get_sparsity_out(self, index: int) -> Sparsity:
        return Sparsity.dense(self._sizes[1][index])

    def eval(self, arguments: list[DM]) -> list[object]:
        self._sampler.memory[:], time, *vectors = (each.full().ravel() for each in arguments)
        move = self._sampler(Sample(time.item(), *vectors))
        return [self._sampler.memory, move, float(self._sampler.report[0] != 0)]
