/* Newton's method, damped by Deuflhard's monotonicity test, on CasADi's sparse QR.
 *
 * The test compares corrections, not residuals, so the units of the equations do not matter.
 */
#include "casadi_kernels.h"
#include "plant.h"

#define MAX_ITERATIONS 200
#define MAX_POLISHINGS 8
#define CONVERGED 1e-12
#define ROUNDING 1e-8 /* a correction below this that will not shrink may be noise */
#define LEAST_DAMPING 1e-12
#define TO_THE_BOUND 0.9 /* how much of the way to a bound a confined step goes */

typedef struct {
    plant *plant;
    const plant_system *system;
    int n;
    double *z, *guess, *fallback, *from, *weights, *row_scales, *step, *next_step;
    double *matrix, *v, *r, *beta, *work;
} newton;

size_t plant_newton_size(const plant_system *system) {
    const plant_matrix *m = &system->matrix;
    return (size_t)(8 * system->unknowns.size + casadi_ivp_nnz(m->pattern) + casadi_ivp_nnz(m->v) +
                    casadi_ivp_nnz(m->r) + m->v[0]);
}

static newton lay_out(plant *p, const plant_system *system) {
    newton s;
    s.plant = p;
    s.system = system;
    s.n = system->unknowns.size;
    s.z = p->values + system->unknowns.first;
    s.guess = p->newton;
    s.fallback = s.guess + s.n;
    s.from = s.fallback + s.n;
    s.weights = s.from + s.n;
    s.row_scales = s.weights + s.n;
    s.step = s.row_scales + s.n;
    s.next_step = s.step + s.n;
    s.beta = s.next_step + s.n;
    s.matrix = s.beta + s.n;
    s.v = s.matrix + casadi_ivp_nnz(system->matrix.pattern);
    s.r = s.v + casadi_ivp_nnz(system->matrix.v);
    s.work = s.r + casadi_ivp_nnz(system->matrix.r);
    return s;
}

static int evaluate(newton *s, plant_function function, double *result, int count) {
    return plant_call(s->plant, function, result) || plant_first_unfit(result, count) >= 0;
}

/* Factorise the Jacobian, with each row scaled to a largest entry of 1. Where it is not finite, as
 * on a root of sqrt, that of the point before must do, if there is one. */
static int factorise(newton *s, int has_factors) {
    const plant_matrix *m = &s->system->matrix;
    const long long *rows = m->pattern + 3 + s->n;
    int k, count = (int)casadi_ivp_nnz(m->pattern);
    double least = 0;
    if (evaluate(s, s->system->jacobian, s->matrix, count)) return !has_factors;
    for (k = 0; k < s->n; ++k) s->row_scales[k] = DBL_MIN;
    for (k = 0; k < count; ++k) {
        s->row_scales[rows[k]] = plant_max(s->row_scales[rows[k]], fabs(s->matrix[k]));
    }
    for (k = 0; k < count; ++k) s->matrix[k] /= s->row_scales[rows[k]];
    casadi_qr(m->pattern, s->matrix, s->work, m->v, s->v, m->r, s->r, s->beta, m->row_order,
              m->column_order);
    casadi_qr_singular(&least, 0, s->r, m->r, m->column_order, 0);
    return !(least > 0);
}

/* Turn residuals into the correction that they call for, and return its size. */
static double correct(newton *s, double *vector) {
    const plant_matrix *m = &s->system->matrix;
    double sum = 0;
    int i;
    for (i = 0; i < s->n; ++i) vector[i] /= -s->row_scales[i];
    casadi_qr_solve(vector, 1, 0, m->v, s->v, m->r, s->r, s->beta, m->row_order, m->column_order,
                    s->work);
    for (i = 0; i < s->n; ++i) sum += vector[i] * s->weights[i] * vector[i] * s->weights[i];
    return sqrt(sum);
}

/* Go a share of the step, and return the size of the correction that is left. */
static double try_step(newton *s, double share) {
    int i;
    for (i = 0; i < s->n; ++i) s->z[i] = s->from[i] + share * s->step[i];
    if (evaluate(s, s->system->residuals, s->next_step, s->n)) return INFINITY;
    return correct(s, s->next_step);
}

/* Beside an infinite slope, as that of sqrt, a step is tiny however far the root is. It then
 * multiplies its unknown, and leaves as much to do as before. */
static int is_creeping(const newton *s) {
    int i;
    for (i = 0; i < s->n; ++i) {
        double step = fabs(s->step[i]);
        if (s->from[i] != 0 && step > 10 * fabs(s->from[i]) && fabs(s->next_step[i]) > step / 2) {
            return 1;
        }
    }
    return 0;
}

/* Tell whether even unknowns far below their nominals have most of their digits. */
static int is_polished(const newton *s) {
    int i = 0;
    while (i < s->n && fabs(s->next_step[i]) <= ROUNDING * fabs(s->z[i])) ++i;
    return i == s->n;
}

/* A tiny step that will not shrink is rounding noise if a longer one that way passes the root.
 * Where that leaves the equations' domain, the root can only be on its very edge. */
static int root_is_near(newton *s, double size) {
    double along = 0;
    int i;
    if (try_step(s, 100 * ROUNDING / size) == INFINITY) return size <= CONVERGED;
    for (i = 0; i < s->n; ++i) {
        along += s->step[i] * s->weights[i] * s->next_step[i] * s->weights[i];
    }
    return along < 0;
}

