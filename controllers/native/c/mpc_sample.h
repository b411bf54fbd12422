/* A predictive controller's sample: estimate, plan, and give the plan's first move.
 *
 * It allocates nothing and keeps no state of its own. The memory is all that lasts from one sample
 * to the next; the work space only saves time. Both must be zero at first. */
#ifndef MPC_SAMPLE_H
#define MPC_SAMPLE_H

#include "mpc_problem.h"

#ifndef MPC_API
#define MPC_API
#endif

typedef struct {
    const mpc_design *design;
    double *memory;
    void *work;
    const double *time;
    const double *y;
    const double *setpoint;
    const double *u;
    double *move;
    double *report;  /* the status, the iterations, the estimated state and its lasting signals */
    double *present; /* the time, state, drift, offsets, disturbances, setpoints, and the
                        covariance of the parameters that are being learnt */
    const double *given; /* the state, for an estimator that is told it; NaN where it is not */
} mpc_exchange;

MPC_API size_t mpc_memory_size(const mpc_design *); /* in bytes */
MPC_API size_t mpc_work_size(const mpc_design *);

/* All is in the plant's own units. `report` and `present` may be NULL. Returns the status. */
MPC_API int mpc_sample_once(const mpc_exchange *);

#endif
