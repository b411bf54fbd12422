/* Which method integrates, and whether it gets anywhere.
 *
 * Now and then another method has a trial of a few steps, and the one that covers more time for
 * its cost stays. That finds stiffness, and also where a stiff method does no good. Costs are
 * counted and not timed, so that a run is repeatable.
 */
#include "plant.h"

#define WINDOW 12        /* attempts over which a method's speed is measured */
#define MOST_PATIENCE 64 /* windows between two trials */

#define MOST_STALLED 2000    /* attempts in a row that are too short to move the time */
#define REVIEW 100000        /* attempts after which progress is reviewed */
#define MOST_STEPS 1e9       /* that one communication step may need */
#define MOST_ROUGH_STEPS 1e7 /* that the run may need, where many of them are rejected */

static double cost(int method) {
    /* The steep method is the less accurate, so it must win clearly. */
    if (method == METHOD_STEEP) return 2 * zoh_plant.stiff_cost;
    return method == METHOD_STIFF ? zoh_plant.stiff_cost : 1;
}

static int challenger(plant_pace *pace) {
    int turn = ++pace->trials % 2;
    if (pace->method == METHOD_STEEP) return turn ? METHOD_STIFF : METHOD_EXPLICIT;
    if (!turn) return METHOD_STEEP;
    return pace->method == METHOD_STIFF ? METHOD_EXPLICIT : METHOD_STIFF;
}

static plant_verdict compare_methods(plant *p) {
    plant_pace *pace = &p->memory->pace;
    plant_tally window = pace->window;
    double speed = window.advance / cost(pace->method);
    memset(&pace->window, 0, sizeof pace->window);
    if (pace->on_trial) {
        /* The longer one method has lasted, the more time another gets to find its stride. */
        if (speed <= pace->rival_speed && pace->on_trial++ <= pace->patience / 16) return PACE_KEEP;
        pace->on_trial = 0;
        if (speed > pace->rival_speed) {
            pace->patience = 1;
            return PACE_KEEP;
        }
        if (pace->method == METHOD_STEEP) plant_forget_slopes(p);
        if (pace->patience < MOST_PATIENCE) pace->patience = 2 * pace->patience + 2;
        pace->method = pace->rival;
        pace->step = pace->rival_step;
    } else {
        int unbeatable = pace->method == METHOD_EXPLICIT && window.arrived == WINDOW;
        /* A costly trial must wait the longer, to stay a small share of the work. */
        double wait = (pace->patience + 0.5) * zoh_plant.stiff_cost / cost(pace->method);
        if (unbeatable || ++pace->windows < wait) return PACE_KEEP;
        pace->windows = 0;
        pace->on_trial = 1;
        pace->rival = pace->method;
        pace->rival_speed = speed;
        pace->rival_step = pace->step;
        pace->method = challenger(pace);
    }
    pace->last_error = 1;
    pace->last_rejected = 0;
    return PACE_SWITCHED;
}

static int is_crawling(plant *p, double span) {
    plant_tally *review = &p->memory->pace.review;
    double run = p->values[ZOH_TIME] + span - p->instance->state->start_time;
    double mean_step = review->advance / REVIEW;
    int rough = review->rejected > REVIEW / 20 && review->arrived < REVIEW / 100;
    memset(review, 0, sizeof *review);
    return mean_step * MOST_STEPS < span || (rough && mean_step * MOST_ROUGH_STEPS < run);
}

static int count(plant_tally *tally, double length, int accepted, double span) {
    tally->rejected += !accepted;
    tally->arrived += accepted && length == span;
    if (accepted) tally->advance += length;
    return ++tally->attempts;
}

/* Take note of one attempt at a step, with `span` still to go before it. */
plant_verdict plant_judge(plant *p, double length, int accepted, double span) {
    plant_pace *pace = &p->memory->pace;
    pace->stalled = length < 4 * DBL_EPSILON * fabs(p->values[ZOH_TIME]) ? pace->stalled + 1 : 0;
    if (pace->stalled > MOST_STALLED || pace->step < 1e-200) return PACE_STALLED;
    if (count(&pace->review, length, accepted, span) == REVIEW && is_crawling(p, span)) {
        return PACE_CRAWLING;
    }
    return count(&pace->window, length, accepted, span) == WINDOW ? compare_methods(p) : PACE_KEEP;
}
