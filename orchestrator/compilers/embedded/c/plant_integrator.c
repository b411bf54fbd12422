/* Drives CasADi's two integrators, an explicit Runge-Kutta pair and a Rosenbrock method.
 *
 * Both see scaled states, and time from the start of their step. The loops are solved at every
 * evaluation, so both see an ordinary differential equation. The Rosenbrock method still has the
 * loops' unknowns in its matrix, with zero residuals: that is the exact Jacobian, and stays sparse.
 */
#include "casadi_kernels.h"
#include "plant.h"

#define DEFAULT_TOLERANCE 1e-9
#define LEAST_TOLERANCE 1e-13
#define ABSOLUTE_SHARE 1e-3 /* below this share of its nominal, a state's error is absolute */
#define LEAST_MAGNITUDE 1e-9
#define FIRST_STEP 1e-6
#define NUDGE 10 /* tolerances */
#define DIVERGED 1e150

enum { NO_TROUBLE = -1, UNSOLVED_LOOP = -2 };

typedef struct {
    struct casadi_ivp_prob problem;
    struct casadi_ivp_data data;
} method;

struct plant_integrator {
    method methods[2]; /* explicit, stiff */
    struct casadi_erk_prob explicit_problem;
    struct casadi_erk_data explicit_data;
    struct casadi_rosenbrock_prob stiff_problem;
    struct casadi_rosenbrock_data stiff_data;

    struct casadi_ivp_data *last; /* which took the last step */
    double start, end;            /* of that step */
    double *states;               /* scaled, at its end */
    double *unknowns;             /* of the loops, at its end */
    double *slope, *lag, *point, *probe;
    int trouble; /* why an evaluation last failed: one of the above, or the index of a state */
    double unfit_value;
};

static void describe(plant_integrator *it) {
    const plant_model *m = &zoh_plant;
    struct casadi_ivp_prob *stiff = &it->methods[1].problem;
    struct casadi_rosenbrock_prob *rosenbrock = &it->stiff_problem;
    int k;
    casadi_describe_erk(&it->methods[0].problem, &it->explicit_problem);
    casadi_describe_rosenbrock(stiff, rosenbrock);
    stiff->nz1 = m->loops.unknowns.size;
    for (k = 0; k < IVP_NUM_JAC; ++k) stiff->sp_jac[k] = m->jacobian_blocks[k];
    for (k = 0; k < 2; ++k) {
        it->methods[k].problem.nx1 = it->methods[k].problem.nx_err = m->states.size;
        it->methods[k].problem.max_num_steps = 1;
        casadi_ivp_setup(&it->methods[k].problem);
        it->methods[k].data.prob = &it->methods[k].problem;
    }
    rosenbrock->ivp = stiff;
    rosenbrock->sp_iter = m->iteration.pattern;
    rosenbrock->iter_map = m->iteration_map;
    rosenbrock->sp_iter_v = m->iteration.v;
    rosenbrock->sp_iter_r = m->iteration.r;
    rosenbrock->iter_prinv = m->iteration.row_order;
    rosenbrock->iter_pc = m->iteration.column_order;
    rosenbrock->sp_alg_v = m->loops.matrix.v;
    rosenbrock->sp_alg_r = m->loops.matrix.r;
    casadi_rosenbrock_setup(rosenbrock);
    it->explicit_data.prob = &it->explicit_problem;
    it->stiff_data.prob = rosenbrock;
}

plant_integrator *plant_new_integrator(plant_arena *arena) {
    size_t n = (size_t)(zoh_plant.states.size + zoh_plant.loops.unknowns.size);
    plant_integrator only_measured, *taken = plant_take(arena, 1, sizeof *taken);
    plant_integrator *it = memset(taken ? taken : &only_measured, 0, sizeof *it);
    casadi_int size = 0;
    double *w;
    int k;
    describe(it);
    for (k = 0; k < 2; ++k) casadi_ivp_work(&it->methods[k].problem, 0, 0, 0, &size);
    casadi_rosenbrock_work(&it->stiff_problem, 0, 0, 0, &size);
    w = plant_take(arena, (size_t)size + 6 * n, sizeof(double));
    if (!taken) return NULL;
    for (k = 0; k < 2; ++k) {
        casadi_ivp_set_work(&it->methods[k].data, 0, 0, 0, &w);
        it->methods[k].data.pause = 1; /* hand back after each step */
    }
    casadi_rosenbrock_set_work(&it->stiff_data, 0, 0, 0, &w);
    it->states = w;
    it->unknowns = w + n;
    it->slope = w + 2 * n;
    it->point = w + 3 * n;
    it->probe = w + 4 * n;
    it->lag = w + 5 * n;
    return it;
}

static void place_states(plant *p, double time, const double *scaled) {
    double *states = p->values + zoh_plant.states.first;
    int i;
    p->values[ZOH_TIME] = time;
    for (i = 0; i < zoh_plant.states.size; ++i) states[i] = scaled[i] * zoh_plant.scales[i];
}

