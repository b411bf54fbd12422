/* See glue.h. */
#include "glue.h"

size_t zoh_glue_find(const double *times, size_t count, double time) {
    size_t low = 0, high = count;
    while (high - low > 1) {
        const size_t middle = low + (high - low) / 2;
        if (times[middle] <= time) {
            low = middle;
        } else {
            high = middle;
        }
    }
    return low;
}

static size_t no_size(void) { return 0; }

static void prepare(zoh_instance *instance) { (void)instance; }

static int start(zoh_instance *instance) {
    zoh_glue_outputs(instance->values);
    return 0;
}

static int refresh(zoh_instance *instance, const zoh_variable *variable) {
    (void)variable;
    return start(instance);
}

static int step(zoh_instance *instance, double end) {
    (void)instance;
    (void)end;
    return 0;
}

const zoh_body_t zoh_body = {no_size, no_size, prepare, start, refresh, step, NULL, NULL, NULL};
