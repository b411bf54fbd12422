#include "mpc_planner.h"

#define WHOLE 1e-6
#define FAR 100 /* in typical sizes: a bound beyond this says nothing of where to search */
#define AMPLE_ITERATIONS 100
#define AT_BOUND 2e-9

enum { NO_PLAN, INPUTS_ONLY, WHOLE_PLAN };

static size_t plan_size(const mpc_qp *qp) { return (size_t)(qp->horizon + 1) * qp->stride; }
static size_t costates_size(const mpc_qp *qp) { return (size_t)(qp->horizon + 1) * qp->states; }

void mpc_planner_layout(mpc_planner *planner, const mpc_problem *p, mpc_arena *arena) {
    const mpc_qp *qp = &planner->shooting.qp;
    mpc_shooting_layout(&planner->shooting, p, arena);
    planner->own_size = mpc_padded((int)(plan_size(qp) + costates_size(qp)) + qp->lines + 2);
    planner->memory_size = planner->own_size + mpc_anchors_size(&planner->shooting);
    planner->start = mpc_doubles(arena, 1, planner->own_size);
    planner->best = mpc_doubles(arena, 1, planner->own_size);
}

static void copy(const mpc_planner *planner, double *to, const double *from) {
    memcpy(to, from, sizeof(double) * planner->own_size);
}

static void hold_inputs(const mpc_qp *qp, double *plan, const double *inputs) {
    for (int k = 0; k <= qp->horizon; k++) {
        memcpy(plan + k * qp->stride, inputs, sizeof(double) * qp->inputs);
    }
}

/* Put the first state into every stage, and forget the multipliers. */
static void hold_state(const mpc_qp *qp, double *plan) {
    for (int k = 1; k <= qp->horizon; k++) {
        memcpy(plan + k * qp->stride + qp->inputs, plan + qp->inputs, sizeof(double) * qp->states);
    }
    memset(qp->costates, 0, sizeof(double) * (costates_size(qp) + qp->lines));
}

/* From a poor guess, a steep penalty would trap the search at the first limit that it violates, and
 * its multipliers would swamp a cost's Hessian. So the limits are first given some slack. */
static mpc_outcome solve(mpc_shooting *s, double *plan, int is_guess) {
    mpc_outcome end;
    int iterations = 0;
    if (is_guess && s->problem->restart_interval && s->qp.limits) {
        s->is_lenient = 1;
        iterations = mpc_sqp(s, plan).iterations;
        s->is_lenient = 0;
    }
    end = mpc_sqp(s, plan);
    end.iterations += iterations;
    return end;
}

/* Solve from the memory, and keep the result in `best` if it is better than `end`. */
static void try_for_better(mpc_planner *planner, double *memory, int is_guess, mpc_outcome *end) {
    const mpc_outcome found = solve(&planner->shooting, memory, is_guess);
    const int iterations = end->iterations + found.iterations;
    if (found.status == MPC_SOLVED &&
        (end->status != MPC_SOLVED ||
         found.objective < end->objective - 1e-6 * fabs(end->objective))) {
        *end = found;
        copy(planner, planner->best, memory);
    }
    end->iterations = iterations;
}

typedef enum { PLANNED_INPUTS, LAST_INPUTS, MIDDLE_INPUTS } first_guess;

/* Search from the present state held, and keep what is found if it is better than `best`. */
static void start_afresh(mpc_planner *planner, double *memory, first_guess guess,
                         mpc_outcome *end) {
    mpc_shooting *s = &planner->shooting;
    const int nu = s->qp.inputs;
    copy(planner, memory, planner->start);
    hold_state(&s->qp, memory);
    if (guess != PLANNED_INPUTS) hold_inputs(&s->qp, memory, s->last_inputs);
    for (int i = 0; guess == MIDDLE_INPUTS && i < s->qp.free; i++) {
        const double middle = (s->lower[i] + s->upper[i]) / 2;
        if (isfinite(middle)) memory[i / nu * s->qp.stride + i % nu] = middle;
    }
    try_for_better(planner, memory, 1, end);
    copy(planner, memory, planner->best);
}

