/* Moving-horizon estimation, as a problem for the planner's own solver.
 *
 * Its state is the estimator's, with the signals, and its inputs are the noise. There is a stage
 * for each sample of the window, which reaches that sample's state. */
#ifndef MPC_WINDOW_H
#define MPC_WINDOW_H

#include "mpc_estimator.h"
#include "mpc_shooting.h"

/* Its memory, which is zero before the first sample, is the last solution, its costates and
 * multipliers, a record of each sample, and the number of records. */
typedef struct {
    mpc_shooting shooting; /* first, so that its `shoot` finds the rest */
    mpc_filter *filter;
    size_t memory_size, record_size;
    double *records, *root, *dynamics;
    int first; /* the stage of the oldest record */
} mpc_window;

void mpc_window_layout(mpc_window *, mpc_filter *, mpc_arena *);

/* Record a sample, between the filter's prediction and its correction. */
void mpc_record(mpc_window *, double *memory, const double *prior, const double *inputs,
                const double *before, const double *now, const double *readings);

/* Put the window's last state in place of the filter's estimate, unless the solve fails. */
mpc_status mpc_refit(mpc_window *, double *memory, double *estimate);

#endif
