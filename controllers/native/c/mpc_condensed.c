/* Newton's equations with the states eliminated (Bock and Plitt, 1984): d_k = T_k U + f_k in the
 * free inputs U, where f is the response to the defects. That leaves one dense matrix of the size
 * of U, which is the cheaper for many states and few moves, on a plant that is not unstable. */
#include "mpc_qp.h"

typedef struct {
    int width;                       /* U, padded */
    double *hessian, *factor, *rows; /* T' H T, its factor with the weights, and C T */
    double *response, *next, *product, *weighted, *chosen;
    double *row_offsets; /* C f */
    double *gradient, *inputs, *direction, *adjoint, *vector;
} workspace;

static void *layout(const mpc_qp *qp, mpc_arena *arena) {
    workspace counted, *at = mpc_take(arena, 1, sizeof *at), *w = at ? at : &counted;
    const size_t limits = (size_t)qp->horizon * qp->limits, width = mpc_padded(qp->free);
    w->width = (int)width;
    w->hessian = mpc_doubles(arena, qp->free, width);
    w->factor = mpc_doubles(arena, qp->free, width);
    w->rows = mpc_doubles(arena, limits, width);
    w->weighted = mpc_doubles(arena, limits, width);
    w->chosen = mpc_doubles(arena, limits, width);
    w->response = mpc_doubles(arena, qp->size, width);
    w->next = mpc_doubles(arena, qp->size, width);
    w->product = mpc_doubles(arena, qp->size, width);
    w->row_offsets = mpc_doubles(arena, 1, limits);
    w->gradient = mpc_doubles(arena, 1, width);
    w->inputs = mpc_doubles(arena, 1, width);
    w->direction = mpc_doubles(arena, 1, width);
    w->adjoint = mpc_doubles(arena, 1, qp->stride);
    w->vector = mpc_doubles(arena, 1, qp->stride);
    return at;
}

/* Where a stage's inputs are in U. */
static int first_input(const mpc_qp *qp, int k) {
    return (k < qp->moves ? k : qp->moves - 1) * qp->inputs;
}

MPC_HOT static void prepare(mpc_qp *qp) {
    workspace *w = qp->workspace;
    const int nu = qp->inputs, n = qp->size, width = w->width;
    const size_t bytes = sizeof(double) * n * width;
    memset(w->hessian, 0, sizeof(double) * qp->free * width);
    memset(w->rows, 0, sizeof(double) * qp->horizon * qp->limits * width);
    memset(w->response, 0, bytes);
    for (int k = 0; k < qp->horizon; k++) {
        const int first = first_input(qp, k), used = mpc_padded(first + nu);
        double *t = w->response;
        for (int i = 0; i < nu; i++) t[i * width + first + i] = 1;
        memset(w->product, 0, bytes), memset(w->next, 0, bytes);
        mpc_multiply(w->product, 1, mpc_plain(mpc_hessian(qp, k), qp->stride), t,
                     (mpc_shape){n, n, used, width, 0});
        mpc_multiply(w->hessian, 1, mpc_transposed(t, width), w->product,
                     (mpc_shape){first + nu, n, used, width, 1});
        mpc_multiply(w->rows + (size_t)k * qp->limits * width, 1,
                     mpc_plain(qp->limit_rows + k * qp->limit_rows_apart, qp->stride), t,
                     (mpc_shape){qp->limits, n, used, width, 0});
        mpc_multiply(w->next + nu * width, 1,
                     mpc_plain(qp->dynamics + k * qp->dynamics_apart, qp->stride), t,
                     (mpc_shape){qp->states, n, used, width, 0});
        w->response = w->next, w->next = t;
    }
    mpc_mirror(w->hessian, qp->free, width);
}

/* Write the step that the inputs U and a share of the defects give. */
MPC_HOT static void simulate(const mpc_qp *qp, double *step, const double *inputs, double share) {
    const int nu = qp->inputs, stride = qp->stride;
    for (int k = 0; k < qp->horizon; k++) {
        const double *g = qp->dynamics + k * qp->dynamics_apart;
        double *d = step + k * stride;
        for (int i = 0; i < nu; i++) d[i] = inputs[first_input(qp, k) + i];
        for (int i = 0; i < qp->states; i++) {
            d[stride + nu + i] =
                mpc_dot(g + i * stride, d, stride) + share * qp->defects[k * qp->state_stride + i];
        }
    }
}

/* One step of the adjoint recursion: the gradient in d_k of the costs from stage k on. */
MPC_INLINE void step_back(const mpc_qp *qp, int k, const double *step) {
    const workspace *w = qp->workspace;
    mpc_copy(w->vector, w->adjoint, qp->stride);
    mpc_copy(w->adjoint, qp->gradients + k * qp->stride, qp->stride);
    mpc_add_rows(w->adjoint, mpc_hessian(qp, k), step + k * qp->stride, qp->size, qp->stride);
    if (k + 1 == qp->horizon) return;
    mpc_add_rows(w->adjoint, qp->dynamics + k * qp->dynamics_apart, w->vector + qp->inputs,
                 qp->states, qp->stride);
}

