/* Keeping a plan within its hard bounds, and carrying it to the next sample. */
#include "mpc_shooting.h"

void mpc_set_bounds(mpc_shooting *s) {
    const mpc_problem *p = s->problem;
    const int nu = s->qp.inputs, free = s->qp.free;
    for (int i = 0; i < nu; i++) {
        const double *bounds = s->data + 1 + p->plant.disturbances + i, most = p->max_moves[i];
        double low = s->last_inputs[i], high = low; /* what can be reached */
        for (int k = 0; k < p->moves; k++) {
            const int line = k * nu + i;
            double lower = bounds[k * p->data], upper = bounds[k * p->data + nu];
            for (int held = k + 1; held >= p->moves && held < p->horizon; held++) {
                lower = mpc_clip(bounds[held * p->data], lower, upper);
                upper = mpc_clip(bounds[held * p->data + nu], lower, upper);
            }
            s->lower[free + line] = k ? mpc_min(-most, upper - low) : -INFINITY;
            s->upper[free + line] = k ? mpc_max(most, lower - high) : INFINITY;
            low = mpc_clip(low - most, lower, upper), high = mpc_clip(high + most, lower, upper);
            s->lower[line] = k ? lower : low, s->upper[line] = k ? upper : high;
        }
    }
}

int mpc_project(const mpc_shooting *s, double *plan) {
    const mpc_qp *qp = &s->qp;
    int is_feasible = 1;
    for (int k = 0; k <= qp->horizon; k++) {
        for (int i = 0, line = k * qp->inputs; i < qp->inputs; i++, line++) {
            double *u = plan + k * qp->stride + i, before = k ? u[-qp->stride] : 0, allowed;
            if (k >= qp->moves) {
                *u = before;
                continue;
            }
            allowed = mpc_clip(*u, before + s->lower[qp->free + line],
                               before + s->upper[qp->free + line]);
            *u = mpc_clip(allowed, s->lower[line], s->upper[line]);
            if (k && fabs(*u - before) > s->problem->max_moves[i] + 1e-9)
                is_feasible &= *u == allowed;
        }
    }
    return is_feasible;
}

/* Move rows one up. The last stays too. */
static void shift(double *rows, int count, int width) {
    if (count > 1) memmove(rows, rows + width, sizeof(double) * (count - 1) * width);
}

void mpc_shift_plan(const mpc_qp *qp, double *plan) {
    double *last = plan + (qp->horizon - 1) * qp->stride;
    memcpy(last + qp->stride, last, sizeof(double) * qp->inputs);
    shift(plan, qp->horizon + 1, qp->stride);
    shift(qp->costates, qp->horizon, qp->states);
    shift(qp->multipliers, qp->moves, qp->inputs);
    shift(qp->multipliers + qp->free, qp->moves, qp->inputs);
    shift(qp->multipliers + 2 * qp->free, qp->horizon, qp->limits);
    /* The first move's bound is one on the first input. */
    for (int i = 0; i < qp->inputs; i++) qp->multipliers[i] += qp->multipliers[qp->free + i];
}
