/* A plant over one period: the state reached, and its sensitivities to the inputs and the state. */
#ifndef MPC_INTEGRATOR_H
#define MPC_INTEGRATOR_H

#include "mpc_calls.h"

#define MPC_KNOTS 128

/* A `point` here is the state, padded, and then the rows of its sensitivities. */
typedef struct {
    const mpc_plant *plant;
    mpc_call rates, bare_rates, shift;
    int stride; /* of a row of sensitivities */
    int offset; /* of the first such row */
    int size;   /* of the part of a point that is being integrated */
    int with_sensitivities;
    double start_time;
    double *inputs, *data;
    double *point, *trial, *error, *stages[7];
    double *knots; /* the time and the state after each step, if the state was followed alone */
    int knot_count;
    int is_stiff; /* at the start of the last period */
    double *jacobians[2];
    double *lu;
    int *pivots;
} mpc_integrator;

void mpc_integrator_layout(mpc_integrator *, const mpc_plant *, mpc_arena *);

/* Write the state a period after s. `jacobian` is (states, padded s), or NULL if it is not wanted.
 * Returns 0 if the model is undefined on the way, or cannot be followed. */
int mpc_advance(mpc_integrator *, const double *s, const double *data, double *reached,
                double *jacobian);

/* Write the Jacobian of the last `mpc_advance`, which was asked for none. */
int mpc_add_jacobian(mpc_integrator *, const double *s, double *jacobian);

/* The parts of those. Each returns 0 if it fails, and else leaves its result in `point`. */
int mpc_follow_state(mpc_integrator *, const double *s);
int mpc_follow_both(mpc_integrator *, const double *s); /* only if the plant is not stiff */
int mpc_follow_sensitivities(mpc_integrator *, const double *s); /* along the knots */

/* About the rate of the fastest mode in the last Jacobian, whatever the states' units. */
double mpc_fastest_rate(const mpc_integrator *);

#endif
