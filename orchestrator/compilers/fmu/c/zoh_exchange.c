/* The calls of model exchange, where the host integrates. */
#include <math.h>
#include <string.h>

#include "zoh_calls.h"

static int fits(zoh_instance *instance, const double *vector, size_t size, size_t expected) {
    if (size == expected && (vector || !size)) return 1;
    zoh_refuse(instance, "this takes an array of %lu values.", (unsigned long)expected);
    return 0;
}

zoh_status zoh_set_time(zoh_instance *instance, const char *call, double time) {
    if (!zoh_enter(instance, call, ZOH_EXCHANGING)) return ZOH_ERROR;
    if (!isfinite(time)) return zoh_refuse(instance, "the time is not finite.");
    if (instance->values[ZOH_TIME] != time) instance->state->fresh = 0;
    instance->values[ZOH_TIME] = time;
    return ZOH_OK;
}

zoh_status zoh_set_states(zoh_instance *instance, const char *call, const double *states,
                          size_t size) {
    if (!zoh_enter(instance, call, ZOH_EXCHANGING)) return ZOH_ERROR;
    if (!fits(instance, states, size, zoh_interface.n_states)) return ZOH_ERROR;
    if (size) memcpy(instance->values + zoh_interface.first_state, states, size * sizeof(double));
    instance->state->fresh = 0;
    return ZOH_OK;
}

static void get_states(zoh_instance *instance, double *states) {
    const zoh_variable first = {"", (int)zoh_interface.first_state, ZOH_REAL, ZOH_STATE};
    if (instance->state->mode == ZOH_INITIALISING && zoh_body.refresh(instance, &first)) return;
    memcpy(states, instance->values + first.slot, zoh_interface.n_states * sizeof(double));
}

zoh_status zoh_get_vector(zoh_instance *instance, const char *call, zoh_vector which,
                          double *vector, size_t size) {
    size_t expected = which == ZOH_INDICATORS ? zoh_interface.n_indicators : zoh_interface.n_states;
    if (!zoh_enter(instance, call, which == ZOH_NOMINALS ? ZOH_ANY_MODE : ZOH_PAST_INSTANTIATION)) {
        return ZOH_ERROR;
    }
    if (instance->state->co_simulation) return zoh_refuse(instance, "this is a co-simulation.");
    if (!fits(instance, vector, size, expected)) return ZOH_ERROR;
    if (!size) return ZOH_OK;
    switch (which) {
    case ZOH_STATES: get_states(instance, vector); break;
    case ZOH_DERIVATIVES: zoh_body.exchange->derivatives(instance, vector); break;
    case ZOH_NOMINALS: zoh_body.exchange->nominals(instance, vector); break;
    case ZOH_INDICATORS: zoh_body.exchange->indicators(instance, vector); break;
    }
    return instance->status;
}

zoh_status zoh_event(zoh_instance *instance, const char *call, int *states_jumped,
                     double *next_time) {
    *states_jumped = 0;
    *next_time = INFINITY;
    if (!zoh_enter(instance, call, ZOH_AT_EVENT)) return ZOH_ERROR;
    zoh_body.exchange->event(instance, states_jumped, next_time);
    return instance->status;
}

zoh_status zoh_accept_step(zoh_instance *instance, const char *call, int *event_is_due) {
    *event_is_due = 0;
    if (!zoh_enter(instance, call, ZOH_CONTINUOUS)) return ZOH_ERROR;
    zoh_body.exchange->accept_step(instance, event_is_due);
    return instance->status;
}
