#include "mpc_sample.h"

#include <stdint.h>

#include "mpc_planner.h"
#include "mpc_window.h"

/* The memory is the planner's, the window's, the filter's, and the last readings of the
 * disturbances. */
typedef struct {
    const mpc_design *design; /* NULL until the work space is laid out */
    mpc_planner planner;
    mpc_filter filter;
    mpc_window window;
    mpc_call start, stage_data;
    int present_size;
    double *present, *known, *first, *before, *now, *readings;
} controller;

static void lay_out(controller *c, const mpc_design *d, mpc_arena *arena) {
    const mpc_plant *plant = &d->estimator.plant;
    c->design = d;
    mpc_planner_layout(&c->planner, &d->problem, arena);
    mpc_filter_layout(&c->filter, &d->estimator, arena);
    mpc_window_layout(&c->window, &c->filter, arena);
    mpc_call_layout(&c->start, &d->start, arena);
    mpc_call_layout(&c->stage_data, &d->stage_data, arena);
    c->present_size = 1 + 2 * plant->states + plant->disturbances + 2 * d->measurements +
                      d->estimator.parameters * d->estimator.parameters;
    c->present = mpc_doubles(arena, 1, c->present_size);
    c->known = mpc_doubles(arena, 1, 1 + 3 * d->schedule.width);
    c->first = mpc_doubles(arena, 2, d->problem.plant.states);
    c->before = mpc_doubles(arena, 1, 1 + plant->disturbances);
    c->now = mpc_doubles(arena, 1, 1 + plant->disturbances);
    c->readings = mpc_doubles(arena, 1, d->estimator.sense.rows);
}

size_t mpc_memory_size(const mpc_design *d) {
    controller c;
    mpc_arena counting = {NULL, 0};
    lay_out(&c, d, &counting);
    return sizeof(double) * (c.planner.memory_size + c.window.memory_size + c.filter.memory_size +
                             d->problem.plant.disturbances);
}

size_t mpc_work_size(const mpc_design *d) {
    controller c;
    mpc_arena counting = {NULL, 0};
    lay_out(&c, d, &counting);
    return sizeof c + 64 + counting.used;
}

static const double *schedule_row(const mpc_schedule *schedule, double sample) {
    const double row = mpc_clip(sample - schedule->first, 0, schedule->rows - 1);
    return schedule->table + (size_t)row * schedule->width;
}

/* A missing reading of a disturbance is its forecast, or else its last value. */
static void read_disturbances(controller *c, const mpc_exchange *x, double *last, int is_first,
                              const double *row) {
    const mpc_design *d = c->design;
    c->before[0] = *x->time - d->problem.plant.period, c->now[0] = *x->time;
    for (int j = 0; j < d->problem.plant.disturbances; j++) {
        double value = x->y[d->readings[j]];
        c->before[1 + j] = is_first ? d->first_readings[j] : last[j];
        if (!isfinite(value)) value = d->forecasts[j] < 0 ? c->before[1 + j] : row[d->forecasts[j]];
        c->now[1 + j] = last[j] = value;
    }
}

/* Returns 0 if moving-horizon estimation failed, so that the filter's estimate stands. */
static int update_estimate(controller *c, const mpc_exchange *x, double *estimate) {
    const mpc_estimator *e = &c->design->estimator;
    const double *inputs = c->planner.shooting.last_inputs;
    double *window = estimate - c->window.memory_size;
    mpc_time_update(&c->filter, estimate, inputs, c->before);
    if (e->window.horizon)
        mpc_record(&c->window, window, estimate, inputs, c->before, c->now, c->readings);
    mpc_measurement_update(&c->filter, estimate, inputs, c->now, c->readings);
    for (int i = 0; e->kind == MPC_GIVEN && i < e->plant.states; i++) {
        if (isfinite(x->given[i])) estimate[i] = x->given[i] / c->design->state_sizes[i];
    }
    return !e->window.horizon || mpc_refit(&c->window, window, estimate) == MPC_SOLVED;
}

