/* A controller's samples: when they are due, and the hard limits on their moves. */
#include "controller.h"

#include <math.h>
#include <string.h>

typedef struct {
    double samples; /* taken so far */
    double warned;
    double law[];
} memory_t;

static double *measurements(zoh_instance *instance) { return instance->values + 1; }
static double *setpoints(zoh_instance *instance) {
    return measurements(instance) + zoh_loop.n_measured;
}
static double *moves(zoh_instance *instance) { return setpoints(instance) + zoh_loop.n_measured; }

size_t zoh_controller_memory_size(void) { return sizeof(memory_t) + zoh_law_memory_size(); }

/* The work space holds the wanted moves, and then the law's own. */
size_t zoh_controller_work_size(void) {
    return zoh_loop.n_moves * sizeof(double) + zoh_law_work_size();
}
void *zoh_controller_law_work(zoh_instance *instance) {
    return (double *)instance->work + zoh_loop.n_moves;
}

void zoh_controller_prepare(zoh_instance *instance) { (void)instance; }

int zoh_controller_refresh(zoh_instance *instance, const zoh_variable *variable) {
    const memory_t *memory = instance->memory;
    (void)variable;
    if (!memory->samples) memcpy(moves(instance), zoh_loop.start, zoh_loop.n_moves * sizeof(double));
    return 0;
}

int zoh_controller_start(zoh_instance *instance) {
    memory_t *memory = instance->memory;
    zoh_controller_refresh(instance, NULL);
    return zoh_law_start(instance, memory->law, zoh_controller_law_work(instance));
}

static double clip(double value, double low, double high) { return fmin(fmax(value, low), high); }

/* The moves' lower and then upper limits in a sample. */
static const double *range_in(double sample) {
    const size_t width = 1 + 2 * zoh_loop.n_moves;
    size_t first = 0, end = zoh_loop.n_ranges;
    while (end - first > 1) {
        const size_t middle = (first + end) / 2;
        *(zoh_loop.ranges[middle * width] <= sample ? &first : &end) = middle;
    }
    return zoh_loop.ranges + first * width + 1;
}

static int take_sample(zoh_instance *instance, double time) {
    memory_t *memory = instance->memory;
    double *y = measurements(instance), *setpoint = setpoints(instance), *u = moves(instance);
    double *wanted = instance->work, *status = u + zoh_loop.n_moves;
    const zoh_sample sample = {time, y, setpoint, u};
    const double *low = range_in(floor((time - zoh_loop.start_time) / zoh_loop.period + 0.5));
    const double *high = low + zoh_loop.n_moves;
    size_t i;
    for (i = 0; i < zoh_loop.n_measured; i++) {
        if (!zoh_loop.has_setpoint[i]) setpoint[i] = NAN;
        if (zoh_loop.measured_moves[i] >= 0) y[i] = u[zoh_loop.measured_moves[i]];
        if (zoh_loop.measured_moves[i] == -2) y[i] = NAN; /* it has no sensor */
    }
    if (zoh_law_step(instance, memory->law, zoh_controller_law_work(instance), &sample, wanted,
                     status)) {
        return 1;
    }
    for (i = 0; i < zoh_loop.n_moves; i++) {
        const double most = zoh_loop.max_move[i];
        if (!isfinite(wanted[i])) {
            return zoh_fail(instance, "move %d is %g. Check the inputs.", (int)i + 1, wanted[i]);
        }
        /* The range comes last, so that it wins when the start value lies outside it. */
        u[i] = clip(clip(wanted[i], u[i] - most, u[i] + most), low[i], high[i]);
    }
    memory->samples++;
    return 0;
}

int zoh_controller_step(zoh_instance *instance, double end) {
    memory_t *memory = instance->memory;
    const double now = instance->values[ZOH_TIME];
    const double rounding = fmin(1e-6 * zoh_loop.period + 1e-14 * fabs(now) + 1e-9, (end - now) / 2);
    for (;;) {
        const double due = instance->state->start_time + memory->samples * zoh_loop.period;
        if (due >= end - rounding) return 0;
        if (due > now + rounding && !memory->warned) {
            memory->warned = 1;
            zoh_report(instance, ZOH_WARNING,
                       "this step passes over a sample instant, whose inputs are not known. "
                       "Use a step that divides the controller's period, %g.",
                       zoh_loop.period);
        }
        if (take_sample(instance, due)) return 1;
    }
}
