/* The plant as the body of an FMU, for co-simulation and model exchange. */
#include "omc_plant.h"
#include "simulation/solver/initialization/initialization.h"

#define MARGINS_A_CROSSING 8

static size_t memory_size(void) {
    return sizeof(omc_memory) + (size_t)zoh_omc_model.n_saved * sizeof(double);
}

static size_t work_size(void) { return sizeof(omc_plant); }

static void prepare(zoh_instance *instance) {
    *(omc_plant *)instance->work = (omc_plant){.instance = instance, .memory = instance->memory};
}

static void release(zoh_instance *instance) { omc_release(instance->work); }

static void solve_start(omc_plant *p) {
    if (initialization(p->data, p->thread, "", "", omc_time(p))) {
        throwStreamPrint(p->thread, "the initial equations have no solution that can be found.");
    }
}

static void publish_states(omc_plant *p) {
    memcpy(p->instance->values + zoh_omc_model.first_state, omc_states(p),
           (size_t)zoh_omc_model.n_states * sizeof(double));
}

/* Each start has an instance of its own, so that one with other values leaves no trace. */
static int initialise(omc_plant *p) {
    SIMULATION_INFO *info;
    if (omc_instantiate(p)) return 1;
    *p->memory = (omc_memory){
        .ahead = -INFINITY, .span = 1, .burst_start = -INFINITY, .quiet_until = -INFINITY};
    info = p->data->simulationInfo;
    info->startTime = p->instance->state->start_time;
    info->stopTime = DBL_MAX;
    info->tolerance = omc_tolerance(p);
    info->stepSize = 0; /* with these two, it keeps no list of solutions to extrapolate from */
    info->currentContext = CONTEXT_UNKNOWN;
    omc_set_time(p, info->startTime);
    omc_write(p, 1, zoh_omc_model.first_state);
    setStartValues(p->component);
    if (omc_must(p, solve_start)) return 1;
    p->component->state = model_state_me_continuous_time_mode;
    p->capacity = (1 + MARGINS_A_CROSSING) * zoh_omc_model.n_indicators + 1;
    if (!(p->sides = calloc(6 * (size_t)p->capacity, sizeof(double)))) abort();
    p->settled = p->sides + p->capacity;
    storePreValues(p->data);
    publish_states(p);
    return omc_must(p, omc_settle);
}

static void take_from_host(omc_plant *p) {
    omc_write(p, zoh_omc_model.first_input, zoh_omc_model.first_state);
    if (p->instance->state->co_simulation) return;
    omc_set_time(p, omc_time(p));
    memcpy(omc_states(p), p->instance->values + zoh_omc_model.first_state,
           (size_t)zoh_omc_model.n_states * sizeof(double));
}

/* Bring the equations and, in co-simulation, the events up to date with what the host has set. */
static int update(omc_plant *p) {
    zoh_state *state = p->instance->state;
    if (state->fresh) return 0;
    if (state->mode == ZOH_INITIALISING) {
        if (initialise(p)) return 1;
    } else if (!p->sides) {
        return 1;
    } else if (state->mode & ZOH_RUNNING) {
        take_from_host(p);
        if (state->co_simulation && omc_must(p, omc_event)) return 1;
        if (!state->co_simulation && omc_try(p, omc_evaluate)) {
            zoh_report(p->instance, ZOH_DISCARD, "%s", p->message);
            return 1;
        }
    }
    state->fresh = 1;
    return 0;
}

static int start(zoh_instance *instance) {
    omc_plant *p = instance->work;
    return update(p) || (instance->state->co_simulation && omc_must(p, omc_event));
}

static int refresh(zoh_instance *instance, const zoh_variable *variable) {
    omc_plant *p = instance->work;
    double *value = instance->values + variable->slot;
    if (variable->slot == ZOH_TIME) return 0;
    if (variable->kind == ZOH_STATE && instance->state->mode & ZOH_EXCHANGING) return 0;
    if (update(p)) return 1;
    *value = omc_read(p, variable->slot);
    if (isfinite(*value) || !(instance->state->mode & ZOH_RUNNING)) return 0;
    return zoh_fail(instance, "%s is %s. Look in its equations for a division by zero.",
                    variable->name, isnan(*value) ? "not a number (NaN)" : "infinite");
}

static int step(zoh_instance *instance, double end) {
    return update(instance->work) || omc_step(instance->work, end);
}

static int save(zoh_instance *instance) {
    omc_plant *p = instance->work;
    if (!zoh_omc_model.n_saved) return zoh_fail(instance, "this FMU cannot save its state.");
    return p->sides && omc_copy_state(p, 1);
}

static int restore(zoh_instance *instance) {
    omc_plant *p = instance->work;
    omc_memory kept = *p->memory;
    double time = omc_time(p);
    if (instance->state->mode & (ZOH_INSTANTIATED | ZOH_INITIALISING)) {
        instance->state->fresh = 0;
        return 0;
    }
    if (!p->sides && initialise(p)) return 1;
    *p->memory = kept;
    instance->values[ZOH_TIME] = time;
    if (omc_copy_state(p, 0)) return 1;
    if (instance->state->fresh) publish_states(p);
    return 0;
}

static int get_derivatives(zoh_instance *instance, double *derivatives) {
    omc_plant *p = instance->work;
    int n = zoh_omc_model.n_states;
    if (update(p)) return 1;
    memcpy(derivatives, omc_states(p) + n, (size_t)n * sizeof(double));
    return 0;
}

static int get_indicators(zoh_instance *instance, double *indicators) {
    omc_plant *p = instance->work;
    if (!p->sides && update(p)) return 1;
    take_from_host(p);
    if (omc_must(p, omc_crossings)) return 1;
    memcpy(indicators, p->sides, (size_t)zoh_omc_model.n_indicators * sizeof(double));
    return 0;
}

static int get_nominals(zoh_instance *instance, double *nominals) {
    omc_plant *p = instance->work;
    int i;
    for (i = 0; i < zoh_omc_model.n_states; ++i) nominals[i] = p->sides ? omc_nominal(p, i) : 1;
    return 0;
}

static int event(zoh_instance *instance, int *states_jumped, double *next_time) {
    omc_plant *p = instance->work;
    take_from_host(p);
    if (omc_must(p, omc_event)) return 1;
    publish_states(p);
    instance->state->fresh = *states_jumped = 1;
    *next_time = omc_next_tick(p);
    return 0;
}

static int accept_step(zoh_instance *instance, int *event_is_due) {
    omc_plant *p = instance->work;
    take_from_host(p);
    if (omc_must(p, omc_left_limit) || omc_must(p, omc_crossings)) return 1;
    /* An event may choose other states. */
    *event_is_due = omc_has_crossed(p) || p->data->modelData->nStateSets;
    return !*event_is_due && omc_must(p, omc_evaluate);
}

static const zoh_exchange_t exchange = {get_derivatives, get_indicators, get_nominals, event,
                                        accept_step};

const zoh_body_t zoh_body = {memory_size, work_size, prepare, start, refresh, step,
                             NULL,        &exchange, release, save,  restore};