MPC_HOT static void restart(mpc_qp *qp) {
    const workspace *w = qp->workspace;
    memset(w->inputs, 0, sizeof(double) * w->width);
    memset(w->gradient, 0, sizeof(double) * w->width);
    simulate(qp, qp->step, w->inputs, 1);
    for (int k = qp->horizon - 1; k >= 0; k--) {
        const double *c = qp->limit_rows + k * qp->limit_rows_apart, *f = qp->step + k * qp->stride;
        step_back(qp, k, qp->step);
        for (int i = 0; i < qp->inputs; i++) w->gradient[first_input(qp, k) + i] += w->adjoint[i];
        for (int i = 0; i < qp->limits; i++) {
            w->row_offsets[k * qp->limits + i] = mpc_dot(c + i * qp->stride, f, qp->stride);
        }
    }
}

MPC_HOT static int factorise(mpc_qp *qp) {
    const workspace *w = qp->workspace;
    const int nu = qp->inputs, width = w->width;
    int count = 0;
    mpc_copy(w->factor, w->hessian, qp->free * width);
    for (int i = 0; i < qp->horizon * qp->limits; i++) {
        const double weight = qp->weight[2 * qp->free + i];
        if (weight == 0) continue;
        mpc_copy(w->chosen + count * width, w->rows + i * width, width);
        mpc_scale(w->weighted + count++ * width, weight, w->rows + i * width, width);
    }
    mpc_multiply(w->factor, 1, mpc_transposed(w->chosen, width), w->weighted,
                 (mpc_shape){qp->free, count, width, width, 1});
    for (int i = 0; i < qp->free; i++) {
        const double on_move = qp->weight[qp->free + i];
        w->factor[i * width + i] += qp->weight[i] + on_move;
        if (i < nu) continue;
        w->factor[(i - nu) * width + i - nu] += on_move;
        w->factor[(i - nu) * width + i] -= on_move;
    }
    return mpc_cholesky(w->factor, qp->free, width);
}

MPC_HOT static void solve(mpc_qp *qp) {
    const workspace *w = qp->workspace;
    const int nu = qp->inputs, width = w->width, limits = qp->horizon * qp->limits;
    double *du = w->direction, *on_limits = qp->direction + 2 * qp->free;
    for (int i = 0; i < qp->free; i++) {
        du[i] = -w->gradient[i] - qp->pull[i] - qp->pull[qp->free + i];
        if (i >= nu) du[i - nu] += qp->pull[qp->free + i];
    }
    for (int i = 0; i < limits; i++) {
        const int line = 2 * qp->free + i;
        on_limits[i] = -qp->pull[line] - qp->weight[line] * qp->defects_left * w->row_offsets[i];
    }
    mpc_add_rows(du, w->rows, on_limits, limits, width);
    mpc_solve_vector(w->factor, qp->free, width, du);
    for (int i = 0; i < qp->free; i++) {
        qp->direction[i] = du[i];
        qp->direction[qp->free + i] = du[i] - (i < nu ? 0 : du[i - nu]);
    }
    for (int i = 0; i < limits; i++) {
        on_limits[i] =
            mpc_dot(w->rows + i * width, du, width) + qp->defects_left * w->row_offsets[i];
    }
}

MPC_HOT static void move(mpc_qp *qp, double length) {
    const workspace *w = qp->workspace;
    mpc_scale(w->direction, length, w->direction, w->width);
    mpc_axpy(w->inputs, 1, w->direction, w->width);
    mpc_add_rows(w->gradient, w->hessian, w->direction, qp->free, w->width);
}

static void write_step(mpc_qp *qp) {
    simulate(qp, qp->step, ((workspace *)qp->workspace)->inputs, 1 - qp->defects_left);
}

MPC_HOT static void write_costates(mpc_qp *qp) {
    const workspace *w = qp->workspace;
    for (int k = qp->horizon - 1; k >= 0; k--) {
        step_back(qp, k, qp->step);
        mpc_add_rows(w->adjoint, qp->limit_rows + k * qp->limit_rows_apart,
                     qp->multipliers + 2 * qp->free + k * qp->limits, qp->limits, qp->stride);
        memcpy(qp->costates + k * qp->states, w->adjoint + qp->inputs, sizeof(double) * qp->states);
    }
}

const mpc_algebra mpc_condensed = {layout, prepare, restart,    factorise,
                                   solve,  move,    write_step, write_costates};
