/* What a controller FMU's sampling and limits need from its loop and its law. */
#ifndef ZOH_CONTROLLER_H
#define ZOH_CONTROLLER_H

#include "zoh_fmu.h"

/* After the time, `values` holds the measurements, a setpoint for each, the moves and a status. */
typedef struct {
    double period, start_time; /* the start is that of the study, from which `ranges` counts */
    size_t n_measured, n_moves;
    const int *has_setpoint;   /* by measurement */
    const int *measured_moves; /* by measurement: the move that it reads back; -1 if none, -2 with no sensor */
    const double *start, *max_move; /* by move */
    size_t n_ranges;
    const double *ranges; /* a row for each change: its sample, the lower limits, the upper ones */
} zoh_loop_t;

typedef struct {
    double time;
    const double *y, *setpoint, *u;
} zoh_sample;

extern const zoh_loop_t zoh_loop;

/* The law. Its functions return 0, or the result of `zoh_fail`. */
size_t zoh_law_memory_size(void);
size_t zoh_law_work_size(void);
int zoh_law_start(zoh_instance *, double *memory, void *work);
int zoh_law_step(zoh_instance *, double *memory, void *work, const zoh_sample *, double *move,
                 double *status);

/* The parts of `zoh_body` that every controller has alike. */
size_t zoh_controller_memory_size(void);
size_t zoh_controller_work_size(void);
void *zoh_controller_law_work(zoh_instance *);
void zoh_controller_prepare(zoh_instance *);
int zoh_controller_start(zoh_instance *);
int zoh_controller_refresh(zoh_instance *, const zoh_variable *);
int zoh_controller_step(zoh_instance *, double end);

#define ZOH_CONTROLLER_BODY                                                             \
    .memory_size = zoh_controller_memory_size, .work_size = zoh_controller_work_size,   \
    .prepare = zoh_controller_prepare, .start = zoh_controller_start,                   \
    .refresh = zoh_controller_refresh, .step = zoh_controller_step

#endif
