/* The solvers of a plant's FMU, and what they share. A function that returns int fails with 1. */
#ifndef PLANT_H
#define PLANT_H

#include <float.h>
#include <math.h>
#include <string.h>

#include "plant_model.h"
#include "zoh_fmu.h"

/* What is up to date with the values that the host has set. */
enum { FRESH_SOLUTION = 1, FRESH_OUTPUTS = 2, FRESH_DERIVATIVES = 4, FRESH_LOCALS = 8 };

/* The steep method is the stiff one with the steepest slopes that it has lately seen. */
typedef enum { METHOD_EXPLICIT, METHOD_STIFF, METHOD_STEEP } plant_method;

/* Attempts at steps over a stretch of the run. */
typedef struct {
    int attempts, rejected, arrived;
    double advance;
} plant_tally;

/* How the integration goes, and which method does it. */
typedef struct {
    double step, last_error, largest;
    int method, last_rejected, stalled;
    plant_tally window, review;
    int on_trial, trials, windows, patience, rival;
    double rival_speed, rival_step;
} plant_pace;

typedef struct {
    plant_pace pace;
    double next_time; /* of a tick or a switch that is known ahead */
    double stride;    /* of the search for events */
    double burst_start;
    int burst_events, last_flipped;
    int sliding; /* the number of the relation, from 1; or 0 */
    int warned_of_sliding;
    double last_crossing, time_slid;
} plant_memory;

/* A jump of the states that has sent a relation's indicator back towards zero. */
typedef struct {
    double time;
    int is_due;
} plant_rebound;

typedef struct plant_integrator plant_integrator;

typedef struct {
    zoh_instance *instance;
    double *values;
    plant_memory *memory;
    plant_rebound *rebounds;
    double *tick_counts, *dithers, *warned, *steepest, *other_side;

    const double **arg;
    double **res, *w;
    long long *iw;
    double *newton, *indicators, *margins, *times, *updates, *conditions, *before;
    double *side_before, *mixed;
    plant_integrator *integrator;
} plant;

/* Hands out memory; or, while `next` is NULL, only adds up how much. */
typedef struct {
    char *next;
    size_t used;
} plant_arena;

static inline void *plant_take(plant_arena *arena, size_t count, size_t size) {
    size_t bytes = (count * size + 15) / 16 * 16;
    void *taken = arena->next;
    if (taken) arena->next += bytes;
    arena->used += bytes;
    return taken;
}

static inline void plant_copy(double *to, const double *from, int count) {
    int i;
    for (i = 0; i < count; ++i) to[i] = from[i];
}

/* Return the index of the first number that is infinite or NaN, or -1. */
static inline int plant_first_unfit(const double *numbers, int count) {
    int i;
    for (i = 0; i < count; ++i) {
        if (!(fabs(numbers[i]) <= DBL_MAX)) return i;
    }
    return -1;
}

static inline double plant_max(double a, double b) { return a > b ? a : b; }

static inline int plant_call(plant *p, plant_function function, double *result) {
    p->arg[0] = p->values;
    p->arg[1] = p->instance->tangents;
    p->res[0] = result;
    return function(p->arg, p->res, p->iw, p->w, !p->instance->state->co_simulation);
}

/* plant_values.c */
const char *plant_name(int slot);
int plant_evaluate(plant *, plant_function, double *result);
int plant_fail_unfit(plant *, int slot, double value);
int plant_fail_unsolved(plant *, const plant_system *);
int plant_initialise(plant *);
int plant_refresh(plant *, int wanted);
int plant_differentiate(plant *);

/* plant_newton.c */
size_t plant_newton_size(const plant_system *);
int plant_solve(plant *, const plant_system *, int search_widely);
int plant_solve_tangent(plant *, const plant_system *);

/* plant_events.c */
int plant_has_events(void);
double plant_time_slack(const plant *);
int plant_truth(int relation, double indicator);
int plant_has_crossed(const plant *, int relation);
int plant_begin_events(plant *);
int plant_event(plant *, int *states_jumped);

/* plant_sliding.c */
int plant_side_size(void);
int plant_push(plant *, int relation, double *derivatives, double *speed);
int plant_crossing(plant *, double horizon);
void plant_note_sliding(plant *, double duration);
int plant_slide(plant *, double *derivatives);
int plant_slides_along(const plant *, int relation);
double plant_sliding_margin(plant *);

/* plant_checks.c */
int plant_violation(plant *);
int plant_check(plant *);
double plant_approach(plant *, int relation);
int plant_check_rebounds(plant *);
int plant_count_event(plant *, double horizon);

/* plant_methods.c */
plant_integrator *plant_new_integrator(plant_arena *);

/* plant_jacobian.c */
int plant_jacobian_size(void);
void plant_forget_slopes(plant *);

/* plant_integrator.c */
double plant_tolerance(const plant *);
void plant_restart(plant *);
int plant_advance(plant *, double stop);
int plant_move_to(plant *, double time);

/* plant_pace.c */
typedef enum { PACE_KEEP, PACE_SWITCHED, PACE_STALLED, PACE_CRAWLING } plant_verdict;
plant_verdict plant_judge(plant *, double length, int accepted, double span);

/* plant_step.c */
int plant_step(plant *, double end);

#endif
