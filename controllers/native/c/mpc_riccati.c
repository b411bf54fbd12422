/* Newton's equations by the Riccati recursion, in a time that is linear in the horizon (Rao, Wright
 * and Rawlings, 1998).
 *
 * The cost to go from stage k is z' P z / 2 + p' z in z = (du_(k-1), dx_k), so the next z is
 * [I 0; G] d_k. With M the stage's Hessian plus that cost, and W the weights of its moves,
 *
 *   U' U = M_uu + W,   Y = U'^-1 [-W  M_ux],   P = diag(W, M_xx) - Y' Y.
 *
 * P depends on later stages only, so a factorisation resumes at the last stage that has changed. */
#include "mpc_qp.h"

/* Calls an inline function with the number of inputs and the stride. The smallest problems, where
 * loops cost more than their arithmetic, get code of their own. */
#define WITH_SIZES(function, qp)                                                                   \
    (qp->inputs == 1 && qp->stride == 4   ? function(qp, 1, 4)                                     \
     : qp->inputs == 2 && qp->stride == 8 ? function(qp, 2, 8)                                     \
                                          : function(qp, qp->inputs, qp->stride))

typedef struct {
    double *p_matrices, *roots, *gains; /* by stage: P, U and Y */
    double *p_vectors, *feedforwards;
    double *step, *direction, *gradient; /* the gradient is H step + g */
    double *product, *weighted, *vector;
    double *weights;  /* those that were factorised */
    int stale;        /* the number of first stages whose factors are out of date */
    double unsettled; /* the length of a move that the gradient has yet to follow */
} workspace;

static void *layout(const mpc_qp *qp, mpc_arena *arena) {
    workspace counted, *at = mpc_take(arena, 1, sizeof *at), *w = at ? at : &counted;
    const size_t horizon = qp->horizon;
    w->p_matrices = mpc_doubles(arena, (horizon + 1) * qp->size, qp->stride);
    w->roots = mpc_doubles(arena, qp->free, mpc_padded(qp->inputs));
    w->gains = mpc_doubles(arena, qp->free, qp->stride);
    w->p_vectors = mpc_doubles(arena, horizon + 1, qp->stride);
    w->feedforwards = mpc_doubles(arena, 1, qp->free);
    w->step = mpc_doubles(arena, horizon + 1, qp->stride);
    w->direction = mpc_doubles(arena, horizon + 1, qp->stride);
    w->gradient = mpc_doubles(arena, horizon, qp->stride);
    w->product = mpc_doubles(arena, qp->size, qp->stride);
    w->weighted = mpc_doubles(arena, qp->limits, qp->stride);
    w->vector = mpc_doubles(arena, 1, qp->stride);
    w->weights = mpc_doubles(arena, 1, qp->lines);
    return at;
}

static void prepare(mpc_qp *qp) { ((workspace *)qp->workspace)->stale = qp->horizon; }

static void restart(mpc_qp *qp) {
    workspace *w = qp->workspace;
    const size_t bytes = sizeof(double) * qp->horizon * qp->stride;
    memset(w->step, 0, bytes);
    memcpy(w->gradient, qp->gradients, bytes);
    w->unsettled = 0;
}

MPC_INLINE double *p_matrix(const mpc_qp *qp, int k) {
    return ((workspace *)qp->workspace)->p_matrices + (size_t)k * qp->size * qp->stride;
}

/* The last stage, counted from 1, that has one of these lines with another weight than before. */
static int last_changed(const mpc_qp *qp, int first, int count, int each) {
    const double *before = ((workspace *)qp->workspace)->weights + first, *now = qp->weight + first;
    while (count && before[count - 1] == now[count - 1]) count--;
    return count ? (count - 1) / each + 1 : 0;
}

/* C += factor A B. With rows of two vectors at most, a call would cost more than the product. */
MPC_INLINE void multiply(double *c, double factor, mpc_view a, const double *b, mpc_shape shape) {
    if (shape.stride > 8) {
        mpc_multiply(c, factor, a, b, shape);
        return;
    }
    for (int j = 0; j < shape.stride; j += MPC_LANES) {
        for (int i = 0; i < shape.rows && !(shape.upper && i >= j + MPC_LANES); i++) {
            mpc_lanes sum = {0};
            for (int k = 0; k < shape.inner; k++)
                sum += a.at[i * a.down + k * a.across] * MPC_AT(b + k * shape.stride + j);
            MPC_AT(c + i * shape.stride + j) += factor * sum;
        }
    }
}

