/* What happens at an event: rounds of relations, loops and updates, until nothing changes. */
#include "plant.h"

#define SPARE_PASSES 100 /* beyond one for each relation and discrete variable */
#define MAX_ROUNDS 10000

int plant_has_events(void) {
    const plant_model *m = &zoh_plant;
    return m->relations.size || m->ticks.size || m->discretes.size || m->has_reinit;
}

/* Times this close are one instant: 3 * 0.1 is not quite 0.3. */
double plant_time_slack(const plant *p) {
    double time = p->values[ZOH_TIME];
    return 4 * DBL_EPSILON * fabs(time) + 1e-12 * fabs(time - p->instance->state->start_time);
}

int plant_truth(int relation, double indicator) {
    return zoh_plant.relation_list[relation].strict ? indicator > 0 : indicator >= 0;
}

/* Tell whether the last indicators contradict a relation by more than their rounding noise. */
int plant_has_crossed(const plant *p, int relation) {
    double indicator = p->indicators[relation];
    double noise = p->indicators[zoh_plant.relations.size + relation];
    return plant_truth(relation, indicator) != p->values[zoh_plant.relations.first + relation] &&
           !(fabs(indicator) < noise && noise < INFINITY);
}

static int differ(double a, double b) { return a != b && !(isnan(a) && isnan(b)); }

/* From its instant on, a comparison of time has the value that it has just after. */
static int truth_now(const plant *p, int relation) {
    const plant_model *m = &zoh_plant;
    int timed = relation - m->n_crossings;
    if (timed >= 0 && !p->values[m->initial.first]) {
        double slope = p->times[m->relations.size - m->n_crossings + timed];
        int reached = p->times[timed] <= p->values[ZOH_TIME] + plant_time_slack(p);
        if (slope != 0 && !isnan(p->times[timed])) return reached == (slope > 0);
    }
    return plant_truth(relation, p->indicators[relation]);
}

/* Update relations and discrete variables once. Set `changed` to a slot that changed, or to 0.
 *
 * Switching all relations at once can cycle, as among ideal diodes. A wary pass lets the discrete
 * variables settle first, and then switches only the first wrong relation: Murty's rule. */
static int pass(plant *p, int wary, int *changed) {
    const plant_model *m = &zoh_plant;
    double *relations = p->values + m->relations.first, *discretes = p->values + m->discretes.first;
    int i;
    *changed = 0;
    if (plant_evaluate(p, m->get_indicators, p->indicators) ||
        plant_evaluate(p, m->get_times, p->times) ||
        plant_evaluate(p, m->get_updates, p->updates)) {
        return 1;
    }
    for (i = 0; i < m->discretes.size; ++i) {
        if (differ(discretes[i], p->updates[i])) *changed = m->discretes.first + i;
        discretes[i] = p->updates[i];
    }
    for (i = 0; i < m->relations.size && !(wary && *changed); ++i) {
        if (relations[i] == truth_now(p, i)) continue;
        if (wary && i < m->n_crossings && !plant_has_crossed(p, i)) continue;
        relations[i] = !relations[i];
        *changed = m->relations.first + i;
        p->memory->last_flipped = i;
    }
    return 0;
}

static int fail_unsettled(plant *p, int slot) {
    int relation = slot - zoh_plant.relations.first;
    int is_relation = relation >= 0 && relation < zoh_plant.relations.size;
    return zoh_fail(p->instance,
                    "the event does not settle: %s keeps changing. Look for "
                    "conditions that undo each other, and break the circle with pre().",
                    is_relation ? zoh_plant.relation_list[relation].text : plant_name(slot));
}

/* Make relations, loops and discrete variables agree, with the previous values held. */
static int agree(plant *p) {
    const plant_model *m = &zoh_plant;
    int bold = 10 + m->relations.size + m->discretes.size, count, changed = 0;
    for (count = 0; count < 10 * bold + SPARE_PASSES; ++count) {
        /* Before they agree, the loops may well have no solution. */
        int unsolved = plant_solve(p, &m->loops, 1);
        if (pass(p, count >= bold, &changed)) return 1;
        if (!changed) return unsolved ? plant_fail_unsolved(p, &m->loops) : 0;
    }
    return fail_unsettled(p, changed);
}

/* Take over the new states and discrete values. Set `changed` as `pass` does. */
static int close_round(plant *p, int *changed, int *states_jumped) {
    const plant_model *m = &zoh_plant;
    double *states = p->values + m->states.first, *previous = p->values + m->previous.first;
    const double *discretes = p->values + m->discretes.first;
    const double *new_states = p->updates + m->discretes.size;
    int i;
    *changed = 0;
    for (i = 0; i < m->ticks.size; ++i) {
        if (p->values[m->ticks.first + i]) *changed = m->ticks.first + i;
        p->values[m->ticks.first + i] = 0;
    }
    for (i = 0; m->has_reinit && i < m->states.size; ++i) {
        if (!isfinite(new_states[i]))
            return plant_fail_unfit(p, m->states.first + i, new_states[i]);
        if (states[i] != new_states[i]) *changed = m->states.first + i, *states_jumped = 1;
        states[i] = new_states[i];
    }
    for (i = 0; i < m->discretes.size; ++i) {
        if (differ(previous[i], discretes[i])) *changed = m->discretes.first + i;
        previous[i] = discretes[i];
    }
    return 0;
}

