/* Solves the quadratic program by an active-set method from the last solution, which usually takes
 * one or two factorisations, and else by an interior-point method, which takes a bounded number. */
#include "mpc_qp.h"

#define ROUGH 1e-4
#define CONVERGED 1e-10
#define WARM_CHANGES 10
#define POLISHING_CHANGES 4
#define LEAST_STIFFENING 1e-2
#define MOST_STIFFENING 1e4
#define LEAST_DAMPING 1e-5
#define MOST_DAMPING 1e12

void mpc_qp_layout(mpc_qp *qp, mpc_arena *arena) {
    int most_rows;
    qp->free = qp->moves * qp->inputs;
    qp->lines = 2 * qp->free + qp->horizon * qp->limits;
    most_rows = qp->lines + 2 * qp->free;
    qp->gradients = mpc_doubles(arena, qp->horizon, qp->stride);
    qp->step = mpc_doubles(arena, qp->horizon + 1, qp->stride);
    qp->defects = mpc_doubles(arena, qp->horizon, qp->state_stride);
    qp->own_weight = mpc_doubles(arena, 1, qp->lines);
    qp->own_pull = mpc_doubles(arena, 1, qp->lines);
    qp->base_weight = mpc_doubles(arena, 1, qp->lines);
    qp->answer = mpc_doubles(arena, 1, qp->lines);
    qp->change = mpc_doubles(arena, 1, qp->lines);
    qp->direction = mpc_doubles(arena, 1, qp->lines);
    qp->weight = mpc_doubles(arena, 1, qp->lines);
    qp->pull = mpc_doubles(arena, 1, qp->lines);
    qp->rows = mpc_take(arena, most_rows, sizeof(mpc_row));
    qp->barriers = mpc_interior_point_layout(most_rows, arena);
    qp->workspace = qp->algebra->layout(qp, arena);
}

void mpc_qp_restart(mpc_qp *qp) {
    memset(qp->change, 0, sizeof(double) * qp->lines);
    qp->defects_left = 1;
    qp->algebra->restart(qp);
}

void mpc_qp_own_weights(mpc_qp *qp) {
    mpc_copy(qp->weight, qp->base_weight, mpc_padded(qp->lines));
}

MPC_HOT void mpc_qp_own_pulls(mpc_qp *qp) {
    for (int i = 0; i < qp->lines; i += MPC_LANES) {
        MPC_AT(qp->pull + i) =
            MPC_AT(qp->own_pull + i) + MPC_AT(qp->base_weight + i) * MPC_AT(qp->change + i);
    }
}

MPC_HOT void mpc_qp_move(mpc_qp *qp, double length) {
    mpc_axpy(qp->change, length, qp->direction, mpc_padded(qp->lines));
    qp->defects_left *= 1 - length;
    qp->algebra->move(qp, length);
}

static void guess_activities(mpc_qp *qp) {
    for (mpc_row *row = qp->rows; row < qp->rows + qp->row_count; row++) {
        const double multiplier = row->sign * qp->multipliers[row->line];
        row->multiplier = mpc_max(multiplier, 0);
        row->activity = multiplier <= 0           ? MPC_INACTIVE
                        : multiplier < row->slope ? MPC_ACTIVE
                                                  : MPC_VIOLATED;
    }
}

static int keep_answer(mpc_qp *qp) {
    memcpy(qp->answer, qp->change, sizeof(double) * qp->lines);
    memset(qp->multipliers, 0, sizeof(double) * qp->lines);
    for (const mpc_row *row = qp->rows; row < qp->rows + qp->row_count; row++) {
        if (row->activity != MPC_INACTIVE)
            qp->multipliers[row->line] += row->sign * row->multiplier;
    }
    qp->algebra->write_step(qp);
    return 1;
}

static int from_last_solution(mpc_qp *qp) {
    guess_activities(qp);
    mpc_qp_restart(qp);
    return mpc_active_set(qp, WARM_CHANGES);
}

/* Give each line its own weight, each input the damping, and each that was active `stiffening`. */
static void set_base_weights(mpc_qp *qp, double stiffening) {
    memcpy(qp->base_weight, qp->own_weight, sizeof(double) * qp->lines);
    for (int i = 0; qp->damping && i < qp->free; i++) qp->base_weight[i] += qp->damping;
    for (int i = 0; stiffening && i < qp->lines; i++) {
        if (qp->multipliers[i] != 0) qp->base_weight[i] += stiffening;
    }
}

static int is_convex(mpc_qp *qp, double stiffening) {
    set_base_weights(qp, stiffening);
    mpc_qp_own_weights(qp);
    return qp->algebra->factorise(qp);
}

/* Make the Hessian positive definite wherever the dynamics allow a step. Weights on the rows that
 * were active do not slow the steps along them, so the damping only does what those cannot. At the
 * edge of convexity a step would have no bound, so both end higher than they must. */
static int make_convex(mpc_qp *qp) {
    const double most = MOST_STIFFENING * qp->scale, damping = qp->damping;
    double stiffening = LEAST_STIFFENING * qp->scale;
    while (!is_convex(qp, most)) {
        qp->damping = mpc_max(4 * qp->damping, LEAST_DAMPING * qp->scale);
        if (qp->damping > MOST_DAMPING * qp->scale) return 0;
    }
    if (qp->damping > damping) qp->damping *= 2;
    while (stiffening < most && !is_convex(qp, stiffening)) stiffening *= 10;
    set_base_weights(qp, 2 * stiffening);
    return 1;
}

int mpc_qp_solve(mpc_qp *qp) {
    qp->iterations = 0;
    set_base_weights(qp, 0);
    if (from_last_solution(qp)) return keep_answer(qp);
    if (!is_convex(qp, 0)) {
        if (!make_convex(qp)) return 0;
        if (from_last_solution(qp)) return keep_answer(qp);
    }
    if (!qp->limits) { /* with no penalties, a rough answer shows which rows are active */
        mpc_qp_restart(qp);
        if (mpc_interior_point(qp, ROUGH) && mpc_active_set(qp, POLISHING_CHANGES))
            return keep_answer(qp);
    }
    mpc_qp_restart(qp);
    if (mpc_interior_point(qp, CONVERGED)) {
        keep_answer(qp);
        if (mpc_active_set(qp, POLISHING_CHANGES)) keep_answer(qp);
        return 1;
    }
    return mpc_active_set(qp, WARM_CHANGES) && keep_answer(qp);
}
