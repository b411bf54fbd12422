/* Which method integrates, and whether it gets anywhere.
 *
 * Now and then the other method has a trial of a few steps, and the one that covers more time for
 * its cost stays. That finds stiffness, and also where a stiff method does no good. Costs are
 * counted and not timed, so that a run is repeatable.
 */
#include "plant.h"

#define WINDOW 12        /* attempts over which a method's speed is measured */
#define MOST_PATIENCE 64 /* windows between two trials */

#define MOST_STALLED 2000 /* attempts in a row that are too short to move the time */
#define REVIEW 100000     /* attempts after which progress is reviewed */
#define MOST_STEPS 1e9    /* that one communication step may need */
#define MOST_ROUGH_STEPS 1e8 /* that the run may need, where many of them are rejected */

static void switch_method(plant_pace *pace) {
    pace->stiff = !pace->stiff;
    pace->last_error = 1;
    pace->last_rejected = 0;
}

static plant_verdict compare_methods(plant_pace *pace) {
    double speed = pace->advance / (pace->stiff ? zoh_plant.stiff_cost : 1);
    int unbeatable = !pace->stiff && pace->whole == WINDOW;
    pace->attempts = pace->whole = 0;
    pace->advance = 0;
    if (pace->on_trial) {
        pace->on_trial = 0;
        if (speed > pace->rival_speed) {
            pace->patience = 1;
            return PACE_KEEP;
        }
        if (pace->patience < MOST_PATIENCE) pace->patience = 2 * pace->patience + 2;
        pace->step = pace->rival_step;
    } else {
        if (unbeatable || pace->windows++ < pace->patience) return PACE_KEEP;
        pace->windows = 0;
        pace->on_trial = 1;
        pace->rival_speed = speed;
        pace->rival_step = pace->step;
    }
    switch_method(pace);
    return PACE_SWITCHED;
}

static int is_crawling(plant *p, double span) {
    plant_pace *pace = &p->memory->pace;
    double run = p->values[ZOH_TIME] + span - p->instance->state->start_time;
    double mean_step = pace->progress / REVIEW;
    int rough = pace->rejected > REVIEW / 10;
    pace->tried = pace->rejected = 0;
    pace->progress = 0;
    return mean_step * MOST_STEPS < span || (rough && mean_step * MOST_ROUGH_STEPS < run);
}

/* Take note of one attempt at a step, with `span` still to go before it. */
plant_verdict plant_judge(plant *p, double length, int accepted, double span) {
    plant_pace *pace = &p->memory->pace;
    if (accepted) {
        pace->advance += length;
        pace->progress += length;
        pace->whole += length == span;
    } else {
        ++pace->rejected;
    }
    pace->stalled = length < 4 * DBL_EPSILON * fabs(p->values[ZOH_TIME]) ? pace->stalled + 1 : 0;
    if (pace->stalled > MOST_STALLED || pace->step < 1e-200) return PACE_STALLED;
    if (++pace->tried == REVIEW && is_crawling(p, span)) return PACE_CRAWLING;
    return ++pace->attempts == WINDOW ? compare_methods(pace) : PACE_KEEP;
}
