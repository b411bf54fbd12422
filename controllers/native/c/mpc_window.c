#include "mpc_window.h"

#define JITTER 1e-12 /* of a variance, so that a covariance of lower rank has a root too */

static size_t plan_size(const mpc_qp *qp) { return (size_t)(qp->horizon + 1) * qp->stride; }

/* A record is the filter's prior, its covariance, and the plant's data over the period before. */
static double *record(const mpc_window *w, int stage) {
    return w->records + stage * w->record_size;
}
static size_t prior_size(const mpc_filter *f) { return (size_t)(1 + f->size) * f->stride; }

/* A stage's data: the plant's, the noise's bounds, whether it has a record, the inputs, the
 * readings. */
static double *own_data(const mpc_window *w, int stage) {
    const mpc_problem *p = w->shooting.problem;
    return w->shooting.data + stage * p->data + 1 + p->plant.disturbances + 2 * p->plant.inputs;
}

/* reached += root noise, where the root's element (i, j) is also that of G. */
static void add_noise(const mpc_qp *qp, double *g, mpc_view root, double scale, int is_lower,
                      const double *noise, double *reached) {
    for (int i = 0; i < qp->states; i++) {
        for (int j = 0; j < (is_lower ? i + 1 : qp->inputs); j++) {
            const double entry = root.at[i * root.down + j * root.across];
            g[i * qp->stride + j] = scale * (is_lower && i == j ? 1 / entry : entry);
            reached[i] += g[i * qp->stride + j] * noise[j];
        }
    }
}

static int shoot(mpc_shooting *s, int stage, const double *point, double *reached) {
    const mpc_window *w = (mpc_window *)s;
    const mpc_qp *qp = &s->qp;
    mpc_filter *f = w->filter;
    const mpc_estimator *e = f->design;
    const double *z = point + qp->inputs;
    double *g = qp->dynamics + stage * qp->dynamics_apart;
    memset(g, 0, sizeof(double) * qp->dynamics_apart);
    if (stage <= w->first) {
        memcpy(reached, record(w, w->first), sizeof(double) * f->size);
        if (stage < w->first) return 1;
        add_noise(qp, g, mpc_transposed(w->root, f->stride), e->noise_unit, 1, point, reached);
        return 1;
    }
    if (!mpc_predict(f, z, own_data(w, stage) + 1, record(w, stage) + prior_size(f))) return 0;
    memcpy(reached, f->reached, sizeof(double) * f->size);
    for (int i = 0; i < f->size; i++) {
        memcpy(g + i * qp->stride + qp->inputs, f->transition + i * f->stride,
               sizeof(double) * f->size);
    }
    add_noise(qp, g, mpc_plain(e->process_root, f->size), e->noise_unit, 0, point, reached);
    return 1;
}

void mpc_window_layout(mpc_window *w, mpc_filter *f, mpc_arena *arena) {
    const mpc_problem *p = &f->design->window;
    const mpc_qp *qp = &w->shooting.qp;
    w->filter = f, w->memory_size = 0;
    if (!p->horizon) return;
    mpc_shooting_layout(&w->shooting, p, arena);
    w->shooting.shoot = shoot;
    w->shooting.qp.dynamics = mpc_doubles(arena, p->horizon, qp->dynamics_apart);
    w->root = mpc_doubles(arena, f->size, f->stride);
    w->record_size = prior_size(f) + 1 + p->plant.disturbances + p->data;
    w->memory_size = mpc_padded((int)(plan_size(qp) + (p->horizon + 1) * f->size + qp->lines +
                                      p->horizon * w->record_size) +
                                1);
}

static void locate(mpc_window *w, double *memory) {
    mpc_qp *qp = &w->shooting.qp;
    qp->costates = memory + plan_size(qp);
    qp->multipliers = qp->costates + (qp->horizon + 1) * qp->states;
    w->records = qp->multipliers + qp->lines;
}

void mpc_record(mpc_window *w, double *memory, const double *prior, const double *inputs,
                const double *before, const double *now, const double *readings) {
    const mpc_filter *f = w->filter;
    const mpc_problem *p = w->shooting.problem;
    const int known = 1 + p->plant.disturbances, nu = f->design->plant.inputs;
    double *count = memory + w->memory_size - 1, *at;
    locate(w, memory);
    memmove(w->records, record(w, 1), sizeof(double) * (p->horizon - 1) * w->record_size);
    *count = mpc_min(*count + 1, p->horizon);
    at = record(w, p->horizon - 1);
    memcpy(at, prior, sizeof(double) * prior_size(f)), at += prior_size(f);
    memcpy(at, before, sizeof(double) * known), at += known;
    memcpy(at, now, sizeof(double) * known), at += known;
    for (int i = 0; i < 2 * f->size; i++) *at++ = i < f->size ? -INFINITY : INFINITY;
    *at++ = 1;
    memcpy(at, inputs, sizeof(double) * nu);
    memcpy(at + nu, readings, sizeof(double) * f->design->sense.rows);
}

static int find_root(const mpc_window *w) {
    const mpc_filter *f = w->filter;
    memcpy(w->root, record(w, w->first) + f->stride, sizeof(double) * f->size * f->stride);
    for (int i = 0; i < f->size; i++) {
        w->root[i * f->stride + i] += JITTER * (w->root[i * f->stride + i] + JITTER);
    }
    return mpc_cholesky(w->root, f->size, f->stride);
}

mpc_status mpc_refit(mpc_window *w, double *memory, double *estimate) {
    mpc_shooting *s = &w->shooting;
    const mpc_problem *p = s->problem;
    const mpc_qp *qp = &s->qp;
    double *last = memory + qp->horizon * qp->stride + qp->inputs;
    const size_t skipped = w->record_size - p->data, bytes = sizeof(double) * qp->states;
    mpc_status status;
    w->first = p->horizon - (int)memory[w->memory_size - 1];
    for (int k = 0; k < p->horizon; k++) {
        memcpy(s->data + k * p->data, record(w, k < w->first ? w->first : k) + skipped,
               sizeof(double) * p->data);
        *own_data(w, k) = k >= w->first;
    }
    mpc_shift_plan(qp, memory);
    for (int k = 0; k <= w->first; k++) {
        memset(memory + k * qp->stride, 0, sizeof(double) * qp->inputs);
        memcpy(memory + k * qp->stride + qp->inputs, record(w, w->first), bytes);
    }
    memset(last - qp->stride - qp->inputs, 0, sizeof(double) * qp->inputs);
    s->exact_slope = 0;
    mpc_set_bounds(s);
    status = find_root(w) ? mpc_sqp(s, memory).status : MPC_NO_STEP;
    if (status == MPC_SOLVED) {
        memcpy(estimate, last, bytes);
    } else { /* the filter's estimate starts a new window */
        memset(memory, 0, sizeof(double) * w->memory_size);
    }
    return status;
}