/* The last plan may lead where the model is undefined, or be too far from any solution. */
static void recover(mpc_planner *planner, double *memory, mpc_outcome *end) {
    copy(planner, planner->best, end->status == MPC_UNDEFINED ? planner->start : memory);
    for (first_guess guess = PLANNED_INPUTS; guess <= MIDDLE_INPUTS && end->status != MPC_SOLVED;
         guess++) {
        start_afresh(planner, memory, guess, end);
    }
}

/* A plan that is only ever shifted stays in one local minimum, though its end sees new ground in
 * each sample. So try another end: the inputs held high or low, in a pattern that changes each
 * round. */
static void try_other_end(mpc_planner *planner, double *memory, unsigned round, mpc_outcome *end) {
    mpc_shooting *s = &planner->shooting;
    const mpc_qp *qp = &s->qp;
    const int nu = qp->inputs, first = qp->moves / 2;
    for (int k = first; k < qp->horizon; k++) {
        double *point = memory + k * qp->stride;
        for (int i = 0; i < nu; i++) {
            const int line = (k < qp->moves ? k : qp->moves - 1) * nu + i;
            const double low = s->lower[line], high = s->upper[line];
            const double side = (round + (round >> 1) * i) & 1 ? 0.5 : -0.5;
            point[i] = high - low < FAR ? (low + high + side * (high - low)) / 2 : point[i] + side;
        }
        if (!mpc_advance(&s->integrator, point, s->data + k * s->problem->data,
                         point + qp->stride + nu, NULL))
            break;
    }
    try_for_better(planner, memory, 1, end);
    copy(planner, memory, planner->best);
}

static void explore(mpc_planner *planner, double *memory, unsigned round, mpc_outcome *end) {
    copy(planner, planner->best, memory);
    if (round % 3) {
        try_other_end(planner, memory, round - round / 3, end);
    } else {
        start_afresh(planner, memory, MIDDLE_INPUTS, end);
    }
}

/* Whether an input's first value moves none of the plant's own states, by the last linearisation.
 * With dead time it first passes through the registers. */
static int is_dead(const mpc_shooting *s, int input) {
    const mpc_qp *qp = &s->qp;
    const mpc_plant *plant = &s->problem->plant;
    const double least = s->problem->least_effects[input];
    double *effect = s->trial;
    if (!(least > 0)) return 0;
    mpc_clear(effect, qp->stride);
    effect[input] = 1;
    for (int k = 0; k <= plant->shift.rows && k < qp->horizon; k++, effect += qp->stride) {
        const double *g = qp->dynamics + k * qp->dynamics_apart;
        double *next = effect + qp->stride + qp->inputs;
        mpc_clear(effect + qp->stride, qp->stride);
        for (int i = 0; i < qp->states; i++) {
            next[i] = mpc_dot(g + i * qp->stride, effect, qp->stride);
            if (i < plant->rates.rows && fabs(next[i]) >= least) return 0;
        }
    }
    return 1;
}

/* Let a plan's inputs pass through its dead times. */
static void fill_registers(mpc_shooting *s, double *plan) {
    const mpc_plant *plant = &s->problem->plant;
    for (int k = 0; plant->shift.code && k < s->qp.horizon; k++, plan += s->qp.stride) {
        double *registers = plan + s->qp.stride + plant->inputs + plant->rates.rows;
        mpc_evaluate(&s->integrator.shift, plan + plant->inputs, plan,
                     s->data + k * s->problem->data, registers);
    }
}

/* In a dead band, or at the bottom of a square, no slope leads out: start from either side too. */
static void leave_dead_band(mpc_planner *planner, double *memory, int input, mpc_outcome *end) {
    mpc_shooting *s = &planner->shooting;
    const mpc_qp *qp = &s->qp;
    const int line = qp->free - qp->inputs + input;
    const double now = memory[input], low = s->lower[line], high = s->upper[line];
    const double levels[3] = {high < now + FAR ? high : now + 1, low > now - FAR ? low : now - 1,
                              (low + high) / 2};
    const double before = end->objective;
    copy(planner, planner->best, memory);
    for (int i = 0; i < 3 && !(end->objective < before); i++) {
        if (!(fabs(levels[i] - now) > 0.01 && fabs(levels[i] - now) < FAR)) continue;
        copy(planner, memory, planner->best);
        for (int k = 0; k < qp->horizon; k++) memory[k * qp->stride + input] = levels[i];
        fill_registers(s, memory);
        try_for_better(planner, memory, 1, end);
    }
    copy(planner, memory, planner->best);
}

