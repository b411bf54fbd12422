/* Sliding along a switch that both of its sides push the states back to.
 *
 * Such a switch would chatter without end, as a pump that stops on an empty tank which is still
 * fed. The limit of that is Filippov's solution: the mix of the two sides' derivatives that keeps
 * the indicator at zero. It is found for one switch at a time, and only for one with no memory.
 */
#include "plant.h"

#define AT_ONCE 1e-7    /* the share of the run within which a switch must come back */
#define NOTABLE 1e-5    /* the share of the run that is worth a warning */
#define ON_SURFACE 1e-6 /* how far from zero its indicator may be */

/* A side is one set of values of all relations and discrete variables. */
int plant_side_size(void) {
    return zoh_plant.previous.first + zoh_plant.previous.size - zoh_plant.relations.first;
}

static double *present_side(const plant *p) { return p->values + zoh_plant.relations.first; }

static int change_sides(plant *p) {
    double *present = present_side(p);
    int i, size = plant_side_size();
    for (i = 0; i < size; ++i) {
        double value = present[i];
        present[i] = p->other_side[i];
        p->other_side[i] = value;
    }
    return plant_solve(p, &zoh_plant.loops, 0);
}

/* Find the derivatives on the present side, and how fast they push towards the switch. */
int plant_push(plant *p, int relation, double *derivatives, double *speed) {
    const plant_model *m = &zoh_plant;
    double *tangents = p->instance->tangents;
    if (plant_call(p, m->get_derivatives, derivatives)) return 1;
    memset(tangents, 0, (size_t)m->outputs.first * sizeof(double));
    tangents[ZOH_TIME] = 1;
    plant_copy(tangents + m->states.first, derivatives, m->states.size);
    if (plant_solve_tangent(p, &m->loops) ||
        plant_call(p, m->get_tangents, tangents + m->outputs.first)) {
        return 1;
    }
    *speed = tangents[m->locals.first + m->locals.size + relation];
    if (present_side(p)[relation]) *speed = -*speed;
    return 0;
}

/* Find the mixed derivatives, and the weaker push: the sliding ends where that turns negative. */
static int mix(plant *p, int relation, double *derivatives, double *weaker) {
    double here, there = 0, *other = p->updates;
    int i, failed;
    if (plant_push(p, relation, derivatives, &here)) return 1;
    failed = change_sides(p) || plant_push(p, relation, other, &there);
    if (change_sides(p) || failed || isnan(here + there)) return 1;
    *weaker = fmin(here, there);
    for (i = 0; here != 0 && i < zoh_plant.states.size; ++i) {
        derivatives[i] += here / (here + there) * (other[i] - derivatives[i]);
    }
    return 0;
}

int plant_slide(plant *p, double *derivatives) {
    double weaker;
    return mix(p, p->memory->sliding - 1, derivatives, &weaker);
}

/* Tell whether a relation switches along with the one that slides, and is at its switch too. */
int plant_slides_along(const plant *p, int relation) {
    return p->memory->sliding && present_side(p)[relation] != p->other_side[relation] &&
           fabs(p->indicators[relation]) < ON_SURFACE;
}

/* Return how far the sliding is from its end, or a number that is not positive. */
double plant_sliding_margin(plant *p) {
    double weaker;
    return mix(p, p->memory->sliding - 1, p->mixed, &weaker) ? -1 : weaker;
}

static int can_slide(plant *p, int relation) {
    double weaker;
    return present_side(p)[relation] != p->other_side[relation] &&
           !plant_call(p, zoh_plant.get_indicators, p->indicators) &&
           fabs(p->indicators[relation]) < ON_SURFACE && !mix(p, relation, p->mixed, &weaker) &&
           weaker > 0;
}

/* Warn once, when the sliding has lasted long enough to be more than rounding. */
void plant_note_sliding(plant *p, double duration) {
    plant_memory *memory = p->memory;
    memory->time_slid += duration;
    if (memory->warned_of_sliding ||
        memory->time_slid < NOTABLE * (p->values[ZOH_TIME] - p->instance->state->start_time)) {
        return;
    }
    memory->warned_of_sliding = 1;
    zoh_report(p->instance, ZOH_WARNING,
               "since t = %.9g, %s would switch without end. The states "
               "follow the mean of its two sides, but variables that jump with it show one side.",
               memory->last_crossing, zoh_plant.relation_list[memory->sliding - 1].text);
}

/* Handle an event that the search found. If it undoes the last one at once, begin to slide. */
int plant_crossing(plant *p, double horizon) {
    size_t bytes = (size_t)plant_side_size() * sizeof(double);
    double since = p->values[ZOH_TIME] - p->memory->last_crossing;
    int i, jumped, undone;
    memcpy(p->side_before, present_side(p), bytes);
    if (plant_event(p, &jumped)) return 1;
    for (i = 0; i < zoh_plant.n_crossings; ++i)
        p->dithers[i] += p->side_before[i] != present_side(p)[i];
    undone = !jumped && since <= AT_ONCE * (horizon - p->instance->state->start_time) &&
             !memcmp(p->other_side, present_side(p), bytes);
    memcpy(p->other_side, p->side_before, bytes);
    p->memory->last_crossing = jumped ? -INFINITY : p->values[ZOH_TIME];
    for (i = 0; undone && !p->memory->sliding && i < zoh_plant.n_crossings; ++i) {
        if (can_slide(p, i)) p->memory->sliding = i + 1;
    }
    if (p->memory->sliding) memset(p->dithers, 0, (size_t)zoh_plant.n_crossings * sizeof(double));
    return 0;
}
