/* From a plan to the quadratic program of its step. The Hessian is Gauss and Newton's, plus the
 * second derivatives of the Lagrangian where the problem has a function for them. */
#include "mpc_shooting.h"

#define EXACT_FACTOR 1e3 /* of an exact penalty's slope over that of the rest of the cost */
#define NO_BOUND 1e15
#define FAR_FROM_LIMIT -1e6

/* Whether G, H and C are the same at every plan and in every sample. */
static int has_constant_matrices(const mpc_problem *p) {
    return p->plant.linear && !p->curvature.code && !p->last_curvature.code;
}

static void lay_out_qp(mpc_qp *qp, const mpc_problem *p, mpc_arena *arena) {
    const size_t varies = !has_constant_matrices(p), copies = varies ? p->horizon : 1;
    qp->horizon = p->horizon, qp->moves = p->moves, qp->limits = p->limits;
    qp->inputs = p->plant.inputs, qp->states = p->plant.states;
    qp->size = qp->inputs + qp->states;
    qp->stride = mpc_padded(qp->size), qp->state_stride = mpc_padded(qp->states);
    qp->algebra = p->condenses ? &mpc_condensed : &mpc_riccati;
    qp->dynamics = mpc_doubles(arena, p->plant.linear ? qp->states : 0, qp->stride);
    qp->limit_rows = mpc_doubles(arena, copies * qp->limits, qp->stride);
    qp->hessians = mpc_doubles(arena, (copies + 1) * qp->size, qp->stride);
    qp->dynamics_apart = p->plant.linear ? 0 : qp->states * qp->stride;
    qp->limit_rows_apart = varies * qp->limits * qp->stride;
    qp->hessians_apart = varies * qp->size * qp->stride;
    qp->last_hessian = copies * qp->size * qp->stride;
    mpc_qp_layout(qp, arena);
}

void mpc_shooting_layout(mpc_shooting *s, const mpc_problem *p, mpc_arena *arena) {
    mpc_qp *qp = &s->qp;
    s->problem = p, s->shoot = mpc_shoot;
    lay_out_qp(qp, p, arena);
    mpc_integrator_layout(&s->integrator, &p->plant, arena);
    for (int last = 0; last < 2; last++) {
        mpc_call_layout(&s->terms[last], last ? &p->last_terms : &p->terms, arena);
        mpc_call_layout(&s->curvature[last], last ? &p->last_curvature : &p->curvature, arena);
        s->jacobians[last] = mpc_doubles(arena, s->terms[last].function->rows, qp->stride);
    }
    s->anchor_size = qp->stride + qp->state_stride + mpc_padded(2 + p->plant.disturbances);
    s->data = mpc_doubles(arena, p->horizon, p->data);
    s->drift = mpc_doubles(arena, 1, qp->states);
    s->last_inputs = mpc_doubles(arena, 1, qp->inputs);
    s->lower = mpc_doubles(arena, 2, qp->free);
    s->upper = mpc_doubles(arena, 2, qp->free);
    s->limits = mpc_doubles(arena, p->horizon, p->limits);
    s->values = mpc_doubles(arena, 1, p->last_terms.rows);
    s->curvature_point = mpc_doubles(arena, 1, 3 * qp->states + p->limits);
    s->curvature_rows = mpc_doubles(arena, qp->size + qp->states, qp->stride);
    s->trial = mpc_doubles(arena, p->horizon + 1, qp->stride);
    s->defect_weights = mpc_doubles(arena, p->horizon, qp->states);
    s->limit_weights = mpc_doubles(arena, p->horizon, p->limits);
}

/* The Jacobians of a stage's limits and residuals in its point, and the Gauss-Newton Hessian. */
MPC_INLINE void linearise_terms(mpc_shooting *s, int k, int last) {
    mpc_qp *qp = &s->qp;
    const mpc_call *terms = &s->terms[last];
    const int stride = qp->stride, first = qp->limits + 1,
              residuals = terms->function->rows - first;
    const double *g = qp->dynamics + k * qp->dynamics_apart;
    double *c = qp->limit_rows + k * qp->limit_rows_apart, *jacobian = s->jacobians[last];
    double *hessian = mpc_hessian(qp, k);
    for (int i = 0; i < qp->limits; i++) mpc_chain(c + i * stride, terms, i, qp->size, g, stride);
    for (int i = 0; i < residuals; i++) {
        mpc_chain(jacobian + i * stride, terms, first + i, qp->size, g, stride);
    }
    memset(hessian, 0, sizeof(double) * qp->size * stride);
    mpc_multiply(hessian, 2, mpc_transposed(jacobian, stride), jacobian,
                 (mpc_shape){qp->size, residuals, stride, stride, 0});
}