/* M = H + C' D C + [I 0; G]' P [I 0; G], right on and above its diagonal. */
MPC_INLINE void stage_hessian(const mpc_qp *qp, int k, double *m, int nu, int stride) {
    const workspace *w = qp->workspace;
    const int n = qp->size;
    const double *g = qp->dynamics + k * qp->dynamics_apart, *p = p_matrix(qp, k + 1);
    const double *c = qp->limit_rows + k * qp->limit_rows_apart;
    const double *weights = qp->weight + 2 * qp->free + k * qp->limits;
    mpc_copy(m, mpc_hessian(qp, k), n * stride);
    for (int i = 0; i < qp->limits; i++) {
        if (weights[i] == 0) continue;
        mpc_scale(w->weighted, weights[i], c + i * stride, stride);
        for (int j = 0; j < n; j++)
            mpc_axpy(m + j * stride, c[i * stride + j], w->weighted, stride);
    }
    if (k + 1 == qp->horizon) return;
    mpc_clear(w->product, n * stride);
    multiply(w->product, 1, mpc_plain(p + nu, stride), g,
             (mpc_shape){n, qp->states, stride, stride, 0});
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < nu; j++) w->product[i * stride + j] += p[i * stride + j];
    }
    multiply(m, 1, mpc_transposed(g, stride), w->product + nu * stride,
             (mpc_shape){n, qp->states, stride, stride, 1});
    mpc_axpy(m, 1, w->product, nu * stride);
}

/* Turn M into P by minimising over the stage's inputs, one after the other. */
MPC_INLINE int eliminate_inputs(const mpc_qp *qp, int k, double *m, int nu, int stride) {
    const workspace *w = qp->workspace;
    const int root_stride = mpc_padded(nu);
    const double *on_inputs = qp->weight + k * nu, *on_moves = on_inputs + qp->free;
    double *root = w->roots + k * nu * root_stride, *gain = w->gains + (size_t)k * nu * stride;
    for (int i = 0; i < nu; i++) {
        double *row = m + i * stride, *y = gain + i * stride, inverse = 0;
        for (int j = i; j < nu; j++) {
            double rest = row[j] + (j == i ? on_inputs[i] + on_moves[i] : 0);
            for (int l = 0; l < i; l++)
                rest -= root[l * root_stride + i] * root[l * root_stride + j];
            if (j == i && !(rest > 0)) return 0;
            if (j == i) inverse = 1 / sqrt(rest);
            root[i * root_stride + j] = j == i ? inverse : rest * inverse;
        }
        for (int j = 0; j < nu; j++) row[j] = j == i ? -on_moves[i] : 0;
        for (int l = 0; l < i; l++)
            mpc_axpy(row, -root[l * root_stride + i], gain + l * stride, stride);
        mpc_scale(y, inverse, row, stride);
        mpc_clear(row, stride);
        row[i] = on_moves[i];
    }
    multiply(m, -1, mpc_transposed(gain, stride), gain,
             (mpc_shape){qp->size, nu, stride, stride, 1});
    return 1;
}

MPC_INLINE int recurse(mpc_qp *qp, int nu, int stride) {
    for (workspace *w = qp->workspace; w->stale; w->stale--) {
        const int k = w->stale - 1;
        double *m = p_matrix(qp, k);
        stage_hessian(qp, k, m, nu, stride);
        if (k < qp->moves && !eliminate_inputs(qp, k, m, nu, stride)) return 0;
        mpc_mirror(m, qp->size, stride);
    }
    return 1;
}

MPC_HOT static int factorise(mpc_qp *qp) {
    workspace *w = qp->workspace;
    const int ends[3] = {last_changed(qp, 0, qp->free, qp->inputs),
                         last_changed(qp, qp->free, qp->free, qp->inputs),
                         last_changed(qp, 2 * qp->free, qp->horizon * qp->limits, qp->limits)};
    for (int i = 0; i < 3; i++) w->stale = ends[i] > w->stale ? ends[i] : w->stale;
    if (w->stale) memcpy(w->weights, qp->weight, sizeof(double) * qp->lines);
    return WITH_SIZES(recurse, qp);
}

