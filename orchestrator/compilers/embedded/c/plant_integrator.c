/* The integrator's steps: their tolerances, their acceptance, and why they may fail. */
#include "plant_integrator.h"

#define DEFAULT_TOLERANCE 1e-9
#define LEAST_TOLERANCE 1e-13
#define ABSOLUTE_SHARE 1e-3 /* below this share of its nominal, a state's error is absolute */
#define LEAST_MAGNITUDE 1e-9
#define FIRST_STEP 1e-6
#define FORCED_STEPS 200
#define STALLED_AT_JUMP 100
#define JUMP_TOLERANCE 1e-7
#define DIVERGED 1e150

static void return_to_last_point(plant *p, double time) {
    const plant_range *unknowns = &zoh_plant.loops.unknowns;
    plant_place_states(p, time, p->integrator->states);
    plant_copy(p->values + unknowns->first, p->integrator->unknowns, unknowns->size);
}

double plant_tolerance(const plant *p) {
    double given = p->instance->state->tolerance;
    return given ? plant_max(given, LEAST_TOLERANCE) : DEFAULT_TOLERANCE;
}

/* Hand the present point, the tolerances and the step size to the method in use. */
static struct casadi_ivp_data *load(plant *p, double stop) {
    plant_integrator *it = p->integrator;
    plant_pace *pace = &p->memory->pace;
    method *chosen = &it->methods[pace->method != METHOD_EXPLICIT];
    double tolerance = plant_tolerance(p);
    int i;
    for (i = 0; i < chosen->problem.ny; ++i) {
        chosen->data.y[i] = i < zoh_plant.states.size ? it->states[i] : 0;
        pace->largest = plant_max(pace->largest, fabs(chosen->data.y[i]));
    }
    chosen->problem.reltol = tolerance;
    /* Where all states have stayed far below their nominals, the model is of a smaller scale. */
    chosen->problem.abstol = tolerance * ABSOLUTE_SHARE *
                             (pace->largest < 1 ? plant_max(pace->largest, LEAST_MAGNITUDE) : 1);
    /* A jump in time cannot be closed in on further than the time's last digit. */
    if (pace->stalled > STALLED_AT_JUMP) chosen->problem.abstol += JUMP_TOLERANCE;
    /* While all is calm, steps grow until they could pass over a brief forcing unseen. */
    if (zoh_plant.is_forced) {
        chosen->problem.h_max = (stop - p->instance->state->start_time) / FORCED_STEPS;
    }
    chosen->data.h_next = pace->step;
    chosen->data.err_prev = pace->last_error;
    chosen->data.last_rejected = pace->last_rejected;
    return &chosen->data;
}

/* Return the state whose error was the largest in the last attempt. */
static int worst_state(struct casadi_ivp_data *d) {
    double worst = 0;
    int i, found = 0;
    casadi_ivp_error_norm(d); /* leaves the errors in y_stage */
    for (i = 0; i < zoh_plant.states.size; ++i) {
        double error = fabs(d->y_stage[i]) / (d->prob->abstol + d->prob->reltol * fabs(d->y[i]));
        if (error > worst) worst = error, found = i;
    }
    return zoh_plant.states.first + found;
}

static int fail_to_advance(plant *p, struct casadi_ivp_data *d, plant_verdict verdict) {
    plant_integrator *it = p->integrator;
    int slot = worst_state(d);
    if (it->trouble == UNSOLVED_LOOP) return plant_fail_unsolved(p, &zoh_plant.loops);
    if (it->trouble != NO_TROUBLE) {
        return plant_fail_unfit(p, zoh_plant.derivatives.first + it->trouble, it->unfit_value);
    }
    if (verdict == PACE_STALLED) {
        return zoh_fail(p->instance,
                        "the solution diverges or is singular: %s is %g, and no "
                        "step is short enough to follow it.",
                        plant_name(slot), p->values[slot]);
    }
    return zoh_fail(p->instance,
                    "the integration crawls, with steps of %.3g s for %s. If its "
                    "equation chatters at a sign() or a noEvent switch, smooth that with tanh; "
                    "else take shorter communication steps.",
                    d->h, plant_name(slot));
}

/* Forget the last step: the states or the equations may have changed since. */
void plant_restart(plant *p) {
    const plant_model *m = &zoh_plant;
    plant_integrator *it = p->integrator;
    int i;
    for (i = 0; i < m->states.size; ++i)
        it->states[i] = p->values[m->states.first + i] / m->scales[i];
    plant_copy(it->unknowns, p->values + m->loops.unknowns.first, m->loops.unknowns.size);
    it->end = p->values[ZOH_TIME];
    it->explicit_data.f_stage = -1;
    it->trouble = NO_TROUBLE;
}

static int accept(plant *p, struct casadi_ivp_data *d, double stop) {
    const plant_model *m = &zoh_plant;
    plant_integrator *it = p->integrator;
    int i;
    it->last = d;
    it->end = d->last_step ? stop : it->start + d->h;
    plant_copy(it->states, d->y, m->states.size);
    if (plant_place(p, it->end, it->states)) return plant_fail_unsolved(p, &m->loops);
    plant_copy(it->unknowns, p->values + m->loops.unknowns.first, m->loops.unknowns.size);
    for (i = 0; i < m->states.size; ++i) {
        if (fabs(it->states[i]) < DIVERGED) continue;
        return zoh_fail(p->instance, "the solution diverges: %s has grown to %g.",
                        plant_name(m->states.first + i), p->values[m->states.first + i]);
    }
    return 0;
}

/* Without states, only the loops have to follow. The search for events, if any, sees to that. */
static int skip_to(plant *p, double stop) {
    p->values[ZOH_TIME] = p->integrator->end = stop;
    if (zoh_plant.n_crossings || zoh_plant.n_assertions) return 0;
    return plant_solve(p, &zoh_plant.loops, 1) && plant_fail_unsolved(p, &zoh_plant.loops);
}

/* Take one step towards `stop`, and leave the plant at its end. */
int plant_advance(plant *p, double stop) {
    plant_integrator *it = p->integrator;
    plant_pace *pace = &p->memory->pace;
    double span = stop - it->end;
    it->start = it->end;
    if (!zoh_plant.states.size) return skip_to(p, stop);
    if (pace->step == 0) {
        pace->step = FIRST_STEP * span;
        pace->last_error = 1;
    }
    for (;;) {
        struct casadi_ivp_data *d = load(p, stop);
        int accepted = plant_attempt(p, d, pace->method != METHOD_EXPLICIT, span);
        plant_verdict verdict;
        pace->step = d->h_next;
        pace->last_error = d->err_prev;
        pace->last_rejected = d->last_rejected;
        return_to_last_point(p, it->start);
        verdict = plant_judge(p, d->h, accepted, span);
        if (verdict == PACE_SWITCHED) it->explicit_data.f_stage = -1;
        if (verdict == PACE_STALLED || verdict == PACE_CRAWLING)
            return fail_to_advance(p, d, verdict);
        /* Steps that grow freely have left any trouble behind. */
        if (accepted && !pace->stalled && d->h_next >= d->h * 5) it->trouble = NO_TROUBLE;
        if (accepted) return accept(p, d, stop);
    }
}

/* Put the plant at a time within the last step. */
int plant_move_to(plant *p, double time) {
    plant_integrator *it = p->integrator;
    if (zoh_plant.states.size && time == it->end) {
        return_to_last_point(p, time);
        return 0;
    }
    if (zoh_plant.states.size) casadi_ivp_interpolate(it->last, time - it->start, it->point);
    return plant_place(p, time, it->point);
}