static int run_rounds(plant *p, int *states_jumped) {
    int count, changed = 0;
    for (count = 0; count < MAX_ROUNDS; ++count) {
        if (agree(p) || close_round(p, &changed, states_jumped)) return 1;
        if (!changed) return 0;
    }
    return fail_unsettled(p, changed);
}

static const double *first_ticks(const plant *p) {
    return p->times + 2 * (zoh_plant.relations.size - zoh_plant.n_crossings);
}

/* Count ticks, and do not add up intervals, so that no error gathers. */
static double next_tick(const plant *p, int ticker) {
    const double *first = first_ticks(p), *interval = first + zoh_plant.ticks.size;
    return first[ticker] + p->tick_counts[ticker] * interval[ticker];
}

static int start_tickers(plant *p) {
    const double *first = first_ticks(p), *interval = first + zoh_plant.ticks.size;
    double now = p->values[ZOH_TIME] - plant_time_slack(p);
    int i;
    for (i = 0; i < zoh_plant.ticks.size; ++i) {
        if (!(interval[i] > 0 && interval[i] < INFINITY) || isnan(first[i])) {
            return zoh_fail(p->instance, "sample(%g, %g) needs a positive interval.", first[i],
                            interval[i]);
        }
        p->tick_counts[i] = plant_max(0, ceil((now - first[i]) / interval[i]));
    }
    return 0;
}

static int raise_ticks(plant *p) {
    double now = p->values[ZOH_TIME] + plant_time_slack(p);
    int i;
    for (i = 0; i < zoh_plant.ticks.size; ++i) {
        if (next_tick(p, i) > now) continue;
        p->values[zoh_plant.ticks.first + i] = 1;
        p->tick_counts[i] += 1;
        if (next_tick(p, i) <= now) {
            return zoh_fail(p->instance, "a tick of sample() was missed: its interval is too "
                                         "short, or the host did not stop for it.");
        }
    }
    return 0;
}

static void plan_next_time(plant *p) {
    const plant_model *m = &zoh_plant;
    double now = p->values[ZOH_TIME] + plant_time_slack(p), next = INFINITY;
    int i;
    for (i = 0; i < m->relations.size - m->n_crossings; ++i) {
        if (p->times[i] > now && p->times[i] < next) next = p->times[i];
    }
    for (i = 0; i < m->ticks.size; ++i) {
        if (next_tick(p, i) < next) next = next_tick(p, i);
    }
    p->memory->next_time = next;
}

/* The event of initialisation, in which initial() is true. */
int plant_begin_events(plant *p) {
    const plant_model *m = &zoh_plant;
    int count, changed = 1, jumped;
    p->values[m->initial.first] = 1;
    p->memory->next_time = INFINITY;
    memset(p->values + m->relations.first, 0, (size_t)m->relations.size * sizeof(double));
    plant_copy(p->values + m->discretes.first, p->values + m->previous.first, m->discretes.size);
    /* The guesses of the loops' unknowns choose the branches that are tried first. */
    for (count = 0; changed && count < SPARE_PASSES; ++count) {
        if (pass(p, 0, &changed)) return 1;
    }
    return run_rounds(p, &jumped) || start_tickers(p);
}

/* Run the rounds, and watch for the rebound of each indicator that a jump turns round. */
static int run_watched_rounds(plant *p, int *states_jumped) {
    int i, n = zoh_plant.n_crossings;
    const double *now = p->values + zoh_plant.relations.first;
    double *before = p->before, *approach = p->before + n;
    plant_copy(before, now, n);
    if (plant_check_rebounds(p) || agree(p)) return 1;
    for (i = 0; i < n; ++i) approach[i] = before[i] != now[i] ? plant_approach(p, i) : 0;
    if (run_rounds(p, states_jumped)) return 1;
    for (i = 0; i < n; ++i) {
        if (before[i] == now[i] && !*states_jumped) continue;
        p->rebounds[i].time = p->values[ZOH_TIME];
        p->rebounds[i].is_due = *states_jumped && before[i] != now[i] && approach[i] != 0 &&
                                plant_approach(p, i) / approach[i] < 0;
    }
    return 0;
}

int plant_event(plant *p, int *states_jumped) {
    const plant_model *m = &zoh_plant;
    *states_jumped = 0;
    p->values[m->initial.first] = 0;
    p->memory->sliding = 0; /* if it still should, it soon begins again */
    if (!plant_has_events()) {
        return plant_solve(p, &m->loops, 1) ? plant_fail_unsolved(p, &m->loops) : plant_check(p);
    }
    if (m->ticks.size && (plant_evaluate(p, m->get_times, p->times) || raise_ticks(p))) return 1;
    if (m->has_reinit ? run_watched_rounds(p, states_jumped) : run_rounds(p, states_jumped))
        return 1;
    plan_next_time(p);
    return plant_check(p);
}
