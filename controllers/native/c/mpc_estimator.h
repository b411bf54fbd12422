/* The estimate of a plant's state, and of what its model misses. */
#ifndef MPC_ESTIMATOR_H
#define MPC_ESTIMATOR_H

#include "mpc_integrator.h"

/* Its memory, which is zero before the first sample, is the state and the signals, padded, then the
 * Kalman filter's covariance, then whether it has started. */
typedef struct {
    const mpc_estimator *design;
    mpc_integrator integrator;
    mpc_call sense;
    int size, stride; /* of the state with the signals */
    size_t memory_size;
    double *point, *jacobian, *reached, *modelled;
    double *errors, *outputs;  /* by sensor: the innovation, and its row of C; zero if missing */
    double *innovation, *gain; /* the covariance of the innovations, and the gain, transposed */
    double *transition, *product;
} mpc_filter;

void mpc_filter_layout(mpc_filter *, const mpc_estimator *, mpc_arena *);

/* Take in one sample. `before` and `now` are the plant's data over the last period and at present.
 * A reading that is missing is NaN. */
void mpc_estimate(mpc_filter *, double *memory, const double *inputs, const double *before,
                  const double *now, const double *readings);

#endif
