/* delay(), from a history of quartic pieces that are as short as the tolerance needs.
 *
 * OpenModelica's own draws straight lines between the points that a host happens to visit. Where
 * the signal jumps, the delayed signal keeps to the near side until an event lets it pass.
 */
#include "omc_plant.h"

#define POINTS 5
#define DEEPEST 12

typedef struct {
    double from, to, values[POINTS];
    int jumps; /* at `from` */
} piece;

struct omc_history {
    piece *pieces, draft;
    int count, room;
    int first;      /* the piece with the last jump that has been passed */
    int next_jump;  /* the next piece that begins with one, or 0 */
    double delay, longest, size;
};

omc_history *omc_new_histories(int count) {
    return count ? calloc((size_t)count, sizeof(omc_history)) : NULL;
}

static int n_histories(const omc_plant *p) { return p->data->modelData->nDelayExpressions; }

void omc_free_histories(omc_plant *p) {
    int i;
    for (i = 0; i < n_histories(p); ++i) free(p->histories[i].pieces);
    free(p->histories);
}

static double interpolated(const piece *at, double time) {
    double share = at->to > at->from ? (time - at->from) / (at->to - at->from) : 0;
    double x = (POINTS - 1) * fmin(fmax(share, 0), 1), table[POINTS];
    int i, j;
    memcpy(table, at->values, sizeof table);
    for (j = 1; j < POINTS; ++j) { /* Neville's scheme, which keeps a constant exact */
        for (i = 0; i + j < POINTS; ++i) table[i] += (x - i) / j * (table[i + 1] - table[i]);
    }
    return table[0];
}

double zoh_delayImpl(DATA *data, threadData_t *thread, int number, double value, double delay,
                     double longest) {
    const omc_history *h = omc_running->histories + number;
    double now = data->localData[0]->timeValue, then = now - delay;
    int low = h->first, high = (h->next_jump ? h->next_jump : h->count) - 1;
    if (delay < 0) throwStreamPrint(thread, "the time of a delay() is negative: %g.", delay);
    if (!h->count || delay == 0) return value;
    if (!h->next_jump && then > h->pieces[high].to) { /* the step is longer than the delay */
        const piece *last = h->pieces + high;
        double known = last->values[POINTS - 1];
        return known + (value - known) * (then - last->to) / (now - last->to);
    }
    while (low < high) {
        int middle = (low + high) / 2;
        if (h->pieces[middle].to < then) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return interpolated(h->pieces + low, then);
}

static void append(omc_history *h) {
    if (h->count == h->room) {
        int old = 0;
        while (old + 1 < (h->next_jump ? h->next_jump : h->count) &&
               h->pieces[old].to < h->draft.from - 2 * h->longest) {
            ++old;
        }
        if (old) memmove(h->pieces, h->pieces + old, (size_t)(h->count - old) * sizeof(piece));
        h->count -= old;
        h->first = h->first > old ? h->first - old : 0;
        if (h->next_jump) h->next_jump -= old;
        h->room = 2 * h->count + 16;
        if (!(h->pieces = realloc(h->pieces, (size_t)h->room * sizeof(piece)))) abort();
    }
    if (h->count) {
        double jump = h->draft.values[0] - h->pieces[h->count - 1].values[POINTS - 1];
        h->draft.jumps = fabs(jump) > 1e-7 * h->size;
        if (h->draft.jumps && !h->next_jump) h->next_jump = h->count;
    }
    h->pieces[h->count++] = h->draft;
}

void zoh_storeDelayedExpression(DATA *data, threadData_t *thread, int number, double value,
                                double delay, double longest) {
    omc_history *h = omc_running->histories + number;
    int i;
    h->delay = delay;
    h->longest = fmax(h->longest, fmax(delay, longest));
    h->size = fmax(h->size, fabs(value));
    if (omc_running->sample_number >= 0) h->draft.values[omc_running->sample_number] = value;
    if (h->count) return;
    h->draft.from = h->draft.to = data->localData[0]->timeValue; /* the value before the start */
    for (i = 0; i < POINTS; ++i) h->draft.values[i] = value;
    append(h);
}

double zoh_delayZeroCrossing(DATA *data, threadData_t *thread, unsigned number, unsigned relation,
                             double delay) {
    return 1;
}

void omc_delayed_values(omc_plant *p) {
    p->data->simulationInfo->noThrowAsserts = 1;
    omc_evaluate(p);
    p->data->simulationInfo->noThrowAsserts = 0;
    p->data->callback->function_storeDelayed(p->data, p->thread);
}

double omc_shortest_delay(const omc_plant *p) {
    double shortest = INFINITY;
    int i;
    for (i = 0; i < n_histories(p); ++i) {
        if (p->histories[i].delay > 0) shortest = fmin(shortest, p->histories[i].delay);
    }
    return shortest;
}

static int is_due(const omc_plant *p, const omc_history *h) {
    double then = p->data->localData[0]->timeValue - h->delay;
    return h->next_jump && then >= h->pieces[h->next_jump].from;
}

int omc_jump_is_due(const omc_plant *p) {
    int i;
    for (i = 0; i < n_histories(p); ++i) {
        if (is_due(p, p->histories + i)) return 1;
    }
    return 0;
}

void omc_pass_jumps(omc_plant *p) {
    omc_history *h;
    int i;
    for (i = 0; i < n_histories(p); ++i) {
        for (h = p->histories + i; is_due(p, h);) {
            h->first = h->next_jump;
            do ++h->next_jump;
            while (h->next_jump < h->count && !h->pieces[h->next_jump].jumps);
            if (h->next_jump == h->count) h->next_jump = 0;
        }
    }
}

/* The fourth difference bounds the error of a cubic, and the quartic is better still. */
static int is_smooth(const omc_plant *p, const omc_history *h) {
    const double *y = h->draft.values;
    double difference = y[0] - 4 * y[1] + 6 * y[2] - 4 * y[3] + y[4];
    return !(fabs(difference) > 1e3 * omc_tolerance(p) * h->size);
}

/* Add a part of the integrator's last step to the histories. */
int omc_remember(omc_plant *p, double from, double to, int depth) {
    int i, smooth = 1, failed = 0;
    for (i = 0; i < POINTS && !failed; ++i) {
        omc_move_to(p, i == POINTS - 1 ? to : from + (to - from) * i / (POINTS - 1));
        p->sample_number = i;
        failed = omc_must(p, omc_delayed_values);
    }
    p->sample_number = -1;
    if (failed) return 1;
    for (i = 0; i < n_histories(p); ++i) smooth &= is_smooth(p, p->histories + i);
    if (!smooth && depth < DEEPEST) {
        double cut = from + 0.45 * (to - from); /* not a half, lest a period hide from all */
        return omc_remember(p, from, cut, depth + 1) || omc_remember(p, cut, to, depth + 1);
    }
    for (i = 0; i < n_histories(p); ++i) {
        p->histories[i].draft.from = from;
        p->histories[i].draft.to = to;
        append(p->histories + i);
    }
    return 0;
}
