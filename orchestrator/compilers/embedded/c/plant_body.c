/* The plant as the body of an FMU, for co-simulation and model exchange. */
#include "plant.h"

static size_t larger(size_t a, size_t b) { return a > b ? a : b; }

static double *numbers(plant_arena *arena, int count) {
    return plant_take(arena, (size_t)count, sizeof(double));
}

static void lay_out_memory(plant *p, plant_arena *arena) {
    p->memory = plant_take(arena, 1, sizeof(plant_memory));
    p->rebounds = plant_take(arena, (size_t)zoh_plant.n_crossings, sizeof(plant_rebound));
    p->tick_counts = numbers(arena, zoh_plant.ticks.size);
    p->dithers = numbers(arena, zoh_plant.n_crossings);
    p->warned = numbers(arena, zoh_plant.n_assertions);
    p->steepest = numbers(arena, plant_jacobian_size());
    p->other_side = numbers(arena, plant_side_size());
}

static void lay_out_work(plant *p, plant_arena *arena) {
    const plant_model *m = &zoh_plant;
    size_t newton_size = larger(plant_newton_size(&m->loops), plant_newton_size(&m->start));
    plant_take(arena, 1, sizeof *p);
    p->arg = plant_take(arena, (size_t)m->sz_arg, sizeof *p->arg);
    p->res = plant_take(arena, (size_t)m->sz_res, sizeof *p->res);
    p->iw = plant_take(arena, (size_t)m->sz_iw, sizeof *p->iw);
    p->w = numbers(arena, m->sz_w);
    p->newton = plant_take(arena, newton_size, sizeof(double));
    p->indicators = numbers(arena, m->relations.size + 2 * m->n_crossings);
    p->margins = numbers(arena, 3 * m->n_crossings);
    p->before = numbers(arena, 2 * m->n_crossings);
    p->times = numbers(arena, 2 * (m->relations.size - m->n_crossings + m->ticks.size));
    p->updates = numbers(arena, m->states.size + m->discretes.size + m->loops.unknowns.size +
                                    m->start.unknowns.size);
    p->conditions = numbers(arena, m->n_assertions);
    p->side_before = numbers(arena, plant_side_size());
    p->mixed = numbers(arena, m->states.size);
    p->integrator = plant_new_integrator(arena);
}

static size_t measure(void (*lay_out)(plant *, plant_arena *)) {
    plant only_measured;
    plant_arena arena = {NULL, 0};
    lay_out(&only_measured, &arena);
    return arena.used;
}

static size_t memory_size(void) { return measure(lay_out_memory); }

static size_t work_size(void) { return measure(lay_out_work); }

static void prepare(zoh_instance *instance) {
    plant *p = instance->work;
    plant_arena memory = {instance->memory, 0}, work = {instance->work, 0};
    p->instance = instance;
    p->values = instance->values;
    lay_out_memory(p, &memory);
    lay_out_work(p, &work);
}

static int start(zoh_instance *instance) {
    plant *p = instance->work;
    int jumped;
    if (plant_refresh(p, 0)) return 1;
    instance->state->fresh = FRESH_SOLUTION;
    return instance->state->co_simulation && plant_event(p, &jumped);
}

static int refresh(zoh_instance *instance, const zoh_variable *variable) {
    const plant_model *m = &zoh_plant;
    int slot = variable->slot, mode = instance->state->mode;
    int wanted = slot >= m->locals.first        ? FRESH_LOCALS
                 : slot >= m->derivatives.first ? FRESH_DERIVATIVES
                 : slot >= m->outputs.first     ? FRESH_OUTPUTS
                                                : 0;
    if (plant_refresh(instance->work, wanted)) return 1;
    /* While initialising, inputs may be still to come; after a failure, the host looks for why. */
    if (isfinite(instance->values[slot]) || !(mode & ZOH_RUNNING)) return 0;
    return plant_fail_unfit(instance->work, slot, instance->values[slot]);
}

static int step(zoh_instance *instance, double end) { return plant_step(instance->work, end); }

static int differentiate(zoh_instance *instance) { return plant_differentiate(instance->work); }

static int get_derivatives(zoh_instance *instance, double *derivatives) {
    const plant_range *range = &zoh_plant.derivatives;
    int unfit;
    if (plant_refresh(instance->work, FRESH_DERIVATIVES)) return 1;
    plant_copy(derivatives, instance->values + range->first, range->size);
    unfit = plant_first_unfit(derivatives, range->size);
    if (unfit < 0) return 0;
    /* The host's solver may still try a shorter step. */
    zoh_report(instance, ZOH_DISCARD, "%s is not finite.", plant_name(range->first + unfit));
    return 1;
}

/* Each indicator is shifted towards its relation's present side, so that none is zero after an
 * event, and rounding noise causes no event. */
static int get_indicators(zoh_instance *instance, double *indicators) {
    const plant_model *m = &zoh_plant;
    plant *p = instance->work;
    int i;
    if (plant_refresh(p, 0) || plant_evaluate(p, m->get_indicators, p->indicators)) return 1;
    for (i = 0; i < m->n_crossings; ++i) {
        double noise = p->indicators[m->relations.size + i], shift = 1e-100;
        if (noise < INFINITY) shift += noise;
        indicators[i] = p->indicators[i] + (p->values[m->relations.first + i] ? shift : -shift);
        if (isnan(indicators[i])) indicators[i] = -1;
    }
    return 0;
}

static int get_nominals(zoh_instance *instance, double *nominals) {
    (void)instance;
    plant_copy(nominals, zoh_plant.nominals, zoh_plant.states.size);
    return 0;
}

static int event(zoh_instance *instance, int *states_jumped, double *next_time) {
    plant *p = instance->work;
    if (plant_event(p, states_jumped) || plant_count_event(p, p->values[ZOH_TIME])) return 1;
    instance->state->fresh = FRESH_SOLUTION;
    *next_time = p->memory->next_time;
    return 0;
}

static int accept_step(zoh_instance *instance, int *event_is_due) {
    const plant_model *m = &zoh_plant;
    plant *p = instance->work;
    int i, unfit = plant_first_unfit(p->values + m->states.first, m->states.size);
    if (unfit >= 0) {
        return zoh_fail(instance, "the solution diverges: %s is not finite.",
                        plant_name(m->states.first + unfit));
    }
    if (plant_refresh(p, 0) || plant_evaluate(p, m->get_indicators, p->indicators)) return 1;
    *event_is_due = p->memory->next_time <= p->values[ZOH_TIME] + plant_time_slack(p);
    for (i = 0; i < m->n_crossings; ++i) *event_is_due |= plant_has_crossed(p, i);
    return !*event_is_due && plant_check(p);
}

static const zoh_exchange_t exchange = {get_derivatives, get_indicators, get_nominals, event,
                                        accept_step};

const zoh_body_t zoh_body = {memory_size, work_size,     prepare,   start, refresh,
                             step,        differentiate, &exchange, NULL,  NULL,
                             NULL};
