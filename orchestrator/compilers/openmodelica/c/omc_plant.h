/* OpenModelica's generated code as the body of an FMU.
 *
 * Its own FMI layer makes the instance, and no more: that layer takes one Euler step a sample, and
 * lets trial points into the history of `pre` and `delay`. The rest follows its simulator.
 * A function that returns int fails with 1.
 */
#ifndef OMC_PLANT_H
#define OMC_PLANT_H

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "M_FMU.h"
#include "omc_tables.h"
#include "simulation/solver/model_help.h"
#include "zoh_fmu.h"

#define MESSAGE_SIZE 1500

typedef struct omc_history omc_history;
typedef struct omc_integrator omc_integrator;

/* What a saved state holds of ours. OpenModelica's variables follow it. */
typedef struct {
    double ahead;      /* the time at which the last event was evaluated, if that was nudged */
    double span;       /* the host's last step */
    double stride;     /* of the search for events */
    double burst_start, quiet_until;
    int burst_events, warned_of_chatter;
    double looseness; /* how often the tolerance has had to be raised tenfold */
} omc_memory;

typedef struct {
    zoh_instance *instance;
    omc_memory *memory;
    ModelInstance *component;
    DATA *data;
    threadData_t *thread;
    void *pool;

    /* The sides of the zero crossings and of their relations: now, and after the last event. */
    double *sides, *settled;
    double *margins; /* where the relations note how far they are from switching, or NULL */
    int n_margins, n_settled, capacity;

    omc_history *histories;
    int sample_number; /* which point of a piece of history is being stored, or -1 */
    omc_integrator *integrator;
    int must_restart;
    char message[MESSAGE_SIZE];
} omc_plant;

/* OpenModelica's runtime is made of global variables, so one plant runs at a time: this one. */
extern omc_plant *omc_running;

static inline double *omc_states(const omc_plant *p) { return p->data->localData[0]->realVars; }

static inline double omc_time(const omc_plant *p) { return p->instance->values[ZOH_TIME]; }

static inline void omc_set_time(omc_plant *p, double time) {
    p->instance->values[ZOH_TIME] = time;
    p->data->localData[0]->timeValue = fmax(time, p->memory->ahead);
}

/* omc_runtime.c */
int omc_try(omc_plant *, void (*action)(omc_plant *));
int omc_must(omc_plant *, void (*action)(omc_plant *));
int omc_instantiate(omc_plant *);
void omc_release(omc_plant *);
void omc_write(omc_plant *, int first_slot, int end_slot);
double omc_read(const omc_plant *, int slot);
double omc_nominal(const omc_plant *, int state);

/* omc_events.c */
double omc_tolerance(const omc_plant *);
double omc_hysteresis(const omc_plant *);
double omc_slack(const omc_plant *);
double omc_next_tick(const omc_plant *);
int omc_has_crossed(const omc_plant *);
void omc_derivatives(omc_plant *);
void omc_evaluate(omc_plant *);
void omc_left_limit(omc_plant *);
void omc_crossings(omc_plant *);
void omc_settle(omc_plant *);
void omc_event(omc_plant *);
void omc_select_states(omc_plant *);

/* omc_delays.c */
omc_history *omc_new_histories(int count);
void omc_free_histories(omc_plant *);
void omc_delayed_values(omc_plant *);
double omc_shortest_delay(const omc_plant *);
int omc_jump_is_due(const omc_plant *);
void omc_pass_jumps(omc_plant *);
int omc_remember(omc_plant *, double from, double to, int depth);

/* omc_integrator.c */
int omc_advance(omc_plant *, double stop, double span);
void omc_move_to(omc_plant *, double time);
void omc_free_integrator(omc_plant *);

/* omc_step.c */
int omc_step(omc_plant *, double end);

/* omc_snapshots.c */
int omc_copy_state(omc_plant *, int to_memory);

#endif