static int all_zero(const double *numbers, int count) {
    while (count && numbers[count - 1] == 0) --count;
    return !count;
}

/* Turn the residuals in `step` into the full step from the present point, and return its size. */
static double aim(newton *s, int has_factors) {
    int i;
    if (factorise(s, has_factors)) return INFINITY;
    plant_copy(s->from, s->z, s->n);
    for (i = 0; i < s->n; ++i) s->weights[i] = 1 / (fabs(s->z[i]) + 1e-3 * s->system->nominals[i]);
    return correct(s, s->step);
}

static int damp(newton *s, double size, double left) {
    double share = 1;
    while (!(left <= (1 - share / 4) * size)) {
        share /= share > 0.1 ? 2 : 4;
        if (share < LEAST_DAMPING) return 1;
        left = try_step(s, share);
    }
    return 0;
}

/* Return the share of the step that stays within the bounds: 1 if all of it does. */
static double room(const newton *s) {
    double share = 1;
    int i;
    for (i = 0; i < s->n; ++i) {
        double bound = s->step[i] < 0 ? s->system->minima[i] : s->system->maxima[i];
        double gap = fabs(bound - s->from[i]), step = fabs(s->step[i]);
        if (step > gap && TO_THE_BOUND * gap < share * step) share = TO_THE_BOUND * gap / step;
    }
    return share;
}

/* A confined search cannot jump over a pole at a bound, to a root on its other side. */
static int iterate(newton *s, int is_confined) {
    int iteration, polishings = 0, i;
    for (iteration = 0; iteration < MAX_ITERATIONS; ++iteration) {
        double size, left;
        if (evaluate(s, s->system->residuals, s->step, s->n)) return 1;
        if (all_zero(s->step, s->n)) return 0;
        size = aim(s, iteration > 0);
        if (!(size < INFINITY)) return 1;
        if (is_confined && room(s) < 1) {
            if (room(s) == 0 || try_step(s, room(s)) == INFINITY) return 1;
            continue;
        }
        left = try_step(s, 1);
        if (left <= ROUNDING && is_creeping(s)) continue;
        if (left <= CONVERGED && left <= size / 2) {
            if (left > 1e-6 * size && !is_polished(s) && ++polishings < MAX_POLISHINGS) continue;
            for (i = 0; i < s->n; ++i) s->z[i] += s->next_step[i];
            return 0;
        }
        if (size <= ROUNDING && !(left <= size / 2)) {
            if (root_is_near(s, size)) {
                plant_copy(s->z, s->from, s->n);
                return 0;
            }
            if (plant_first_unfit(s->next_step, s->n) < 0) continue; /* from further on */
            left = try_step(s, 1);
        }
        if (damp(s, size, left)) return 1;
    }
    return 1;
}

static int is_in_bounds(const newton *s, const double *z) {
    int i;
    for (i = 0; i < s->n; ++i) {
        double slack = CONVERGED * s->system->nominals[i] * 1e-3;
        if (z[i] < s->system->minima[i] - slack || z[i] > s->system->maxima[i] + slack) return 0;
    }
    return 1;
}

/* A guess is often 0, where a slope tends to be zero or infinite. */
static void shift_guess(newton *s, double shift) {
    int i;
    for (i = 0; i < s->n; ++i) {
        double uneven = 1 + fmod(0.618034 * i, 1); /* so that differences move too */
        s->z[i] = s->guess[i] + shift * uneven * (fabs(s->guess[i]) + s->system->nominals[i]);
    }
}

/* Solve from the last solution, and leave the unknowns' bounds only if there is no other way.
 * On failure, the unknowns stay as they were. */
int plant_solve(plant *p, const plant_system *system, int search_widely) {
    static const double shifts[] = {0, 1e-4, -1e-4, 0.1, -0.1, 1, -1, 10, -10, 3e2, -3e2, 2e5, 1e7};
    int attempt, found = 0, attempts = search_widely ? (int)(sizeof shifts / sizeof *shifts) : 3;
    newton s;
    if (!system->unknowns.size) return 0;
    s = lay_out(p, system);
    plant_copy(s.guess, s.z, s.n);
    for (attempt = 0; attempt < attempts; ++attempt) {
        if (attempt) shift_guess(&s, shifts[attempt]);
        if (iterate(&s, 0)) continue;
        if (is_in_bounds(&s, s.z) || !(search_widely || is_in_bounds(&s, s.guess))) return 0;
        if (found++) continue;
        plant_copy(s.fallback, s.z, s.n);
        plant_copy(s.z, s.guess, s.n);
        if (is_in_bounds(&s, s.z) && !iterate(&s, 1) && is_in_bounds(&s, s.z)) return 0;
    }
    plant_copy(s.z, found ? s.fallback : s.guess, s.n);
    return !found;
}

/* Find how a solution moves along the instance's tangents, by the implicit function theorem. */
int plant_solve_tangent(plant *p, const plant_system *system) {
    double *tangents = p->instance->tangents + system->unknowns.first;
    newton s;
    int i;
    if (!system->unknowns.size) return 0;
    s = lay_out(p, system);
    for (i = 0; i < s.n; ++i) tangents[i] = s.weights[i] = 0;
    if (plant_call(p, system->tangent, s.step) || factorise(&s, 0)) return 1;
    correct(&s, s.step);
    plant_copy(tangents, s.step, s.n);
    return 0;
}
