/* What ends a run at an accepted point: a failed assertion, or events without end. */
#include "plant.h"

/* So many events in a row must cover at least this share of the run so far. */
#define BURST_EVENTS 5000
#define LEAST_BURST_SHARE 1e-5

#define FALLEN_THROUGH 1e-6

/* Return whether an assertion is newly violated. Log nothing. */
int plant_violation(plant *p) {
    int i;
    if (!zoh_plant.n_assertions) return 0;
    if (plant_call(p, zoh_plant.get_conditions, p->conditions)) return 1;
    for (i = 0; i < zoh_plant.n_assertions; ++i) {
        if (!p->conditions[i] && !p->warned[i]) return 1;
    }
    return 0;
}

static int check_assertions(plant *p) {
    int i;
    if (plant_evaluate(p, zoh_plant.get_conditions, p->conditions)) return 1;
    for (i = 0; i < zoh_plant.n_assertions; ++i) {
        const plant_assertion *assertion = &zoh_plant.assertion_list[i];
        if (p->conditions[i] || p->warned[i]) continue;
        if (!assertion->is_warning) return zoh_fail(p->instance, "%s", assertion->text);
        zoh_report(p->instance, ZOH_WARNING, "%s", assertion->text);
        p->warned[i] = 1;
    }
    return 0;
}

/* Return how fast an indicator that is at zero heads for its other side; 0 if it is elsewhere. */
double plant_approach(plant *p, int relation) {
    double speed;
    if (!(fabs(p->indicators[relation]) < FALLEN_THROUGH)) return 0;
    return plant_push(p, relation, p->mixed, &speed) ? 0 : speed;
}

/* A jump that turns an indicator round must take it back across zero. A ball that bounces ever
 * faster at last fails to. Unless the model then lays it to rest, no further event comes, and it
 * would fall through the floor without a word. */
int plant_check_rebounds(plant *p) {
    int i;
    for (i = 0; i < zoh_plant.n_crossings; ++i) {
        const plant_rebound *rebound = &p->rebounds[i];
        if (!rebound->is_due) continue;
        if (plant_evaluate(p, zoh_plant.get_indicators, p->indicators)) return 1;
        if (fabs(p->indicators[i]) < FALLEN_THROUGH) continue;
        if (plant_has_crossed(p, i)) continue;
        return zoh_fail(p->instance,
                        "the bounces at %s died away at t = %.6g (Zeno behaviour), and the model "
                        "does not say what follows. Give it a state of rest, or stop earlier.",
                        zoh_plant.relation_list[i].text, rebound->time);
    }
    return 0;
}

int plant_check(plant *p) {
    return (zoh_plant.n_assertions && check_assertions(p)) ||
           (zoh_plant.has_reinit && plant_check_rebounds(p));
}

/* Count an event of a run that is to go on until `horizon` at least. */
int plant_count_event(plant *p, double horizon) {
    plant_memory *memory = p->memory;
    double time = p->values[ZOH_TIME], run = horizon - p->instance->state->start_time;
    if (!memory->burst_events++) memory->burst_start = time;
    if (memory->burst_events < BURST_EVENTS) return 0;
    memory->burst_events = 0;
    if (time - memory->burst_start > LEAST_BURST_SHARE * run) return 0;
    return zoh_fail(p->instance,
                    "the model chatters: %s caused %d events within %.3g s. Give the "
                    "switch a hysteresis or a sample time, or smooth it with tanh.",
                    zoh_plant.relations.size ? zoh_plant.relation_list[memory->last_flipped].text
                                             : "sample()",
                    BURST_EVENTS, time - memory->burst_start);
}