static void return_to_last_point(plant *p, double time) {
    const plant_range *unknowns = &zoh_plant.loops.unknowns;
    place_states(p, time, p->integrator->states);
    plant_copy(p->values + unknowns->first, p->integrator->unknowns, unknowns->size);
}

static int place(plant *p, double time, const double *scaled) {
    place_states(p, time, scaled);
    if (!zoh_plant.loops.unknowns.size || !plant_solve(p, &zoh_plant.loops, 0)) return 0;
    p->integrator->trouble = UNSOLVED_LOOP;
    return 1;
}

static int get_slope(plant *p, double time, const double *scaled, double *slope, casadi_int size) {
    int i, n = zoh_plant.states.size;
    if (place(p, time, scaled) || plant_call(p, zoh_plant.get_derivatives, slope)) return 1;
    for (i = 0; i < n; ++i) {
        if (!(fabs(slope[i]) <= DBL_MAX)) {
            p->integrator->trouble = i;
            p->integrator->unfit_value = slope[i];
            return 1;
        }
        slope[i] /= zoh_plant.scales[i];
    }
    for (; i < size; ++i) slope[i] = 0;
    return 0;
}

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
static void note_wild_slopes(plant *p, struct casadi_ivp_data *d) {
    casadi_int k;
    if (get_finite_slopes(p, d->jac, d->prob->nnz_jac)) return; /* factorised by now, so free */
    for (k = 0; k < d->prob->jac_off[IVP_ODE_T]; ++k) {
        int in_loop = is_in_loop(d->prob, k);
        if (steepness(d->jac[k], in_loop) > 1.5 * steepness(p->steepest[k], in_loop)) {
            p->steepest[k] = in_loop ? d->jac[k] / 8 : d->jac[k] * 8;
        }
    }
}

