#include "mpc_merit.h"

#define MARGIN 1.5 /* of a weight over its multiplier */

static double penalty(const mpc_shooting *s, int limit, double slope, double value) {
    return value > 0 ? value * (slope + mpc_limit_weight(s, limit) * value) : 0;
}

MPC_HOT mpc_standing mpc_assess(const mpc_shooting *s) {
    const mpc_qp *qp = &s->qp;
    mpc_standing now = {s->cost, s->cost, 0};
    for (int k = 0; k < qp->horizon; k++) {
        for (int i = 0; i < qp->states; i++) {
            const double defect = qp->defects[k * qp->state_stride + i];
            now.merit += s->defect_weights[k * qp->states + i] * fabs(defect);
            now.lagrangian += qp->costates[(k + 1) * qp->states + i] * defect;
            now.largest_defect = mpc_max(now.largest_defect, fabs(defect));
        }
        for (int i = 0, at = k * qp->limits; i < qp->limits; i++, at++) {
            now.merit += penalty(s, i, s->limit_weights[at], s->limits[at]);
            now.lagrangian += qp->multipliers[2 * qp->free + at] * s->limits[at];
        }
    }
    return now;
}

MPC_HOT void mpc_predict_cost(const mpc_shooting *s, mpc_prediction *ahead) {
    const mpc_qp *qp = &s->qp;
    ahead->slope = mpc_dot(qp->gradients, qp->step, qp->horizon * qp->stride);
    ahead->curvature = ahead->input_square = 0;
    for (int k = 0; k < qp->horizon; k++) {
        const double *d = qp->step + k * qp->stride;
        memset(s->curvature_rows, 0, sizeof(double) * qp->stride);
        mpc_add_rows(s->curvature_rows, mpc_hessian(qp, k), d, qp->size, qp->stride);
        ahead->curvature += mpc_dot(s->curvature_rows, d, qp->stride) / 2;
    }
    for (int i = 0; i < qp->free; i++) {
        const double move = qp->answer[qp->free + i];
        ahead->input_square += qp->answer[i] * qp->answer[i];
        ahead->slope += qp->own_pull[qp->free + i] * move;
        ahead->curvature += qp->own_weight[qp->free + i] * move * move / 2;
    }
    ahead->objective = s->cost + ahead->slope + ahead->curvature;
    for (int at = 0; at < qp->horizon * qp->limits; at++) {
        const int limit = at % qp->limits;
        const double value = s->limits[at] + qp->answer[2 * qp->free + at];
        ahead->objective += penalty(s, limit, mpc_limit_slope(s, limit), value - MPC_NOISE);
    }
}

/* Powell's rule: a weight rises at once with its multiplier, and falls slowly. */
static double reweigh(double weight, double multiplier) {
    return mpc_max(MARGIN * fabs(multiplier), (weight + MARGIN * fabs(multiplier)) / 2);
}

MPC_HOT void mpc_predict_merit(mpc_shooting *s, mpc_prediction *ahead) {
    mpc_qp *qp = &s->qp;
    ahead->decrease = -ahead->slope - mpc_max(ahead->curvature, 0);
    ahead->lagrangian_slope = ahead->slope;
    ahead->noise = 1e-7 * fabs(s->cost);
    for (int k = 0; k < qp->horizon; k++) {
        for (int i = 0, at = k * qp->states; i < qp->states; i++, at++) {
            const double defect = qp->defects[k * qp->state_stride + i];
            const double costate = qp->costates[at + qp->states];
            s->defect_weights[at] = reweigh(s->defect_weights[at], costate);
            ahead->decrease += s->defect_weights[at] * fabs(defect);
            ahead->lagrangian_slope -= costate * defect;
            ahead->noise += s->defect_weights[at];
        }
        for (int i = 0, at = k * qp->limits; i < qp->limits; i++, at++) {
            const double multiplier = qp->multipliers[2 * qp->free + at];
            const double change = qp->answer[2 * qp->free + at];
            const double weight =
                mpc_min(reweigh(s->limit_weights[at], multiplier), mpc_limit_slope(s, i));
            s->limit_weights[at] = weight;
            ahead->decrease += penalty(s, i, weight, s->limits[at]) -
                               penalty(s, i, weight, s->limits[at] + change);
            ahead->lagrangian_slope += multiplier * change;
            ahead->noise += multiplier;
        }
    }
    ahead->noise *= 0.1 * MPC_NOISE;
}
