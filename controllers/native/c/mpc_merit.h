/* Judging a step. The merit function is the cost plus the defects and the violations, each weighted
 * by more than its multiplier (Powell, 1978). */
#ifndef MPC_MERIT_H
#define MPC_MERIT_H

#include "mpc_shooting.h"

#define MPC_NOISE 1e-7 /* of the integrator, in a defect */

/* How good a plan is. */
typedef struct {
    double merit, lagrangian, largest_defect;
} mpc_standing;

/* What the quadratic program predicts of its step. */
typedef struct {
    double size, input_square; /* the largest element, and the sum of the inputs' squares */
    double slope, curvature;   /* the cost changes by slope t + curvature t^2 at the length t */
    double lagrangian_slope;
    double objective;       /* with the penalties, after the whole step */
    double decrease, noise; /* of the merit function */
} mpc_prediction;

/* Of the plan that was last evaluated. */
mpc_standing mpc_assess(const mpc_shooting *);

/* Both are for the step that was just found. The second follows the first, and sets the weights. */
void mpc_predict_cost(const mpc_shooting *, mpc_prediction *);
void mpc_predict_merit(mpc_shooting *, mpc_prediction *);

#endif
