/* The primal-dual active-set method (Hintermueller, Ito and Kunisch, 2002). It holds the active
 * rows at their bounds by an augmented Lagrangian, so they may depend on each other. It changes
 * many rows at once and may cycle, but what it reports as solved meets the conditions of
 * optimality. */
#include "mpc_qp.h"

#define STIFFNESS 1e7 /* of an active row, relative to the cost's curvature */
#define INPUT_STIFFNESS 1e9
#define MAX_SETBACKS 1 /* rounds with more changes than an earlier one */
#define FEASIBLE 1e-9
#define SETTLED 1e-7
#define MAX_REFINEMENTS 5

/* A weight on an input only joins a diagonal, so it may be larger at no cost in accuracy. */
static double weight_of(const mpc_qp *qp, const mpc_row *row) {
    if (row->activity != MPC_ACTIVE) return row->curvature;
    return (row->line < qp->free ? INPUT_STIFFNESS : STIFFNESS) * qp->scale + row->curvature;
}

typedef enum { NOTHING, INPUTS, MORE } held;

static held set_weights(mpc_qp *qp) {
    held holds = NOTHING;
    mpc_qp_own_weights(qp);
    for (const mpc_row *row = qp->rows; row < qp->rows + qp->row_count; row++) {
        if (row->activity == MPC_INACTIVE) continue;
        qp->weight[row->line] += weight_of(qp, row);
        if (holds != MORE) holds = row->line < qp->free ? INPUTS : MORE;
    }
    return holds;
}

static void newton_step(mpc_qp *qp) {
    mpc_qp_own_pulls(qp);
    for (mpc_row *row = qp->rows; row < qp->rows + qp->row_count; row++) {
        if (row->activity == MPC_INACTIVE) continue;
        if (row->activity == MPC_VIOLATED) row->multiplier = row->slope;
        row->multiplier += weight_of(qp, row) * mpc_row_value(qp, row);
        qp->pull[row->line] += row->sign * row->multiplier;
    }
    qp->algebra->solve(qp);
    mpc_qp_move(qp, 1);
}

/* Update the multipliers and the activities. Returns the number of changes. */
static int classify(mpc_qp *qp, double *infeasibility) {
    int changes = 0;
    *infeasibility = 0;
    for (mpc_row *row = qp->rows; row < qp->rows + qp->row_count; row++) {
        const double value = mpc_row_value(qp, row);
        const mpc_activity before = row->activity;
        if (before == MPC_INACTIVE) {
            if (value <= FEASIBLE) continue;
            row->activity = row->slope > 0 ? MPC_ACTIVE : MPC_VIOLATED;
            row->multiplier = 0;
        } else {
            row->multiplier += weight_of(qp, row) * row->sign * qp->direction[row->line];
            if (before == MPC_VIOLATED) {
                if (value < 0) row->activity = row->slope > 0 ? MPC_ACTIVE : MPC_INACTIVE;
                if (value < 0) row->multiplier = row->slope;
            } else if (row->multiplier < 0) {
                row->activity = MPC_INACTIVE;
            } else if (row->multiplier > row->slope) {
                row->activity = MPC_VIOLATED;
            } else {
                *infeasibility = mpc_max(*infeasibility, fabs(value));
            }
        }
        changes += row->activity != before;
    }
    return changes;
}

/* The largest change of an input in the last direction; NaN if one is. */
static double last_change(const mpc_qp *qp) {
    double most = 0, sum = 0;
    for (int i = 0; i < qp->free; i++) {
        most = mpc_max(most, fabs(qp->direction[i]));
        sum += qp->direction[i];
    }
    return most + 0 * sum;
}

int mpc_active_set(mpc_qp *qp, int max_changes) {
    int fewest = qp->row_count + 1, setbacks = 0;
    for (int round = 0; round <= max_changes && setbacks <= MAX_SETBACKS; round++) {
        const held holds = set_weights(qp);
        int changes = 0;
        if (!qp->algebra->factorise(qp)) return 0;
        qp->iterations += holds != NOTHING;
        /* Each further step corrects the multipliers, and the rounding in a stiff factorisation. */
        for (int refinement = 0; !changes; refinement++) {
            double infeasibility, change;
            if (refinement > MAX_REFINEMENTS) return 0;
            newton_step(qp);
            if (!((change = last_change(qp)) < INFINITY)) return 0;
            changes = classify(qp, &infeasibility);
            if (!changes && infeasibility < FEASIBLE && (holds != MORE || change < SETTLED))
                return 1;
        }
        setbacks += changes > fewest;
        if (changes < fewest) fewest = changes;
    }
    return 0;
}
