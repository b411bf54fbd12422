/* The model's equations at one instant, between events and at one. The functions that return
 * nothing run inside `omc_try`. */
#include "omc_plant.h"
#include "simulation/solver/nonlinearSystem.h"
#include "simulation/solver/stateset.h"
#include "simulation/solver/synchronous.h"

#define MOST_ROUNDS 1000

double omc_tolerance(const omc_plant *p) {
    double given = p->instance->state->tolerance;
    return (given > 0 ? given : 1e-9) * pow(10, p->memory->looseness);
}

/* OpenModelica's relations switch 1e-4 of this, relatively, past their threshold. That
 * holds for time too, so it must be small beside the host's step. */
double omc_hysteresis(const omc_plant *p) {
    return fmin(fmax(omc_tolerance(p), 1e-8), fmax(p->memory->span, 1e-11));
}

/* How far past an instant to look, to find a relation on time switched that switches there. */
double omc_slack(const omc_plant *p) { return 3e-4 * omc_hysteresis(p) * (fabs(omc_time(p)) + 1); }

double omc_next_tick(const omc_plant *p) {
    SIMULATION_INFO *info = p->data->simulationInfo;
    double next = INFINITY;
    int i;
    for (i = 0; i < p->data->modelData->nSamples; ++i) next = fmin(next, info->nextSampleTimes[i]);
    if (info->intvlTimers && listLen(info->intvlTimers)) {
        SYNC_TIMER *first = listNodeData(listFirstNode(info->intvlTimers));
        next = fmin(next, first->activationTime);
    }
    return next;
}

int omc_has_crossed(const omc_plant *p) {
    size_t count = (size_t)(zoh_omc_model.n_indicators + p->n_margins);
    if (p->n_margins != p->n_settled || omc_jump_is_due(p)) return 1;
    return memcmp(p->sides, p->settled, count * sizeof(double)) != 0;
}

/* Generated code calls these in place of OpenModelica's own, which give only a truth value. */
static modelica_boolean noted(modelica_boolean truth, double margin) {
    omc_plant *p = omc_running;
    if (p->margins && zoh_omc_model.n_indicators + p->n_margins < p->capacity) {
        p->sides[zoh_omc_model.n_indicators + p->n_margins] = truth;
        p->margins[p->n_margins++] = margin;
    }
    return truth;
}

#define RELATION(name)                                                                             \
    modelica_boolean zoh_##name(double a, double b, double a_size, double b_size,                  \
                                modelica_boolean held) {                                           \
        return noted(name(a, b, a_size, b_size, held), a - b);                                     \
    }
RELATION(LessZC)
RELATION(LessEqZC)
RELATION(GreaterZC)
RELATION(GreaterEqZC)

/* Start from the last solution: in an FMU, the runtime starts from memory that nothing has set.
 * Take the answer from the variables, as the simulator does: where the first guess is right
 * already, the solver returns an older one. */
int zoh_solve_nonlinear_system(DATA *data, threadData_t *thread, int number) {
    NONLINEAR_SYSTEM_DATA *loop = data->simulationInfo->nonlinearSystemData + number;
    size_t bytes = (size_t)loop->size * sizeof(double);
    int failed;
    if (loop->solved != NLS_FAILED) memcpy(loop->nlsxExtrapolation, loop->nlsxOld, bytes);
    memcpy(loop->nlsxOld, loop->nlsxExtrapolation, bytes);
    failed = solve_nonlinear_system(data, thread, number);
    if (!failed) loop->getIterationVars(data, loop->nlsx);
    return failed;
}

void omc_derivatives(omc_plant *p) { p->data->callback->functionODE(p->data, p->thread); }

void omc_evaluate(omc_plant *p) {
    omc_derivatives(p);
    p->data->callback->functionAlgebraics(p->data, p->thread);
}

/* An assertion may fail here, a hair past a limit, and hold again after the event. */
void omc_left_limit(omc_plant *p) {
    p->data->simulationInfo->noThrowAsserts = 1;
    omc_evaluate(p);
    p->data->simulationInfo->noThrowAsserts = 0;
    storePreValues(p->data);
}

/* Fill `sides`, and note the margins after `settled`. */
void omc_crossings(omc_plant *p) {
    if (p->histories) omc_delayed_values(p);
    p->data->callback->function_ZeroCrossingsEquations(p->data, p->thread);
    p->margins = p->sides + 2 * p->capacity;
    p->n_margins = 0;
    p->data->callback->function_ZeroCrossings(p->data, p->thread, p->sides);
    p->margins = NULL;
}

void omc_settle(omc_plant *p) {
    omc_crossings(p);
    memcpy(p->settled, p->sides, (size_t)p->capacity * sizeof(double));
    p->n_settled = p->n_margins;
}

void omc_select_states(omc_plant *p) {
    if (!p->data->modelData->nStateSets) return;
    omc_derivatives(p);
    p->must_restart |= stateSelection(p->data, p->thread, 1, 1);
}

static int fire_clocks(omc_plant *p) {
    modelica_boolean has_next;
    double next;
    return handleTimersFMI(p->data, p->thread, omc_time(p), &has_next, &next) != NO_TIMER_FIRED;
}

static int raise_samples(omc_plant *p) {
    SIMULATION_INFO *info = p->data->simulationInfo;
    int i, any = 0;
    for (i = 0; i < p->data->modelData->nSamples; ++i) {
        SAMPLE_INFO sample = p->data->modelData->samplesInfo[i];
        double *next = info->nextSampleTimes + i, count;
        info->samples[i] = *next <= omc_time(p) + 8 * DBL_EPSILON * fabs(*next);
        if (!info->samples[i]) continue;
        count = floor((*next - sample.start) / sample.interval + 0.5);
        *next = sample.start + (count + 1) * sample.interval; /* a running sum would drift */
        any = 1;
    }
    return any;
}

/* The `pre` values must be those of just before the event. */
void omc_event(omc_plant *p) {
    int rounds = 0, sampled;
    omc_pass_jumps(p);
    fire_clocks(p);
    do {
        if (++rounds > MOST_ROUNDS) throwStreamPrint(p->thread, "an event does not settle.");
        sampled = raise_samples(p);
        updateDiscreteSystem(p->data, p->thread);
        storePreValues(p->data);
        updateRelationsPre(p->data);
    } while (fire_clocks(p) | sampled);
    omc_select_states(p);
    omc_evaluate(p);
    p->data->callback->function_storeSpatialDistribution(p->data, p->thread);
    overwriteOldSimulationData(p->data);
    omc_settle(p);
    p->must_restart = 1;
}