MPC_INLINE void backward(mpc_qp *qp, int nu, int stride) {
    workspace *w = qp->workspace;
    const int root_stride = mpc_padded(nu), nx = qp->states;
    for (int k = qp->horizon - 1; k >= 0; k--) {
        double *q = w->p_vectors + k * stride, *y = w->feedforwards + k * nu, *next = w->vector;
        double *gradient = w->gradient + k * stride;
        const double *on_inputs = qp->pull + k * nu, *on_moves = on_inputs + qp->free;
        const double *root = w->roots + k * nu * root_stride;
        if (w->unsettled) {
            mpc_scale(next, w->unsettled, w->direction + k * stride, stride);
            mpc_add_rows(gradient, mpc_hessian(qp, k), next, qp->size, stride);
        }
        mpc_clear(next, stride);
        if (qp->defects_left && k + 1 < qp->horizon) {
            mpc_add_rows(next, p_matrix(qp, k + 1) + nu * stride,
                         qp->defects + k * qp->state_stride, nx, stride);
        }
        for (int i = 0; i < nu + nx; i++) next[i] = q[stride + i] + qp->defects_left * next[i];
        mpc_copy(q, gradient, stride);
        mpc_add_rows(q, qp->dynamics + k * qp->dynamics_apart, next + nu, nx, stride);
        if (qp->limits) {
            mpc_add_rows(q, qp->limit_rows + k * qp->limit_rows_apart,
                         qp->pull + 2 * qp->free + k * qp->limits, qp->limits, stride);
        }
        if (k >= qp->moves) {
            for (int i = 0; i < nu; i++) q[i] += next[i];
            continue;
        }
        for (int i = 0; i < nu; i++) {
            double sum = q[i] + next[i] + on_inputs[i] + on_moves[i];
            for (int j = 0; j < i; j++) sum -= root[j * root_stride + i] * y[j];
            y[i] = sum * root[i * root_stride + i];
        }
        for (int i = 0; i < nu; i++) {
            mpc_axpy(q, -y[i], w->gains + ((size_t)k * nu + i) * stride, stride);
        }
        for (int i = 0; i < nu;
             i++) { /* the inputs' rows now belong to those of the stage before */
            double sum = -on_moves[i];
            for (int j = i; j < nu; j++) sum -= w->gains[((size_t)k * nu + j) * stride + i] * y[j];
            q[i] = sum;
        }
    }
    w->unsettled = 0;
}

MPC_INLINE void forward(mpc_qp *qp, int nu, int stride) {
    const workspace *w = qp->workspace;
    const int root_stride = mpc_padded(nu), nx = qp->states;
    memset(w->direction, 0, sizeof(double) * stride);
    for (int k = 0; k < qp->horizon; k++) {
        double *d = w->direction + k * stride, *du = qp->direction + k * nu;
        const double *g = qp->dynamics + k * qp->dynamics_apart;
        const double *c = qp->limit_rows + k * qp->limit_rows_apart;
        if (k < qp->moves) {
            const double *root = w->roots + k * nu * root_stride;
            for (int i = nu - 1; i >= 0; i--) {
                double sum = -w->feedforwards[k * nu + i] -
                             mpc_dot(w->gains + ((size_t)k * nu + i) * stride, d, stride);
                for (int j = i + 1; j < nu; j++) sum -= root[i * root_stride + j] * du[j];
                du[i] = sum * root[i * root_stride + i];
            }
            for (int i = 0; i < nu; i++) du[qp->free + i] = du[i] - d[i], d[i] = du[i];
        }
        for (int i = 0; i < qp->limits; i++) {
            qp->direction[2 * qp->free + k * qp->limits + i] = mpc_dot(c + i * stride, d, stride);
        }
        for (int i = 0; i < nu; i++) d[stride + i] = d[i];
        for (int i = 0; i < nx; i++) {
            d[stride + nu + i] = mpc_dot(g + i * stride, d, stride) +
                                 qp->defects_left * qp->defects[k * qp->state_stride + i];
        }
    }
}

MPC_HOT static void solve(mpc_qp *qp) {
    WITH_SIZES(backward, qp);
    WITH_SIZES(forward, qp);
}

MPC_HOT static void move(mpc_qp *qp, double length) {
    workspace *w = qp->workspace;
    mpc_axpy(w->step, length, w->direction, qp->horizon * qp->stride);
    w->unsettled = length;
}

static void write_step(mpc_qp *qp) {
    const workspace *w = qp->workspace;
    memcpy(qp->step, w->step, sizeof(double) * qp->horizon * qp->stride);
}

/* The gradient of the cost to go, after the last direction. */
MPC_HOT static void write_costates(mpc_qp *qp) {
    const workspace *w = qp->workspace;
    const int nu = qp->inputs, stride = qp->stride;
    for (int k = 0; k < qp->horizon; k++) {
        mpc_copy(w->vector, w->direction + k * stride, stride);
        for (int i = 0; i < nu; i++) w->vector[i] = k ? w->direction[(k - 1) * stride + i] : 0;
        for (int i = 0; i < qp->states; i++) {
            qp->costates[k * qp->states + i] =
                w->p_vectors[k * stride + nu + i] +
                mpc_dot(p_matrix(qp, k) + (nu + i) * stride, w->vector, stride);
        }
    }
}

const mpc_algebra mpc_riccati = {layout, prepare, restart,    factorise,
                                 solve,  move,    write_step, write_costates};
