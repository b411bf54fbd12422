/* Drives CasADi's two integrators, an explicit Runge-Kutta pair and a Rosenbrock method.
 *
 * Both see scaled states, and time from the start of their step. The loops are solved at every
 * evaluation, so both see an ordinary differential equation. The Rosenbrock method still has the
 * loops' unknowns in its matrix, with zero residuals: that is the exact Jacobian, and stays sparse.
 */
#include "plant_integrator.h"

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

void plant_place_states(plant *p, double time, const double *scaled) {
    double *states = p->values + zoh_plant.states.first;
    int i;
    p->values[ZOH_TIME] = time;
    for (i = 0; i < zoh_plant.states.size; ++i) states[i] = scaled[i] * zoh_plant.scales[i];
}

int plant_place(plant *p, double time, const double *scaled) {
    plant_place_states(p, time, scaled);
    if (!zoh_plant.loops.unknowns.size || !plant_solve(p, &zoh_plant.loops, 0)) return 0;
    p->integrator->trouble = UNSOLVED_LOOP;
    return 1;
}

int plant_get_slope(plant *p, double time, const double *scaled, double *slope, casadi_int size) {
    int i, n = zoh_plant.states.size;
    if (plant_place(p, time, scaled)) return 1;
    if (p->memory->sliding ? plant_slide(p, slope)
                           : plant_call(p, zoh_plant.get_derivatives, slope)) {
        return 1;
    }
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

static void control(plant *p, struct casadi_ivp_data *d, int stiff) {
    plant_integrator *it = p->integrator;
    /* Unlike the explicit method, the stiff one has not yet looked at the end of its step. */
    if (stiff && d->control == IVP_CONTROL_TEST && casadi_ivp_error_norm(d) <= 1 &&
        (plant_get_slope(p, it->start + d->h, d->y, it->slope, 0) || plant_is_pinned(p, d))) {
        d->control = IVP_CONTROL_FAIL;
    }
    casadi_ivp_control(d);
}

/* Try one step of at most `span`, and return whether it was accepted. */
int plant_attempt(plant *p, struct casadi_ivp_data *d, int stiff, double span) {
    plant_integrator *it = p->integrator;
    d->t = 0;
    casadi_ivp_advance(d, span, span, 0);
    while (stiff ? casadi_rosenbrock(d, &it->stiff_data) : casadi_erk(d, &it->explicit_data)) {
        if (d->task == IVP_EVAL_RHS) {
            d->fail = plant_get_slope(p, it->start + d->t_arg, d->y_arg, d->res, d->prob->ny);
            if (!d->fail && p->memory->pace.method == METHOD_STEEP) plant_note_wild_slopes(p, d);
        } else if (d->task == IVP_EVAL_JAC) {
            if (!plant_get_jacobian(p, it->start + d->t_arg, d)) continue;
            casadi_ivp_reject(d, 0.25);
            return 0;
        } else {
            control(p, d, stiff);
            if (d->control != IVP_CONTROL_SIZE && !d->accepted) return 0;
        }
    }
    return d->status == IVP_SUCCESS;
}