/* Returns the sum of the residuals' sizes, or NaN. */
MPC_INLINE double evaluate_terms(mpc_shooting *s, int k, const double *point,
                                 const double *reached) {
    mpc_qp *qp = &s->qp;
    const int last = k + 1 == qp->horizon, first = qp->limits + 1;
    const mpc_call *terms = &s->terms[last];
    const int rows = terms->function->rows;
    double *gradient = qp->gradients + k * qp->stride, *values = s->values, sizes = 0;
    if (!mpc_evaluate(terms, point, reached, s->data + k * s->problem->data, values)) return NAN;
    if (!s->has_matrices) {
        for (int i = 0; i < terms->function->starts[rows]; i++) {
            if (!isfinite(terms->nonzeros[i])) terms->nonzeros[i] = 0;
        }
        linearise_terms(s, k, last);
    }
    for (int i = 0; i < qp->limits; i++) {
        if (!(values[i] < INFINITY)) return NAN;
        s->limits[k * qp->limits + i] = mpc_max(values[i], FAR_FROM_LIMIT);
    }
    for (int i = first; i < rows; i++) {
        values[qp->limits] += values[i] * values[i], sizes += fabs(values[i]);
        values[i] *= 2;
    }
    if (!isfinite(values[qp->limits])) return NAN;
    s->cost += values[qp->limits];
    mpc_chain(gradient, terms, qp->limits, qp->size, qp->dynamics + k * qp->dynamics_apart,
              qp->stride);
    mpc_add_rows(gradient, s->jacobians[last], values + first, rows - first, qp->stride);
    return sizes;
}

MPC_INLINE double evaluate_stage(mpc_shooting *s, int k, const double *point, double *reached) {
    if (!s->shoot(s, k, point, reached)) return NAN;
    for (int i = 0; i < s->qp.states; i++) reached[i] += s->drift[i];
    return evaluate_terms(s, k, point, reached);
}

/* A step can put a state outside the model's domain, where the plant itself would never go. Put the
 * one that the stage before reached in its place. Returns 0 if that is the same. */
static int close_defect(const mpc_qp *qp, int k, double *state) {
    double *defect = qp->defects + k * qp->state_stride;
    int has_changed = 0;
    for (int i = 0; i < qp->states; i++) {
        has_changed |= defect[i] != 0;
        state[i] += defect[i], defect[i] = 0;
    }
    return has_changed;
}

MPC_HOT static int linearise(mpc_shooting *s, double *plan, int closes_defects) {
    const mpc_problem *p = s->problem;
    mpc_qp *qp = &s->qp;
    const int nu = qp->inputs, stride = qp->stride;
    double sizes = 0;
    s->cost = 0;
    for (int k = 0; k < p->horizon; k++) {
        double *point = plan + k * stride, *next = point + stride + nu;
        double *reached = qp->defects + k * qp->state_stride;
        double size = evaluate_stage(s, k, point, reached);
        if (isnan(size) && k && close_defect(qp, k - 1, point + nu))
            size = evaluate_stage(s, k, point, reached);
        if (!((sizes += size) < INFINITY)) return 0;
        if (closes_defects || k + 1 == p->horizon)
            memcpy(next, reached, sizeof(double) * qp->states);
        for (int i = 0; i < qp->states; i++) reached[i] -= next[i];
        for (int i = 0; k < p->moves && i < nu; i++) {
            const double move = point[i] - (k ? point[i - stride] : s->last_inputs[i]);
            qp->own_weight[qp->free + k * nu + i] = 2 * p->move_weights[i];
            qp->own_pull[qp->free + k * nu + i] = 2 * p->move_weights[i] * move;
            s->cost += p->move_weights[i] * move * move;
        }
    }
    if (!s->exact_slope) { /* a power of two, so that it seldom changes */
        int exponent;
        frexp(EXACT_FACTOR * (p->horizon + 2 * sizes), &exponent);
        s->exact_slope = ldexp(1, exponent);
    }
    return isfinite(s->cost);
}

int mpc_linearise(mpc_shooting *s, double *plan) { return linearise(s, plan, 0); }
int mpc_simulate(mpc_shooting *s, double *plan) { return linearise(s, plan, 1); }

