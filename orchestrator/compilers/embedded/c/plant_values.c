/* The plant's variables at one instant: found at the start, and computed when they are asked for.
 */
#include "plant.h"

const char *plant_name(int slot) {
    size_t i;
    for (i = 0; i < zoh_interface.n_variables; ++i) {
        if (zoh_interface.variables[i].slot == slot) return zoh_interface.variables[i].name;
    }
    return "a condition";
}

int plant_evaluate(plant *p, plant_function function, double *result) {
    if (!plant_call(p, function, result)) return 0;
    return zoh_fail(p->instance, "a function of the model failed.");
}

int plant_fail_unfit(plant *p, int slot, double value) {
    return zoh_fail(p->instance,
                    "%s is %s. Look in its equations for a division by zero, "
                    "or the root or logarithm of a negative number.",
                    plant_name(slot), isnan(value) ? "not a number (NaN)" : "infinite");
}

int plant_fail_unsolved(plant *p, const plant_system *system) {
    return zoh_fail(p->instance,
                    "Newton's method finds no solution of %s. Check that there is "
                    "one, and give the unknowns start values near it.",
                    system->title);
}

int plant_initialise(plant *p) {
    const plant_model *m = &zoh_plant;
    int unfit, n_states = m->states.size, n_unknowns = m->loops.unknowns.size;
    if (plant_evaluate(p, m->get_guesses, p->updates)) return 1;
    plant_copy(p->values + m->start.unknowns.first, p->updates, m->start.unknowns.size);
    if (plant_solve(p, &m->start, 1)) return plant_fail_unsolved(p, &m->start);
    if (plant_evaluate(p, m->get_start, p->updates)) return 1;
    unfit = plant_first_unfit(p->updates, n_states);
    if (unfit >= 0) return plant_fail_unfit(p, m->states.first + unfit, p->updates[unfit]);
    plant_copy(p->values + m->states.first, p->updates, n_states);
    plant_copy(p->values + m->loops.unknowns.first, p->updates + n_states, n_unknowns);
    plant_copy(p->values + m->previous.first, p->updates + n_states + n_unknowns, m->previous.size);
    return plant_begin_events(p);
}

/* Bring the loops and, in co-simulation, the events up to date with what the host has set. */
static int settle(plant *p) {
    zoh_state *state = p->instance->state;
    int jumped;
    if (state->mode == ZOH_INITIALISING) return plant_initialise(p);
    if (state->mode == ZOH_STEPPING) return plant_event(p, &jumped);
    if (!plant_solve(p, &zoh_plant.loops, 1) || state->mode == ZOH_FAILED) return 0;
    if (state->mode != ZOH_CONTINUOUS) return plant_fail_unsolved(p, &zoh_plant.loops);
    zoh_report(p->instance, ZOH_DISCARD, "there is no solution of %s.", zoh_plant.loops.title);
    return 1;
}

int plant_refresh(plant *p, int wanted) {
    const plant_model *m = &zoh_plant;
    zoh_state *state = p->instance->state;
    if (!(state->fresh & FRESH_SOLUTION)) {
        if (settle(p)) return 1;
        state->fresh = FRESH_SOLUTION;
    }
    wanted &= ~state->fresh;
    if ((wanted & FRESH_OUTPUTS &&
         plant_evaluate(p, m->get_outputs, p->values + m->outputs.first)) ||
        (wanted & FRESH_LOCALS && plant_evaluate(p, m->get_locals, p->values + m->locals.first)) ||
        (wanted & FRESH_DERIVATIVES &&
         plant_evaluate(p, m->get_derivatives, p->values + m->derivatives.first))) {
        return 1;
    }
    state->fresh |= wanted;
    return 0;
}

static int follow(plant *p, const plant_system *system) {
    if (!plant_solve_tangent(p, system)) return 0;
    zoh_report(p->instance, ZOH_ERROR, "the solution of %s has no slope here.", system->title);
    return 1;
}

int plant_differentiate(plant *p) {
    const plant_model *m = &zoh_plant;
    double *tangents = p->instance->tangents;
    if (p->instance->state->mode == ZOH_INITIALISING) {
        if (follow(p, &m->start) || plant_evaluate(p, m->get_start_tangents, p->updates)) return 1;
        plant_copy(tangents + m->states.first, p->updates, m->states.size);
    }
    return follow(p, &m->loops) || plant_evaluate(p, m->get_tangents, tangents + m->outputs.first);
}
