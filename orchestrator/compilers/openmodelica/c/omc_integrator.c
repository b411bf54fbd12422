/* Single steps of CVODE, the variable-order BDF code that comes with OpenModelica. */
#include <cvode/cvode.h>
#include <nvector/nvector_serial.h>
#include <stdio.h>
#include <sunlinsol/sunlinsol_dense.h>

#include "omc_plant.h"

#define LOOSEST 1e-5
#define MOST_STEPS 200000 /* at one tolerance, between two restarts */
#define SMALLEST_SHARE 1e-2 /* of its nominal value, down to which a state is followed in full */

struct omc_integrator {
    void *cvode;
    N_Vector states, tolerances, between;
    SUNMatrix matrix;
    SUNLinearSolver solver;
    int is_idle; /* whether the last step was too short to integrate */
    long steps;
};

static size_t bytes(void) { return (size_t)zoh_omc_model.n_states * sizeof(double); }

static int derivatives(double time, N_Vector states, N_Vector rates, void *plant) {
    omc_plant *p = plant;
    int i, n = zoh_omc_model.n_states;
    omc_set_time(p, time);
    memcpy(omc_states(p), NV_DATA_S(states), bytes());
    if (omc_try(p, omc_derivatives)) return 1; /* CVODE then tries a shorter step */
    memcpy(NV_DATA_S(rates), omc_states(p) + n, bytes());
    for (i = 0; i < n; ++i) {
        if (isfinite(NV_Ith_S(rates, i))) continue;
        snprintf(p->message, sizeof p->message, "the derivative of %s is not finite.",
                 p->data->modelData->realVarsData[i].info.name);
        return 1;
    }
    return 0;
}

static void stay_silent(int code, const char *module, const char *function, char *text, void *p) {}

static omc_integrator *create(omc_plant *p) {
    int n = zoh_omc_model.n_states;
    omc_integrator *g = calloc(1, sizeof *g);
    if (!g || !(g->matrix = SUNDenseMatrix(n, n))) abort();
    g->states = N_VNew_Serial(n);
    g->tolerances = N_VNew_Serial(n);
    g->between = N_VNew_Serial(n);
    g->solver = SUNLinSol_Dense(g->states, g->matrix);
    g->cvode = CVodeCreate(CV_BDF);
    N_VConst(0, g->states);
    CVodeInit(g->cvode, derivatives, 0, g->states);
    CVodeSetUserData(g->cvode, p);
    CVodeSetErrHandlerFn(g->cvode, stay_silent, NULL);
    CVodeSetLinearSolver(g->cvode, g->solver, g->matrix);
    CVodeSetMaxErrTestFails(g->cvode, 50);
    CVodeSetMaxConvFails(g->cvode, 30);
    return g;
}

void omc_free_integrator(omc_plant *p) {
    omc_integrator *g = p->integrator;
    if (!g) return;
    CVodeFree(&g->cvode);
    SUNLinSolFree(g->solver);
    SUNMatDestroy(g->matrix);
    N_VDestroy(g->states);
    N_VDestroy(g->tolerances);
    N_VDestroy(g->between);
    free(g);
}

static void restart(omc_plant *p, double time) {
    omc_integrator *g = p->integrator;
    double tolerance = omc_tolerance(p) / 10; /* local errors add up */
    int i;
    for (i = 0; i < zoh_omc_model.n_states; ++i) {
        NV_Ith_S(g->tolerances, i) = SMALLEST_SHARE * tolerance * omc_nominal(p, i);
    }
    CVodeReInit(g->cvode, time, g->states);
    CVodeSVtolerances(g->cvode, tolerance, g->tolerances);
    p->must_restart = 0;
    g->steps = 0;
}

/* Take one step towards `stop`, and leave the plant at its end. `span` is the host's step. */
int omc_advance(omc_plant *p, double stop, double span) {
    double from = omc_time(p), reached, longest = fmax(omc_shortest_delay(p), 1e-3 * span);
    omc_integrator *g;
    if (!zoh_omc_model.n_states) {
        omc_set_time(p, fmin(stop, from + longest));
        return 0;
    }
    g = p->integrator = p->integrator ? p->integrator : create(p);
    memcpy(NV_DATA_S(g->states), omc_states(p), bytes());
    g->is_idle = stop - from <= 200 * DBL_EPSILON * fmax(fabs(stop), fabs(from));
    if (g->is_idle) {
        p->must_restart = 1;
        omc_set_time(p, stop);
        return 0;
    }
    if (p->must_restart) restart(p, from);
    CVodeSetMaxStep(g->cvode, longest < INFINITY ? longest : 0);
    for (;;) {
        CVodeSetStopTime(g->cvode, stop);
        if (CVode(g->cvode, stop, g->between, &reached, CV_ONE_STEP) >= 0 && reached > from &&
            ++g->steps < MOST_STEPS) {
            break;
        }
        /* Algebraic loops are solved to a tolerance too, and their noise may be the cause. */
        if (omc_tolerance(p) >= 0.99 * LOOSEST) {
            omc_set_time(p, from);
            return zoh_fail(p->instance, "%s", p->message[0] ? p->message
                                                             : "the integrator cannot go on: the "
                                                               "solution diverges or is singular.");
        }
        p->memory->looseness += 1;
        restart(p, from);
    }
    if (reached >= stop) g->steps = 0;
    memcpy(omc_states(p), NV_DATA_S(g->between), bytes());
    omc_set_time(p, reached);
    return 0;
}

/* Put the plant at a time within the last step. */
void omc_move_to(omc_plant *p, double time) {
    omc_integrator *g = p->integrator;
    if (g && !g->is_idle && CVodeGetDky(g->cvode, time, 0, g->between) == CV_SUCCESS) {
        memcpy(omc_states(p), NV_DATA_S(g->between), bytes());
    }
    omc_set_time(p, time);
}