/* Add the second derivatives in (s, state reached), brought to s by the chain rule. */
MPC_HOT static void add_curvature(mpc_shooting *s, const double *plan, int k) {
    mpc_qp *qp = &s->qp;
    const mpc_call *curvature = &s->curvature[k + 1 == qp->horizon];
    const int n = qp->size, nx = qp->states, stride = qp->stride;
    const double *g = qp->dynamics + k * qp->dynamics_apart, *point = plan + k * stride;
    double *given = s->curvature_point, *rows = s->curvature_rows;
    if (!curvature->function->code) return;
    for (int i = 0; i < nx; i++) {
        given[i] = point[stride + qp->inputs + i] + qp->defects[k * qp->state_stride + i];
    }
    memcpy(given + nx, qp->multipliers + 2 * qp->free + k * qp->limits,
           sizeof(double) * qp->limits);
    memcpy(given + nx + qp->limits, qp->costates + k * nx, sizeof(double) * 2 * nx);
    if (!mpc_evaluate(curvature, point, given, s->data + k * s->problem->data, s->values)) return;
    for (int i = 0; i < curvature->function->starts[n + nx]; i++) {
        if (!isfinite(curvature->nonzeros[i])) return;
    }
    for (int i = 0; i < n + nx; i++) mpc_chain(rows + i * stride, curvature, i, n, g, stride);
    mpc_axpy(mpc_hessian(qp, k), 1, rows, n * stride);
    mpc_multiply(mpc_hessian(qp, k), 1, mpc_transposed(g, stride), rows + n * stride,
                 (mpc_shape){n, nx, stride, stride, 0});
}

double mpc_limit_slope(const mpc_shooting *s, int limit) {
    const double slope = s->problem->limit_slopes[limit];
    return slope < INFINITY ? slope : s->exact_slope / (s->is_lenient ? EXACT_FACTOR : 1);
}

double mpc_limit_weight(const mpc_shooting *s, int limit) {
    const int is_eased = s->is_lenient && s->problem->limit_slopes[limit] == INFINITY;
    return s->problem->limit_weights[limit] / (is_eased ? EXACT_FACTOR : 1);
}

MPC_INLINE mpc_row *add_bounds(const mpc_shooting *s, mpc_row *row, int line, double value) {
    if (s->upper[line] < NO_BOUND) {
        *row++ = (mpc_row){line, MPC_INACTIVE, 1, value - s->upper[line], INFINITY, 0, 0};
    }
    if (s->lower[line] > -NO_BOUND) {
        *row++ = (mpc_row){line, MPC_INACTIVE, -1, s->lower[line] - value, INFINITY, 0, 0};
    }
    return row;
}

static void set_rows(mpc_shooting *s, const double *plan) {
    mpc_qp *qp = &s->qp;
    mpc_row *row = qp->rows;
    for (int k = 0; k < qp->horizon; k++) {
        const double *u = plan + k * qp->stride;
        for (int i = 0, line = k * qp->inputs; k < qp->moves && i < qp->inputs; i++, line++) {
            row = add_bounds(s, row, line, u[i]);
            if (k) row = add_bounds(s, row, qp->free + line, u[i] - u[i - qp->stride]);
        }
        for (int i = 0, at = k * qp->limits; i < qp->limits; i++, at++) {
            const double slope = mpc_limit_slope(s, i), curvature = 2 * mpc_limit_weight(s, i);
            if (s->limits[at] == FAR_FROM_LIMIT || !(slope || curvature)) continue;
            *row++ =
                (mpc_row){2 * qp->free + at, MPC_INACTIVE, 1, s->limits[at], slope, curvature, 0};
        }
    }
    qp->row_count = (int)(row - qp->rows);
}

void mpc_build_qp(mpc_shooting *s, const double *plan) {
    mpc_qp *qp = &s->qp;
    set_rows(s, plan);
    if (s->has_matrices) return;
    qp->scale = 1;
    for (int k = 0; k < qp->horizon; k++) {
        const double *hessian = mpc_hessian(qp, k);
        for (int i = 0; i < qp->inputs; i++)
            qp->scale = mpc_max(qp->scale, hessian[i * qp->stride + i]);
        add_curvature(s, plan, k);
    }
    qp->algebra->prepare(qp);
    s->has_matrices = has_constant_matrices(s->problem);
}