static int get_jacobian(plant *p, double time, struct casadi_ivp_data *d) {
    casadi_int k;
    if (place(p, time, d->y_arg) || get_finite_slopes(p, d->jac, d->prob->nnz_jac)) return 1;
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
static int is_pinned(plant *p, struct casadi_ivp_data *d) {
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
    if (!lagging || get_slope(p, it->start + d->h, it->point, it->probe, d->prob->ny)) return 0;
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

static void control(plant *p, struct casadi_ivp_data *d, int stiff) {
    plant_integrator *it = p->integrator;
    /* Unlike the explicit method, the stiff one has not yet looked at the end of its step. */
    if (stiff && d->control == IVP_CONTROL_TEST && casadi_ivp_error_norm(d) <= 1 &&
        (get_slope(p, it->start + d->h, d->y, it->slope, 0) || is_pinned(p, d))) {
        d->control = IVP_CONTROL_FAIL;
    }
    casadi_ivp_control(d);
}

/* Try one step of at most `span`, and return whether it was accepted. */
static int attempt(plant *p, struct casadi_ivp_data *d, int stiff, double span) {
    plant_integrator *it = p->integrator;
    d->t = 0;
    casadi_ivp_advance(d, span, span, 0);
    while (stiff ? casadi_rosenbrock(d, &it->stiff_data) : casadi_erk(d, &it->explicit_data)) {
        if (d->task == IVP_EVAL_RHS) {
            d->fail = get_slope(p, it->start + d->t_arg, d->y_arg, d->res, d->prob->ny);
            if (!d->fail && p->memory->pace.method == METHOD_STEEP) note_wild_slopes(p, d);
        } else if (d->task == IVP_EVAL_JAC) {
            if (!get_jacobian(p, it->start + d->t_arg, d)) continue;
            casadi_ivp_reject(d, 0.25);
            return 0;
        } else {
            control(p, d, stiff);
            if (d->control != IVP_CONTROL_SIZE && !d->accepted) return 0;
        }
    }
    return d->status == IVP_SUCCESS;
}

/* Hand the present point, the tolerances and the step size to the method in use. */
static struct casadi_ivp_data *load(plant *p) {
    plant_integrator *it = p->integrator;
    plant_pace *pace = &p->memory->pace;
    method *chosen = &it->methods[pace->method != METHOD_EXPLICIT];
    double tolerance = p->instance->state->tolerance;
    int i;
    for (i = 0; i < chosen->problem.ny; ++i) {
        chosen->data.y[i] = i < zoh_plant.states.size ? it->states[i] : 0;
        pace->largest = plant_max(pace->largest, fabs(chosen->data.y[i]));
    }
    tolerance = tolerance ? plant_max(tolerance, LEAST_TOLERANCE) : DEFAULT_TOLERANCE;
    chosen->problem.reltol = tolerance;
    /* Where all states have stayed far below their nominals, the model is of a smaller scale. */
    chosen->problem.abstol = tolerance * ABSOLUTE_SHARE *
                             (pace->largest < 1 ? plant_max(pace->largest, LEAST_MAGNITUDE) : 1);
    chosen->data.h_next = pace->step;
    chosen->data.err_prev = pace->last_error;
    chosen->data.last_rejected = pace->last_rejected;
    return &chosen->data;
}

/* Return the state whose error was the largest in the last attempt. */
static int worst_state(struct casadi_ivp_data *d) {
    double worst = 0;
    int i, found = 0;
    casadi_ivp_error_norm(d); /* leaves the errors in y_stage */
    for (i = 0; i < zoh_plant.states.size; ++i) {
        double error = fabs(d->y_stage[i]) / (d->prob->abstol + d->prob->reltol * fabs(d->y[i]));
        if (error > worst) worst = error, found = i;
    }
    return zoh_plant.states.first + found;
}

static int fail_to_advance(plant *p, struct casadi_ivp_data *d, plant_verdict verdict) {
    plant_integrator *it = p->integrator;
    int slot = worst_state(d);
    if (it->trouble == UNSOLVED_LOOP) return plant_fail_unsolved(p, &zoh_plant.loops);
    if (it->trouble != NO_TROUBLE) {
        return plant_fail_unfit(p, zoh_plant.derivatives.first + it->trouble, it->unfit_value);
    }
    if (verdict == PACE_STALLED) {
        return zoh_fail(p->instance, "the solution diverges or is singular: %s is %g, and no "
                        "step is short enough to follow it.", plant_name(slot), p->values[slot]);
    }
    return zoh_fail(p->instance, "the integration crawls, with steps of %.3g s for %s. If its "
                    "equation chatters at a sign() or a noEvent switch, smooth that with tanh; "
                    "else take shorter communication steps.", d->h, plant_name(slot));
}

/* Forget the last step: the states or the equations may have changed since. */
void plant_restart(plant *p) {
    const plant_model *m = &zoh_plant;
    plant_integrator *it = p->integrator;
    int i;
    for (i = 0; i < m->states.size; ++i) it->states[i] = p->values[m->states.first + i] / m->scales[i];
    plant_copy(it->unknowns, p->values + m->loops.unknowns.first, m->loops.unknowns.size);
    it->end = p->values[ZOH_TIME];
    it->explicit_data.f_stage = -1;
    it->trouble = NO_TROUBLE;
}

static int accept(plant *p, struct casadi_ivp_data *d, double stop) {
    const plant_model *m = &zoh_plant;
    plant_integrator *it = p->integrator;
    int i;
    it->last = d;
    it->end = d->last_step ? stop : it->start + d->h;
    plant_copy(it->states, d->y, m->states.size);
    if (place(p, it->end, it->states)) return plant_fail_unsolved(p, &m->loops);
    plant_copy(it->unknowns, p->values + m->loops.unknowns.first, m->loops.unknowns.size);
    for (i = 0; i < m->states.size; ++i) {
        if (fabs(it->states[i]) < DIVERGED) continue;
        return zoh_fail(p->instance, "the solution diverges: %s has grown to %g.",
                        plant_name(m->states.first + i), p->values[m->states.first + i]);
    }
    return 0;
}

/* Take one step towards `stop`, and leave the plant at its end. */
int plant_advance(plant *p, double stop) {
    plant_integrator *it = p->integrator;
    plant_pace *pace = &p->memory->pace;
    double span = stop - it->end;
    it->start = it->end;
    if (!zoh_plant.states.size) {
        it->end = stop;
        if (zoh_plant.n_crossings || zoh_plant.n_assertions) return place_states(p, stop, 0), 0;
        p->values[ZOH_TIME] = stop;
        return plant_solve(p, &zoh_plant.loops, 1) && plant_fail_unsolved(p, &zoh_plant.loops);
    }
    if (pace->step == 0) pace->step = FIRST_STEP * span, pace->last_error = 1;
    for (;;) {
        struct casadi_ivp_data *d = load(p);
        int accepted = attempt(p, d, pace->method != METHOD_EXPLICIT, span);
        plant_verdict verdict;
        pace->step = d->h_next;
        pace->last_error = d->err_prev;
        pace->last_rejected = d->last_rejected;
        return_to_last_point(p, it->start);
        verdict = plant_judge(p, d->h, accepted, span);
        if (verdict == PACE_SWITCHED) it->explicit_data.f_stage = -1;
        if (verdict == PACE_STALLED || verdict == PACE_CRAWLING) return fail_to_advance(p, d, verdict);
        if (accepted && !pace->stalled && d->h_next >= d->h * 5) it->trouble = NO_TROUBLE;
        if (accepted) return accept(p, d, stop);
    }
}

/* Put the plant at a time within the last step. */
int plant_move_to(plant *p, double time) {
    plant_integrator *it = p->integrator;
    if (zoh_plant.states.size && time == it->end) return return_to_last_point(p, time), 0;
    if (zoh_plant.states.size) casadi_ivp_interpolate(it->last, time - it->start, it->point);
    return place(p, time, it->point);
}