static void describe_present(controller *c, const mpc_exchange *x, const double *estimate) {
    const mpc_design *d = c->design;
    const mpc_estimator *e = &d->estimator;
    const int nx = e->plant.states, ny = d->measurements, nd = e->plant.disturbances;
    double *state = c->present + 1, *drift = state + nx, *offsets = drift + nx;
    double *setpoints = offsets + ny + nd;
    c->present[0] = *x->time;
    for (int i = 0; i < nx; i++) {
        double sum = 0;
        for (int j = 0; j < e->lasting; j++)
            sum += e->to_states[i * e->signals + j] * estimate[nx + j];
        state[i] = estimate[i] * d->state_sizes[i], drift[i] = sum * d->state_sizes[i];
    }
    for (int i = 0; i < e->sense.rows; i++) {
        double sum = 0;
        for (int j = 0; j < e->lasting; j++)
            sum += e->to_sensors[i * e->signals + j] * estimate[nx + j];
        offsets[d->sensors[i]] = sum * d->sensor_sizes[i];
    }
    for (int j = 0; j < nd; j++) offsets[ny + j] = c->now[1 + j];
    for (int i = 0; i < ny; i++) setpoints[i] = x->setpoint[i];
    for (int k = 0; k < e->parameters * e->parameters && e->kind == MPC_KALMAN; k++) {
        const int i = e->parameter_places[k / e->parameters],
                  j = e->parameter_places[k % e->parameters];
        const double scaled = e->is_stationary ? e->covariance[i * c->filter.size + j]
                                               : estimate[(1 + i) * c->filter.stride + j];
        setpoints[ny + k] = scaled * d->state_sizes[i] * d->state_sizes[j];
    }
}

static void set_stages(controller *c, double sample) {
    const mpc_design *d = c->design;
    const mpc_problem *p = &d->problem;
    mpc_shooting *s = &c->planner.shooting;
    const size_t width = d->schedule.width, bytes = sizeof(double) * width;
    if (width) memcpy(c->known + 1, schedule_row(&d->schedule, sample), bytes);
    for (int k = 0; k < p->horizon; k++) {
        c->known[0] = k;
        if (width) {
            memcpy(c->known + 1 + width, schedule_row(&d->schedule, sample + k), bytes);
            memcpy(c->known + 1 + 2 * width, schedule_row(&d->schedule, sample + k + 1), bytes);
        }
        mpc_evaluate(&c->stage_data, c->present, c->known, c->now, s->data + k * p->data);
    }
    mpc_evaluate(&c->start, c->present, c->known, c->now, c->first);
    memcpy(s->drift, c->first + p->plant.states, sizeof(double) * p->plant.states);
}

static void write_report(const controller *c, const mpc_exchange *x, const double *estimate,
                         mpc_outcome end) {
    const mpc_estimator *e = &c->design->estimator;
    const int nx = e->plant.states;
    x->report[0] = end.status, x->report[1] = end.iterations;
    memcpy(x->report + 2, c->present + 1, sizeof(double) * nx);
    for (int j = 0; j < e->lasting; j++)
        x->report[2 + nx + j] = estimate[nx + j] * c->design->signal_sizes[j];
    memcpy(x->present, c->present, sizeof(double) * c->present_size);
}

int mpc_sample_once(const mpc_exchange *x) {
    const mpc_design *d = x->design;
    const mpc_problem *p = &d->problem;
    const double sample = floor((*x->time - d->schedule.start_time) / p->plant.period + 0.5);
    controller *c = x->work;
    double *estimate, *last_readings, *inputs;
    mpc_outcome end;
    int is_estimated;
    if (!c->design) {
        mpc_arena arena = {(char *)(((uintptr_t)(c + 1) + 63) & ~(uintptr_t)63), 0};
        lay_out(c, d, &arena);
    }
    estimate = x->memory + c->planner.memory_size + c->window.memory_size;
    last_readings = estimate + c->filter.memory_size;
    inputs = c->planner.shooting.last_inputs;
    for (int i = 0; i < p->plant.inputs; i++) inputs[i] = x->u[i] / d->input_sizes[i];
    for (int i = 0; i < d->estimator.sense.rows; i++)
        c->readings[i] = x->y[d->sensors[i]] / d->sensor_sizes[i];
    read_disturbances(c, x, last_readings, !last_readings[-1], schedule_row(&d->schedule, sample));

    is_estimated = update_estimate(c, x, estimate);
    describe_present(c, x, estimate);
    set_stages(c, sample);
    end = mpc_plan(&c->planner, x->memory, c->first);
    if (!is_estimated && end.status == MPC_SOLVED) end.status = MPC_NO_ESTIMATE;

    for (int i = 0; i < p->plant.inputs; i++) {
        /* The sizes are powers of two, so an input at a bound is exactly there in its own units. */
        const double move = x->memory[i] * d->input_sizes[i];
        x->move[i] = p->whole_steps[i] ? floor(move + 0.5) : move;
    }
    if (x->report) write_report(c, x, estimate, end);
    return end.status;
}