/* Branch on an input's first value: round it down and up, and keep the cheaper plan. */
static void make_whole(mpc_planner *planner, double *memory, int input, mpc_outcome *end) {
    mpc_shooting *s = &planner->shooting;
    const double step = s->problem->whole_steps[input], low = s->lower[input],
                 high = s->upper[input];
    const double below = step * floor(memory[input] / step + WHOLE);
    mpc_outcome best = {MPC_NO_STEP, end->iterations, INFINITY};
    if (memory[input] - below > WHOLE * step) {
        copy(planner, planner->start, memory);
        for (int up = 0; up < 2; up++) {
            const double value = below + up * step;
            if (value < low - WHOLE * step || value > high + WHOLE * step) continue;
            s->lower[input] = s->upper[input] = value;
            copy(planner, memory, planner->start);
            try_for_better(planner, memory, 0, &best);
        }
        copy(planner, memory, best.status == MPC_SOLVED ? planner->best : planner->start);
        *end = best;
    }
    s->lower[input] = s->upper[input] = step * floor(memory[input] / step + 0.5);
}

/* A search that was only given few iterations is merely unfinished. */
static int is_lost(const mpc_problem *p, mpc_outcome end) {
    if (p->plant.linear || end.status == MPC_SOLVED) return 0;
    return end.status != MPC_ITERATION_LIMIT || p->max_iterations >= AMPLE_ITERATIONS;
}

mpc_outcome mpc_plan(mpc_planner *planner, double *memory, const double *state) {
    mpc_shooting *s = &planner->shooting;
    const mpc_problem *p = s->problem;
    mpc_qp *qp = &s->qp;
    double *valid = memory + planner->own_size - 1, *samples = valid - 1;
    mpc_outcome end;
    qp->costates = memory + plan_size(qp);
    qp->multipliers = qp->costates + costates_size(qp);
    s->exact_slope = 0;
    s->compares = !p->plant.linear;
    mpc_set_bounds(s);
    ++*samples;
    if (*valid == NO_PLAN) hold_inputs(qp, memory, s->last_inputs);
    mpc_shift_plan(qp, memory);
    mpc_shift_anchors(s, memory + planner->own_size);
    memcpy(memory + qp->inputs, state, sizeof(double) * qp->states);
    if (*valid != WHOLE_PLAN) hold_state(qp, memory);
    if (!p->plant.linear) copy(planner, planner->start, memory);

    end = solve(s, memory, *valid != WHOLE_PLAN);
    if (is_lost(p, end)) recover(planner, memory, &end);
    for (int i = 0; i < qp->inputs && end.status == MPC_SOLVED; i++) {
        if (is_dead(s, i) && fabs(end.objective) > 1e-12) leave_dead_band(planner, memory, i, &end);
    }
    if (p->restart_interval && fmod(*samples, p->restart_interval) == 0) {
        explore(planner, memory, (unsigned)fmod(*samples / p->restart_interval, 3e6), &end);
    }
    s->compares = 1;
    for (int i = 0; i < qp->inputs && end.status == MPC_SOLVED; i++) {
        if (p->whole_steps[i]) make_whole(planner, memory, i, &end);
    }
    *valid = end.status > MPC_ITERATION_LIMIT ? INPUTS_ONLY : WHOLE_PLAN;
    for (int i = 0; i < qp->inputs; i++) { /* a saturated input is exactly at its bound */
        if (memory[i] < s->lower[i] + AT_BOUND) memory[i] = s->lower[i];
        if (memory[i] > s->upper[i] - AT_BOUND) memory[i] = s->upper[i];
    }
    return end;
}
