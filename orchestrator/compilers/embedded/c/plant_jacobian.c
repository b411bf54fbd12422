/* The Jacobian of the stiff method, and what to do where a slope is nearly infinite. */
#include "plant_integrator.h"

#define NUDGE 10 /* tolerances */

int plant_jacobian_size(void) {
    casadi_int k, size = 0;
    for (k = 0; k < IVP_NUM_JAC; ++k) size += casadi_ivp_nnz(zoh_plant.jacobian_blocks[k]);
    return (int)size;
}

void plant_forget_slopes(plant *p) {
    memset(p->steepest, 0, (size_t)plant_jacobian_size() * sizeof(double));
}

/* An infinite slope, as that of sqrt at 0, is left out: the error test makes up for it. */
static int get_finite_slopes(plant *p, double *slopes, casadi_int count) {
    casadi_int k;
    if (plant_call(p, zoh_plant.get_jacobian, slopes)) return 1;
    for (k = 0; k < count; ++k) {
        if (!(fabs(slopes[k]) < 1e100)) slopes[k] = 0;
    }
    return 0;
}

/* The rows of the loops are scaled to a sum of 1, so there a small entry marks a steep slope. */
static int is_in_loop(const struct casadi_ivp_prob *problem, casadi_int k) {
    const casadi_int *first = problem->jac_off;
    return (k >= first[IVP_ALG_X] && k < first[IVP_QUAD_X]) ||
           (k >= first[IVP_ALG_Z] && k < first[IVP_QUAD_Z]);
}

static double steepness(double entry, int in_loop) {
    return in_loop && entry != 0 ? 1 / fabs(entry) : fabs(entry);
}

/* A state that rests beside an infinite slope, as the level of a tank with a trickle through it, is
 * thrown to and fro by the true Jacobian. The steep method calms it: each slope that varies wildly
 * within a step stays at well above the steepest that it was seen to be. */
void plant_note_wild_slopes(plant *p, struct casadi_ivp_data *d) {
    casadi_int k;
    if (get_finite_slopes(p, d->jac, d->prob->nnz_jac)) return; /* factorised by now, so free */
    for (k = 0; k < d->prob->jac_off[IVP_ODE_T]; ++k) {
        int in_loop = is_in_loop(d->prob, k);
        if (steepness(d->jac[k], in_loop) > 1.5 * steepness(p->steepest[k], in_loop)) {
            p->steepest[k] = in_loop ? d->jac[k] / 8 : d->jac[k] * 8;
        }
    }
}

int plant_get_jacobian(plant *p, double time, struct casadi_ivp_data *d) {
    casadi_int k;
    if (plant_place(p, time, d->y_arg) || get_finite_slopes(p, d->jac, d->prob->nnz_jac)) return 1;
    for (k = 0; p->memory->pace.method == METHOD_STEEP && k < d->prob->jac_off[IVP_ODE_T]; ++k) {
        int in_loop = is_in_loop(d->prob, k);
        if (2 * steepness(d->jac[k], in_loop) >= steepness(p->steepest[k], in_loop)) {
            p->steepest[k] = d->jac[k];
        }
        d->jac[k] = p->steepest[k];
    }
    return 0;
}

/* Turn the slope at the end of a step into its excess over the slope of the step's polynomial. */
static void subtract_path_slope(struct casadi_ivp_data *d, double *slope) {
    const struct casadi_ivp_prob *problem = d->prob;
    casadi_int stage, power;
    for (stage = 0; stage < problem->n_stages; ++stage) {
        double weight = 0;
        for (power = 0; power < problem->n_dense; ++power) {
            weight += (double)(power + 1) * problem->m_dense[power * problem->n_stages + stage];
        }
        casadi_axpy(problem->nx, -weight / d->h, d->U + stage * problem->ny, slope);
    }
}

/* A Jacobian that is far too steep pins a state that should move, as the level of a tank that
 * starts to fill, and hides the error too. So nudge each state that lags behind its slope. It is
 * pinned if the Jacobian says that the nudge makes up for the lag, and the equations deny it. */
int plant_is_pinned(plant *p, struct casadi_ivp_data *d) {
    plant_integrator *it = p->integrator;
    int i, lagging = 0, n = zoh_plant.states.size;
    plant_copy(it->lag, it->slope, n);
    subtract_path_slope(d, it->lag);
    for (i = 0; i < n; ++i) {
        double nudge = NUDGE * (d->prob->abstol + d->prob->reltol * fabs(d->y[i]));
        int lags = fabs(d->h * it->lag[i]) > NUDGE * nudge;
        it->point[i] = d->y[i] + (lags ? copysign(nudge, it->lag[i]) : 0);
        lagging += lags;
    }
    if (!lagging || plant_get_slope(p, it->start + d->h, it->point, it->probe, d->prob->ny))
        return 0;
    for (i = 0; i < n; ++i) {
        double nudge = it->point[i] - d->y[i], change = it->probe[i] - it->slope[i];
        it->point[i] = fabs(change) < fabs(it->lag[i]) / 2 ? nudge : 0;
        it->probe[i] = nudge / it->stiff_data.h_gamma - change;
    }
    /* Were the Jacobian right, this would give back the nudges. */
    casadi_rosenbrock_iter_solve(&it->stiff_data, it->probe, 1, 0);
    for (i = 0; i < n; ++i) {
        if (it->point[i] == 0 || it->probe[i] / it->point[i] > 0.5) continue;
        plant_forget_slopes(p);
        return 1;
    }
    return 0;
}
