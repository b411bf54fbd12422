/* The quadratic program of one SQP iteration, in the step d_k = (du_k, dx_k) of each stage:
 *
 *   minimise    sum of  d_k' H_k d_k / 2 + g_k' d_k,  and the costs and penalties of the lines
 *   subject to  dx_0 = 0,   dx_(k+1) = G_k d_k + defect_k,   du_k = du_(k-1) from `moves` on.
 *
 * A line is a linear function of the step: first each free input, then each of their moves, then
 * each stage's soft limits C_k d_k. A row is one bound on a line. */
#ifndef MPC_QP_H
#define MPC_QP_H

#include "mpc_dense.h"

typedef enum { MPC_INACTIVE, MPC_ACTIVE, MPC_VIOLATED } mpc_activity;

/* Keeps `offset + sign * change` <= 0. If it is soft, a violation e costs slope e + curvature e^2
 * / 2. */
typedef struct {
    int line;
    mpc_activity activity;
    double sign, offset;
    double slope; /* infinite if the row is hard */
    double curvature;
    double multiplier;
} mpc_row;

typedef struct mpc_qp mpc_qp;

/* Newton's method needs only these of the linear algebra. Each line's cost is given by its second
 * derivative in `weight`, and by its first at the present point in `pull`. */
typedef struct {
    void *(*layout)(const mpc_qp *, mpc_arena *);
    void (*prepare)(mpc_qp *);  /* the matrices have changed */
    void (*restart)(mpc_qp *);  /* go to the zero step */
    int (*factorise)(mpc_qp *); /* 0 if the reduced Hessian is not positive definite */
    void (*solve)(mpc_qp *);    /* find the Newton direction, and write `direction` */
    void (*move)(mpc_qp *, double length);
    void (*write_step)(mpc_qp *);
    void (*write_costates)(mpc_qp *);
} mpc_algebra;

extern const mpc_algebra mpc_riccati, mpc_condensed;

struct mpc_qp {
    int horizon, moves, inputs, states, limits;
    int size, stride; /* of d_k, and padded */
    int state_stride;
    int free, lines; /* the numbers of free inputs and of lines */

    /* By stage */
    double *dynamics, *hessians, *limit_rows;                /* G, H and C */
    size_t dynamics_apart, hessians_apart, limit_rows_apart; /* 0 if all stages share one */
    size_t last_hessian; /* where the last stage has its own, with the terminal cost */
    double *gradients, *defects;

    /* By line: its own cost is own_pull change + own_weight change^2 / 2. */
    double *own_weight, *own_pull;
    mpc_row *rows;
    int row_count;

    /* The answer. The multipliers, by line, are also the first guess; a lower bound's is negative.
     */
    double *step, *costates, *multipliers, *answer;
    double
        damping; /* added to each input's weight; the solver raises it to make the problem convex */
    int iterations;

    /* The present point */
    double *change, *direction, *weight, *pull;
    double *base_weight; /* the own weights, with what makes the problem convex */
    double defects_left;
    double scale; /* of the cost's curvature */
    const mpc_algebra *algebra;
    void *workspace, *barriers;
};

/* The sizes must be set. */
void mpc_qp_layout(mpc_qp *, mpc_arena *);

/* Returns 0 if no solution was found. */
int mpc_qp_solve(mpc_qp *);

/* The two methods, and what they share. */
int mpc_active_set(mpc_qp *, int max_changes);
int mpc_interior_point(mpc_qp *, double tolerance);
void *mpc_interior_point_layout(int rows, mpc_arena *);
void mpc_qp_restart(mpc_qp *);
void mpc_qp_own_weights(mpc_qp *);
void mpc_qp_own_pulls(mpc_qp *);
void mpc_qp_move(mpc_qp *, double length);

MPC_INLINE double *mpc_hessian(const mpc_qp *qp, int k) {
    return qp->hessians + (k + 1 < qp->horizon ? k * qp->hessians_apart : qp->last_hessian);
}

MPC_INLINE double mpc_row_value(const mpc_qp *qp, const mpc_row *row) {
    return row->offset + row->sign * qp->change[row->line];
}

#endif
