/* What stands between the FMI functions and the body of an FMU: a plant or a controller.
 *
 * The body defines `zoh_body`, and generated code defines `zoh_interface`. All that an instance
 * must remember is in `values` and `memory`, with no pointers, so a copy of them is a saved state.
 */
#ifndef ZOH_FMU_H
#define ZOH_FMU_H

#include <stddef.h>

/* Numbered as fmi2Status and fmi3Status are. */
typedef enum { ZOH_OK, ZOH_WARNING, ZOH_DISCARD, ZOH_ERROR } zoh_status;

typedef enum { ZOH_REAL, ZOH_INTEGER, ZOH_BOOLEAN, ZOH_OTHER_TYPE } zoh_type;

typedef enum { ZOH_PARAMETER, ZOH_INPUT, ZOH_STATE, ZOH_CALCULATED } zoh_kind;

typedef enum {
    ZOH_INSTANTIATED = 1,
    ZOH_INITIALISING = 2,
    ZOH_AT_EVENT = 4,
    ZOH_CONTINUOUS = 8,
    ZOH_STEPPING = 16,
    ZOH_TERMINATED = 32,
    ZOH_FAILED = 64
} zoh_mode;

#define ZOH_EXCHANGING (ZOH_AT_EVENT | ZOH_CONTINUOUS)
#define ZOH_RUNNING (ZOH_EXCHANGING | ZOH_STEPPING)
#define ZOH_ANY_MODE 127
#define ZOH_PAST_INSTANTIATION (ZOH_ANY_MODE & ~ZOH_INSTANTIATED)

/* The slot of `values` that holds the time. */
#define ZOH_TIME 0

typedef struct {
    const char *name;
    int slot;
    zoh_type type;
    zoh_kind kind;
} zoh_variable;

typedef struct {
    const char *token;
    const zoh_variable *variables; /* by value reference */
    size_t n_variables;
    size_t n_values;
    const double *start_values; /* of the first slots; the others start at zero */
    size_t n_start_values;
    size_t first_state, n_states, n_indicators;
} zoh_interface_t;

/* The head of a block that goes on with `values` and `memory`. */
typedef struct {
    unsigned long long checksum; /* of a serialised state */
    char token[40];
    int co_simulation;
    int mode;
    int fresh; /* the body's own flags, cleared whenever the host changes a value */
    int ended; /* whether the body has ended the run, as terminate() does */
    double start_time;
    double tolerance; /* 0 if the host gave none */
} zoh_state;

typedef struct zoh_instance {
    zoh_state *state;
    double *values;
    void *memory;
    void *work;        /* scratch space, which no saved state holds */
    double *tangents;  /* one for each value */
    zoh_status status; /* the worst that was logged in this call */
    const char *call;
    char *name;
    char *resources; /* the path of that folder, or NULL */
    void *environment;
    void (*logger)(void);
    void (*log)(const struct zoh_instance *, zoh_status, const char *category, const char *text);
} zoh_instance;

/* A function of the body returns 0, or the result of `zoh_fail`. */
typedef struct {
    int (*derivatives)(zoh_instance *, double *derivatives);
    int (*indicators)(zoh_instance *, double *indicators);
    int (*nominals)(zoh_instance *, double *nominals);
    int (*event)(zoh_instance *, int *states_jumped, double *next_time);
    int (*accept_step)(zoh_instance *, int *event_is_due);
} zoh_exchange_t;

typedef struct {
    size_t (*memory_size)(void); /* in bytes; zeroed at instantiation and at a reset */
    size_t (*work_size)(void);
    void (*prepare)(zoh_instance *);                      /* lays out `work`, once */
    int (*start)(zoh_instance *);                         /* at the end of initialisation mode */
    int (*refresh)(zoh_instance *, const zoh_variable *); /* before the host reads it */
    int (*step)(zoh_instance *, double end);
    int (*differentiate)(zoh_instance *); /* fills `tangents` from the seeds in it; or NULL */
    const zoh_exchange_t *exchange;       /* NULL for co-simulation only */
    /* Frees what `work` holds, at a reset and at the end; or NULL. */
    void (*release)(zoh_instance *);
    /* With `release`, a state can be saved only if these copy it to `memory` and back. */
    int (*save)(zoh_instance *);
    int (*restore)(zoh_instance *);
} zoh_body_t;

extern const zoh_interface_t zoh_interface;
extern const zoh_body_t zoh_body;

/* Log a message after the time. A failure ends the run, and returns 1. */
int zoh_fail(zoh_instance *, const char *format, ...);
void zoh_report(zoh_instance *, zoh_status, const char *format, ...);

#endif
