/* The optimal-control problem by multiple shooting: a plan holds every stage's inputs and state,
 * and a defect is how far the state that a stage reaches is from the one that the next starts in.
 */
#ifndef MPC_SHOOTING_H
#define MPC_SHOOTING_H

#include "mpc_integrator.h"
#include "mpc_qp.h"

typedef enum {
    MPC_SOLVED,
    MPC_ITERATION_LIMIT,
    MPC_NO_STEP,
    MPC_UNDEFINED,
    MPC_NO_ESTIMATE
} mpc_status;

typedef struct mpc_shooting {
    const mpc_problem *problem;
    int (*shoot)(struct mpc_shooting *, int stage, const double *point, double *reached);
    mpc_qp qp; /* at the plan that was last evaluated */
    mpc_integrator integrator;
    mpc_call terms[2], curvature[2]; /* the second is the last stage's */

    /* This sample's problem */
    double *data, *drift, *last_inputs;
    double *lower, *upper; /* by line: of the free inputs, then of their moves */
    double exact_slope;    /* 0 until the first evaluation sets it */
    int is_lenient;        /* whether exact penalties are eased, to about the rest of the cost */
    int compares;          /* whether a solve must report its objective */

    /* By stage: the point, the state reached and the plant's data where G was last found. */
    double *anchors;
    int anchor_size;

    /* At the plan that was last evaluated */
    double cost;    /* without the penalties */
    double *limits; /* by stage */
    double *values, *jacobians[2], *curvature_point, *curvature_rows;
    int has_matrices; /* those of a linear problem are found once */

    /* For the line search */
    double *trial, *defect_weights, *limit_weights;
} mpc_shooting;

void mpc_shooting_layout(mpc_shooting *, const mpc_problem *, mpc_arena *);

/* The anchors and G last from one sample to the next, in this many numbers. */
size_t mpc_anchors_size(const mpc_shooting *);

/* Take them from a memory, and move them a stage on. */
void mpc_shift_anchors(mpc_shooting *, double *memory);

/* Write the state that a stage reaches, and bring its G up to date. Returns 0 if it is undefined.
 */
int mpc_shoot(mpc_shooting *, int stage, const double *point, double *reached);

/* Move a plan, its costates and its multipliers a stage on. */
void mpc_shift_plan(const mpc_qp *, double *plan);

/* Set the bounds from the stages' data. A move may exceed its bound only to get within range. */
void mpc_set_bounds(mpc_shooting *);

/* Bring a plan's inputs within their bounds. Returns 0 if a move still exceeds its own. */
int mpc_project(const mpc_shooting *, double *plan);

/* Evaluate and linearise a plan, and set its last state. Returns 0 where the model is undefined. */
int mpc_linearise(mpc_shooting *, double *plan);

/* The same, with each state replaced by the one that the stage before reaches. */
int mpc_simulate(mpc_shooting *, double *plan);

/* Complete the quadratic program at that plan. */
void mpc_build_qp(mpc_shooting *, const double *plan);

/* A violation e of a limit costs weight e^2 + slope e. */
double mpc_limit_weight(const mpc_shooting *, int limit);
double mpc_limit_slope(const mpc_shooting *, int limit);

typedef struct {
    mpc_status status;
    int iterations;
    double objective; /* with the penalties */
} mpc_outcome;

/* Improve a plan in place, until it is a local minimum. */
mpc_outcome mpc_sqp(mpc_shooting *, double *plan);

#endif
