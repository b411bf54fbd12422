/* A communication step: integrate, look along each step for events, and handle them.
 *
 * The search has a stride of its own, as short as the indicators need. So it also finds a relation
 * that turns true and false again within one step of the integrator, or in a model with no states.
 */
#include "plant.h"

#define FIRST_STRIDE 1e-7 /* of the first step */
#define LEAST_STRIDE 1e-12
#define DITHERS 6
#define MOST_DITHER 5e-8 /* within what plant_roots.h forgives */

/* An indicator that rests at zero, as between two tanks that have levelled out, crosses it again
 * and again within the integrator's error. After a few such crossings that error counts as noise,
 * until the indicator moves clear. */
static void ignore_dither(plant *p, int relation, double margin) {
    double *noise = p->indicators + zoh_plant.relations.size + relation;
    double error = 10 * plant_tolerance(p) * noise[zoh_plant.n_crossings];
    if (margin > error) p->dithers[relation] = 0;
    if (p->dithers[relation] >= DITHERS) *noise = plant_max(*noise, fmin(error, MOST_DITHER));
}

/* Move to a time, and note how far each relation is from switching. Return 1 if an event is past.
 */
static int look(plant *p, double time, double *margins) {
    const plant_model *m = &zoh_plant;
    int i, past;
    if (plant_move_to(p, time) || plant_call(p, m->get_indicators, p->indicators)) return 1;
    past = plant_violation(p);
    for (i = 0; i < m->n_crossings; ++i) {
        margins[i] = p->values[m->relations.first + i] ? p->indicators[i] : -p->indicators[i];
        ignore_dither(p, i, margins[i]);
        if (plant_slides_along(p, i)) margins[i] = 0;
        past |= plant_has_crossed(p, i) && !plant_slides_along(p, i);
    }
    if (p->memory->sliding) {
        margins[p->memory->sliding - 1] = plant_sliding_margin(p);
        past |= margins[p->memory->sliding - 1] <= 0;
    }
    return past;
}

/* Return how likely a crossing is to hide between three looks: above 1, look closer. */
static double doubt(const plant *p, const double *first, const double *middle, const double *last) {
    const double *noise = p->indicators + zoh_plant.relations.size;
    double worst = 0;
    int i;
    for (i = 0; i < zoh_plant.n_crossings; ++i) {
        double bend = fabs(middle[i] - (first[i] + last[i]) / 2);
        double least = fmin(first[i], fmin(middle[i], last[i]));
        int leaves_zero = first[i] <= 1e-6 * middle[i] && middle[i] <= last[i];
        if (!(bend > 2 * noise[i] && bend < INFINITY)) continue;
        /* A margin that plainly changes sign hides nothing, however small it gets. */
        if (least < 0 || leaves_zero) least = 0.8 * fabs(last[i] - first[i]);
        worst = plant_max(worst, 4 * bend / least);
    }
    return worst;
}

/* Leave the plant at the first time in (early, late] at which an event is past. */
static void close_in(plant *p, double early, double late, double *margins) {
    double resolution = DBL_EPSILON * (late - early), middle = early + (late - early) / 2;
    while (middle > early && middle < late && late - early > resolution) {
        if (look(p, middle, margins)) {
            late = middle;
        } else {
            early = middle;
        }
        middle = early + (late - early) / 2;
    }
    plant_move_to(p, late);
}

/* Search the integrator's last step. Return 1 at its first event, or 0 at its end. */
static int search(plant *p, double time, double end) {
    int n = zoh_plant.n_crossings;
    double *first = p->margins, *middle = first + n, *last = middle + n;
    double *stride = &p->memory->stride;
    double least = LEAST_STRIDE * (end - time) + 8 * DBL_EPSILON * plant_max(fabs(time), fabs(end));
    if (*stride == 0) *stride = FIRST_STRIDE * (end - time);
    do {
        double length = fmin(plant_max(*stride, least), end - time), half = time + length / 2;
        double next = length == end - time ? end : time + length, risk;
        int past_at_half = look(p, half, middle), past = look(p, next, last);
        risk = doubt(p, first, middle, last);
        if (risk > 1 && length > least) {
            *stride = length / 2;
            continue;
        }
        if (past_at_half || past) {
            close_in(p, past_at_half ? time : half, past_at_half ? half : next, last);
            return 1;
        }
        if (risk < 0.25) *stride = plant_max(*stride, 2 * length);
        plant_copy(first, last, n);
        time = next;
    } while (time < end);
    return 0;
}

/* Integrate until `stop`, or until an event is found before. */
static int integrate(plant *p, double stop, int *found) {
    int watched = zoh_plant.n_crossings || zoh_plant.n_assertions;
    plant_restart(p);
    *found = 0;
    if (watched) look(p, p->values[ZOH_TIME], p->margins);
    while (p->values[ZOH_TIME] < stop) {
        double from = p->values[ZOH_TIME];
        if (plant_advance(p, stop)) return 1;
        if (!watched) continue;
        *found = search(p, from, p->values[ZOH_TIME]);
        if (p->memory->sliding) plant_note_sliding(p, p->values[ZOH_TIME] - from);
        if (*found) return 0;
        if (plant_check(p)) return 1;
    }
    return 0;
}

int plant_step(plant *p, double end) {
    plant_memory *memory = p->memory;
    int found, jumped;
    if (plant_refresh(p, 0)) return 1;
    p->instance->state->fresh = FRESH_SOLUTION;
    do {
        if (integrate(p, memory->next_time < end ? memory->next_time : end, &found)) return 1;
        if (!found && memory->next_time > p->values[ZOH_TIME] + plant_time_slack(p)) continue;
        if (found ? plant_crossing(p, end) : plant_event(p, &jumped)) return 1;
        if (plant_count_event(p, end)) return 1;
    } while (p->values[ZOH_TIME] < end);
    return 0;
}
