/* A stage's Jacobian costs far more than the state that it reaches, and most stages of a plan
 * hardly move from one iteration or sample to the next. So a Jacobian is kept for as long as its
 * stage stays near the point where it was found, and it still predicts the state reached there. */
#include "mpc_shooting.h"

#define NEAR 2e-3
#define SECANT_ERROR 1e-3 /* of the distance */
#define NOISE 3e-7

size_t mpc_anchors_size(const mpc_shooting *s) {
    return s->problem->plant.linear ? 0 : s->qp.horizon * (s->anchor_size + s->qp.dynamics_apart);
}

void mpc_shift_anchors(mpc_shooting *s, double *memory) {
    const size_t rest = s->qp.horizon - 1, apart = s->qp.dynamics_apart;
    if (s->problem->plant.linear) return;
    s->anchors = memory, s->qp.dynamics = memory + (rest + 1) * s->anchor_size;
    memmove(s->anchors, s->anchors + s->anchor_size, sizeof(double) * rest * s->anchor_size);
    memmove(s->qp.dynamics, s->qp.dynamics + apart, sizeof(double) * rest * apart);
}

/* `known` is whether there is an anchor, and then its data. */
static int has_same_data(const mpc_plant *plant, const double *known, const double *data) {
    if (!known[0] || (!plant->is_autonomous && fabs(known[1] - data[0]) > 1e-6 * plant->period))
        return 0;
    for (int j = 1; j <= plant->disturbances; j++) {
        if (fabs(known[1 + j] - data[j]) > SECANT_ERROR * fabs(data[j])) return 0;
    }
    return 1;
}

MPC_HOT int mpc_shoot(mpc_shooting *s, int stage, const double *point, double *reached) {
    const mpc_plant *plant = &s->problem->plant;
    const mpc_qp *qp = &s->qp;
    const double *data = s->data + stage * s->problem->data;
    double *g = qp->dynamics + stage * qp->dynamics_apart, *away = s->curvature_rows;
    double *anchor, *anchor_reached, *known, distance = 0, error = 0;
    if (plant->linear)
        return mpc_advance(&s->integrator, point, data, reached, s->has_matrices ? NULL : g);
    anchor = s->anchors + stage * s->anchor_size;
    anchor_reached = anchor + qp->stride, known = anchor_reached + qp->state_stride;
    for (int j = 0; j < qp->stride; j++) {
        away[j] = point[j] - anchor[j];
        distance = mpc_max(distance, fabs(away[j]));
    }
    if (distance < NEAR && has_same_data(plant, known, data)) {
        if (!mpc_advance(&s->integrator, point, data, reached, NULL)) return 0;
        for (int i = 0; i < qp->states; i++) {
            const double expected =
                anchor_reached[i] + mpc_dot(g + i * qp->stride, away, qp->stride);
            error = mpc_max(error, fabs(reached[i] - expected));
        }
        if (error < SECANT_ERROR * distance + NOISE) return 1;
        if (!mpc_add_jacobian(&s->integrator, point, g)) return 0;
    } else if (!mpc_advance(&s->integrator, point, data, reached, g)) {
        return 0;
    }
    mpc_copy(anchor, point, qp->stride);
    mpc_copy(anchor_reached, reached, qp->state_stride);
    known[0] = 1;
    memcpy(known + 1, data, sizeof(double) * (1 + plant->disturbances));
    return 1;
}
