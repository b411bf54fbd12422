/* The calls of a host, as far as FMI 2 and FMI 3 agree on them. Each checks all that it is given.
 */
#ifndef ZOH_CALLS_H
#define ZOH_CALLS_H

#include "zoh_fmu.h"

/* Begin a call. Return 0, and log why, if the instance is not in one of the modes. */
int zoh_enter(zoh_instance *, const char *call, int modes);
/* Refuse the call that was begun. The instance stays as it was. */
zoh_status zoh_refuse(zoh_instance *, const char *format, ...);
zoh_status zoh_unsupported(zoh_instance *, const char *call);
size_t zoh_state_size(void);

static inline int zoh_has_ended(const zoh_instance *instance) {
    return instance && instance->state->ended;
}

/* `host` holds the name and the fields for logging. */
zoh_instance *zoh_instantiate(const zoh_instance *host, const char *token, int co_simulation);
void zoh_free(zoh_instance *);
zoh_status zoh_reset(zoh_instance *, const char *call);
zoh_status zoh_set_up(zoh_instance *, const char *call, int tolerance_given, double tolerance,
                      double start_time);
zoh_status zoh_switch_mode(zoh_instance *, const char *call, int from, zoh_mode to);
zoh_status zoh_start(zoh_instance *, const char *call);
zoh_status zoh_step(zoh_instance *, const char *call, double time, double step);

/* How the host's array holds its values. */
typedef enum { ZOH_DOUBLES, ZOH_INTS, ZOH_INT_FLAGS, ZOH_BYTE_FLAGS, ZOH_OTHERS } zoh_format;

typedef struct {
    const unsigned *references;
    size_t n_references, n_values;
} zoh_selection;

zoh_status zoh_get(zoh_instance *, const char *call, zoh_selection, zoh_format, void *values);
zoh_status zoh_set(zoh_instance *, const char *call, zoh_selection, zoh_format, const void *values);
zoh_status zoh_differentiate(zoh_instance *, const char *call, zoh_selection unknowns,
                             zoh_selection knowns, const double *seeds, double *tangents);

zoh_status zoh_save(zoh_instance *, const char *call, void **saved);
zoh_status zoh_restore(zoh_instance *, const char *call, const void *saved);
zoh_status zoh_forget(zoh_instance *, const char *call, void **saved);
zoh_status zoh_measure(zoh_instance *, const char *call, const void *saved, size_t *size);
zoh_status zoh_serialise(zoh_instance *, const char *call, const void *saved, void *bytes, size_t);
zoh_status zoh_deserialise(zoh_instance *, const char *call, const void *bytes, size_t, void **);

typedef enum { ZOH_STATES, ZOH_DERIVATIVES, ZOH_NOMINALS, ZOH_INDICATORS } zoh_vector;

zoh_status zoh_set_time(zoh_instance *, const char *call, double time);
zoh_status zoh_set_states(zoh_instance *, const char *call, const double *states, size_t);
zoh_status zoh_get_vector(zoh_instance *, const char *call, zoh_vector, double *vector, size_t);
zoh_status zoh_event(zoh_instance *, const char *call, int *states_jumped, double *next_time);
zoh_status zoh_accept_step(zoh_instance *, const char *call, int *event_is_due);

#endif
