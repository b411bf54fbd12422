/* Newton's method, damped by Deuflhard's monotonicity test, on CasADi's sparse QR.
 *
 * The test compares corrections, not residuals, so the units of the equations do not matter.
 */
#include "casadi_kernels.h"
#include "plant.h"

#define MAX_ITERATIONS 200
#define CONVERGED 1e-12
#define ROUNDING 1e-8 /* a correction below this that will not shrink may be noise */
#define LEAST_DAMPING 1e-12

typedef struct {
    plant *plant;
    const plant_system *system;
    int n;
    double *z, *guess, *from, *weights, *row_scales, *step, *next_step;
    double *matrix, *v, *r, *beta, *work;
} newton;

size_t plant_newton_size(const plant_system *system) {
    const plant_matrix *m = &system->matrix;
    return (size_t)(7 * system->unknowns.size + casadi_ivp_nnz(m->pattern) + casadi_ivp_nnz(m->v) +
                    casadi_ivp_nnz(m->r) + m->v[0]);
}

static newton lay_out(plant *p, const plant_system *system) {
    newton s;
    s.plant = p;
    s.system = system;
    s.n = system->unknowns.size;
    s.z = p->values + system->unknowns.first;
    s.guess = p->newton;
    s.from = s.guess + s.n;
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

/* Factorise the Jacobian, with each row scaled to a largest entry of 1. */
static int factorise(newton *s) {
    const plant_matrix *m = &s->system->matrix;
    const long long *rows = m->pattern + 3 + s->n;
    int k, count = (int)casadi_ivp_nnz(m->pattern);
    double least = 0;
    if (evaluate(s, s->system->jacobian, s->matrix, count)) return 1;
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

/* A tiny step that will not shrink is rounding noise, or else comes of a nearly infinite slope.
 * Only in the first case does a longer step in its direction pass the root. */
static int root_is_near(newton *s, double size) {
    double along = 0;
    int i;
    if (try_step(s, 100 * ROUNDING / size) == INFINITY) return 1;
    for (i = 0; i < s->n; ++i) {
        along += s->step[i] * s->weights[i] * s->next_step[i] * s->weights[i];
    }
    return along < 0;
}

static int all_zero(const double *numbers, int count) {
    while (count && numbers[count - 1] == 0) --count;
    return !count;
}

static int iterate(newton *s) {
    int iteration, i;
    for (iteration = 0; iteration < MAX_ITERATIONS; ++iteration) {
        double size, left, share = 1;
        if (evaluate(s, s->system->residuals, s->step, s->n)) return 1;
        if (all_zero(s->step, s->n)) return 0;
        if (factorise(s)) return 1;
        plant_copy(s->from, s->z, s->n);
        for (i = 0; i < s->n; ++i) s->weights[i] = 1 / (fabs(s->z[i]) + 1e-3 * s->system->nominals[i]);
        size = correct(s, s->step);
        if (!(size < INFINITY)) return 1;
        left = try_step(s, 1);
        if (left <= CONVERGED && left <= size / 2) {
            for (i = 0; i < s->n; ++i) s->z[i] += s->next_step[i];
            return 0;
        }
        if (size <= ROUNDING && !(left <= size / 2)) {
            if (size > 0 && !root_is_near(s, size)) continue;
            plant_copy(s->z, s->from, s->n);
            return 0;
        }
        while (!(left <= (1 - share / 4) * size)) {
            share /= share > 0.1 ? 2 : 4;
            if (share < LEAST_DAMPING) return 1;
            left = try_step(s, share);
        }
    }
    return 1;
}

/* Solve from the last solution. On failure, the unknowns stay as they were. */
int plant_solve(plant *p, const plant_system *system, int search_widely) {
    /* A guess is often 0, where a slope tends to be zero or infinite. */
    static const double shifts[] = {1e-4, -1e-4, 0.1, -0.1, 1, -1, 10, -10, 1e3, -1e3};
    int attempt, i, attempts = search_widely ? (int)(sizeof shifts / sizeof *shifts) : 2;
    newton s;
    if (!system->unknowns.size) return 0;
    s = lay_out(p, system);
    plant_copy(s.guess, s.z, s.n);
    if (!iterate(&s)) return 0;
    for (attempt = 0; attempt < attempts; ++attempt) {
        for (i = 0; i < s.n; ++i) {
            double uneven = 1 + fmod(0.618034 * i, 1); /* so that differences move too */
            s.z[i] = s.guess[i] + shifts[attempt] * uneven * (fabs(s.guess[i]) + system->nominals[i]);
        }
        if (!iterate(&s)) return 0;
    }
    plant_copy(s.z, s.guess, s.n);
    return 1;
}

/* Find how a solution moves along the instance's tangents, by the implicit function theorem. */
int plant_solve_tangent(plant *p, const plant_system *system) {
    double *tangents = p->instance->tangents + system->unknowns.first;
    newton s;
    int i;
    if (!system->unknowns.size) return 0;
    s = lay_out(p, system);
    for (i = 0; i < s.n; ++i) tangents[i] = s.weights[i] = 0;
    if (plant_call(p, system->tangent, s.step) || factorise(&s)) return 1;
    correct(&s, s.step);
    plant_copy(tangents, s.step, s.n);
    return 0;
}
