/* A communication step: integrate, search each step of the integrator for events, handle them.
 *
 * The search has a stride of its own, as short as the bends in the relations' margins need. So it
 * finds a relation that turns true and false again within one step, or in a model with no states.
 */
#include "omc_plant.h"

#define FIRST_STRIDE 1e-7
#define LEAST_STRIDE 1e-9
#define BURST_EVENTS 100
#define BURST_SHARE 1e-5  /* of the host's step, within which that many events are chatter */
#define CHATTER_SHARE 2e-4 /* of the host's step, between two events while it lasts */
#define STEPS_A_CHECK 4 /* of the assertions, between two samples */
#define MOST_KEPT_STATES 30

/* Move to a time, and copy the margins. Return whether an event is past. */
static int look(omc_plant *p, double time, double *margins) {
    omc_move_to(p, time);
    if (omc_try(p, omc_crossings)) return 1; /* beyond an event, the held branch may fail */
    memcpy(margins, p->sides + 2 * p->capacity, (size_t)p->n_margins * sizeof(double));
    return omc_has_crossed(p);
}

/* Return how likely a crossing is to hide between three looks: above 1, look closer. */
static double doubt(const omc_plant *p, const double *a, const double *b, const double *c) {
    double worst = 0;
    int i;
    for (i = 0; i < p->n_settled; ++i) {
        double bend = fabs(b[i] - (a[i] + c[i]) / 2), room = fmin(fabs(a[i]), fabs(b[i]));
        int monotone = (b[i] - a[i]) * (c[i] - b[i]) >= 0;
        room = fmax(fmin(room, fabs(c[i])), monotone ? fabs(c[i] - a[i]) : 0);
        if (bend < INFINITY) worst = fmax(worst, 4 * bend / (room + 100 * omc_hysteresis(p)));
    }
    return worst;
}

/* Return the first time in (from, to] at which an event is past, or infinity. */
static double search(omc_plant *p, double from, double to) {
    double *first = p->sides + 3 * p->capacity, *middle = first + p->capacity;
    double *last = middle + p->capacity, *stride = &p->memory->stride;
    double least = LEAST_STRIDE * (to - from) + 8 * DBL_EPSILON * fmax(fabs(from), fabs(to));
    if (*stride == 0) *stride = FIRST_STRIDE * (to - from);
    look(p, from, first);
    while (from < to) {
        double length = fmin(fmax(*stride, least), to - from), half = from + length / 2;
        double next = length == to - from ? to : from + length;
        int past_at_half = look(p, half, middle), past = look(p, next, last);
        double risk = doubt(p, first, middle, last);
        if (risk > 1 && length > least) {
            *stride = length / 2;
        } else if (past_at_half || past) {
            double early = past_at_half ? from : half, late = past_at_half ? half : next;
            while (late - early > 4 * DBL_EPSILON * fmax(fabs(late), length)) {
                half = early + (late - early) / 2;
                *(look(p, half, middle) ? &late : &early) = half;
            }
            return late;
        } else {
            if (risk < 0.25) *stride = fmax(*stride, 2 * length);
            memcpy(first, last, (size_t)p->n_settled * sizeof(double));
            from = next;
        }
    }
    return INFINITY;
}

/* Where events pile up, go on in short steps, and handle them at the end of each. */
static void count_event(omc_plant *p, double span) {
    omc_memory *m = p->memory;
    double now = omc_time(p), pause = CHATTER_SHARE * span;
    int lasts = m->burst_events >= BURST_EVENTS && now <= m->quiet_until + 3 * pause;
    if (!lasts && now - m->burst_start > BURST_SHARE * span) {
        m->burst_start = now;
        m->burst_events = 0;
    }
    if (!lasts && ++m->burst_events < BURST_EVENTS) return;
    m->quiet_until = now + pause;
    if (m->warned_of_chatter++) return;
    zoh_report(p->instance, ZOH_WARNING,
               "events pile up here, so they are handled every %.3g s, and the result is rough. "
               "Give the switch a hysteresis or a smooth characteristic.",
               pause);
}

/* Integrate until `stop`, or until an event is found before. */
static int integrate(omc_plant *p, double stop, double span, int *found) {
    int watched = omc_time(p) >= p->memory->quiet_until && (zoh_omc_model.n_indicators || p->histories);
    int steps = 0;
    while (!*found && omc_time(p) < stop) {
        double from = omc_time(p), to, event = INFINITY;
        if (omc_advance(p, stop, span)) return 1;
        to = omc_time(p);
        if (watched) event = search(p, from, to);
        *found = event <= to;
        to = fmin(to, event);
        if (p->histories && omc_remember(p, from, to, 0)) return 1;
        if (watched || p->histories) omc_move_to(p, to);
        if (p->data->modelData->nStateSets && omc_must(p, omc_select_states)) return 1;
        if (!*found && ++steps % STEPS_A_CHECK == 0 && omc_must(p, omc_evaluate)) return 1;
    }
    return 0;
}

/* A relation on time that switches at this very instant does so now, and not a hair later. */
static int switches_here(omc_plant *p) {
    double ahead = p->memory->ahead;
    if (!zoh_omc_model.n_indicators && !p->histories) return 0;
    p->memory->ahead = omc_time(p) + omc_slack(p);
    omc_set_time(p, omc_time(p));
    if (!omc_try(p, omc_crossings) && omc_has_crossed(p)) return 1;
    p->memory->ahead = ahead;
    omc_set_time(p, omc_time(p));
    return 0;
}

static void arrive(omc_plant *p) {
    omc_evaluate(p);
    p->data->callback->function_storeSpatialDistribution(p->data, p->thread);
    storePreValues(p->data);
    overwriteOldSimulationData(p->data);
}

int omc_step(omc_plant *p, double end) {
    double span = end - omc_time(p), looseness = p->memory->looseness;
    p->memory->span = span;
    /* A fresh start costs a small model little, and then a saved state changes nothing. */
    p->must_restart |= zoh_omc_model.n_states <= MOST_KEPT_STATES;
    while (omc_time(p) < end && !p->instance->state->ended) {
        double tick = omc_next_tick(p), rounding = 8 * DBL_EPSILON * fabs(end);
        double stop = tick < end - rounding ? tick : end;
        int found = 0;
        if (omc_time(p) < p->memory->quiet_until) stop = fmin(stop, p->memory->quiet_until);
        if (integrate(p, stop, span, &found)) return 1;
        found = found || switches_here(p);
        if (found) count_event(p, span);
        if (found || tick <= omc_time(p) + rounding) {
            if (omc_must(p, omc_left_limit) || omc_must(p, omc_event)) return 1;
        } else if (omc_must(p, arrive)) {
            return 1;
        }
    }
    if (p->memory->looseness > looseness && omc_tolerance(p) > 2e-6) {
        zoh_report(p->instance, ZOH_WARNING, "the integrator goes on with a tolerance of only %g.",
                   omc_tolerance(p));
    }
    return 0;
}
