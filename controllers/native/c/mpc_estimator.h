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

/* Put the estimate a period after `from` in `reached`; if there is a covariance, put its Jacobian
 * in `transition`. `data` are the plant's over that period. Returns 0 where the model is undefined.
 */
int mpc_predict(mpc_filter *, const double *from, const double *inputs, const double *data);

/* Carry the memory to the present. Where the model is undefined it stays as it is. */
void mpc_time_update(mpc_filter *, double *memory, const double *inputs, const double *data);

/* Take in the sensors' readings, of which a missing one is NaN. `data` are the plant's at present.
 */
void mpc_measurement_update(mpc_filter *, double *memory, const double *inputs, const double *data,
                            const double *readings);

#endif
