/* The calls of the sample loop for one FMI 2 co-simulation. native_loop.py prepares them. */
#include <math.h>
#include <stddef.h>
#include <string.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

enum { WARNING = 1, NOT_FINITE = -1 };
enum { TIME, ACTOR, ROWS }; /* the cells of the board's heartbeat */

typedef int (*transfer_t)(void *instance, const unsigned *references, size_t count, double *values);

typedef struct {
    void *instance;
    transfer_t get, set;
    int (*do_step)(void *instance, double time, double step, int final);
    const unsigned *inputs, *outputs; /* value references */
    size_t n_inputs, n_outputs, final, sets_first;
    double *row; /* the time, the inputs, the outputs, and any other columns */
    size_t width;
    const size_t *scheduled, *watched; /* slots of the row */
    size_t n_scheduled, n_watched;
    volatile double *heartbeat;
    size_t warned;
} loop_t;

static int fails(loop_t *loop, int status) {
    loop->warned |= status == WARNING;
    return status != 0 && status != WARNING;
}

static int set_inputs(const loop_t *loop) {
    if (!loop->n_inputs) return 0;
    return loop->set(loop->instance, loop->inputs, loop->n_inputs, loop->row + 1);
}

static int get_outputs(loop_t *loop) {
    double *outputs = loop->row + 1 + loop->n_inputs;
    const int status = loop->get(loop->instance, loop->outputs, loop->n_outputs, outputs);
    size_t i;
    if (fails(loop, status)) return status;
    for (i = 0; i < loop->n_watched; i++) {
        if (!isfinite(loop->row[loop->watched[i]])) return NOT_FINITE;
    }
    return 0;
}

/* Set the inputs, take one step and get the outputs. Return 0, NOT_FINITE or the FMU's status. */
EXPORT int zoh_sample(loop_t *loop, double time, double step) {
    int status;
    if (fails(loop, status = set_inputs(loop))) return status;
    if (fails(loop, status = loop->do_step(loop->instance, time, step, (int)loop->final))) {
        return status;
    }
    loop->heartbeat[TIME] = time + step;
    status = get_outputs(loop);
    return status ? status : (int)loop->warned;
}

/* Take `count` steps between `count + 1` times, and write a row before each. `schedule` holds the
 * scheduled columns, one after the other. Return 0, NOT_FINITE or the FMU's status. */
EXPORT int zoh_open_loop(loop_t *loop, size_t count, const double *times, const double *schedule,
                         double *rows) {
    double *row = loop->row;
    size_t k, i;
    int status;
    for (k = 0; k < count; k++) {
        loop->heartbeat[TIME] = row[0] = times[k];
        for (i = 0; i < loop->n_scheduled; i++) row[loop->scheduled[i]] = schedule[i * count + k];
        if (loop->sets_first && fails(loop, status = set_inputs(loop))) return status;
        if ((status = get_outputs(loop))) return status;
        memcpy(rows + k * loop->width, row, loop->width * sizeof *row);
        loop->heartbeat[ROWS] += 1;
        if (!loop->sets_first && fails(loop, status = set_inputs(loop))) return status;
        status = loop->do_step(loop->instance, times[k], times[k + 1] - times[k], (int)loop->final);
        if (fails(loop, status)) return status;
    }
    return 0;
}
