/* Calls a generated function `law`. It follows that function, the sizes of its work vectors, and
 * `first_memory`. */
#include <string.h>

#include "controller.h"

typedef struct {
    casadi_real w[LAW_W + 1];
    casadi_real memory[LAW_MEMORY + 1];
    casadi_int iw[LAW_IW + 1];
    const casadi_real *arg[LAW_ARG];
    casadi_real *res[LAW_RES];
} work_space;

size_t zoh_law_memory_size(void) { return LAW_MEMORY * sizeof(double); }
size_t zoh_law_work_size(void) { return sizeof(work_space); }

int zoh_law_start(zoh_instance *instance, double *memory, void *work) {
    (void)instance, (void)work;
    memcpy(memory, first_memory, zoh_law_memory_size());
    return 0;
}

int zoh_law_step(zoh_instance *instance, double *memory, void *space, const zoh_sample *sample,
                 double *move, double *status) {
    work_space *work = space;
    (void)instance;
    work->arg[0] = memory;
    work->arg[1] = &sample->time;
    work->arg[2] = sample->y;
    work->arg[3] = sample->setpoint;
    work->arg[4] = sample->u;
    work->res[0] = work->memory;
    work->res[1] = move;
    work->res[2] = status;
    if (law(work->arg, work->res, work->iw, work->w, 0)) { /* a solver gave up: hold the move */
        memcpy(move, sample->u, zoh_loop.n_moves * sizeof(double));
        *status = 1;
    } else {
        memcpy(memory, work->memory, zoh_law_memory_size());
    }
    return 0;
}

const zoh_body_t zoh_body = {ZOH_CONTROLLER_BODY};
