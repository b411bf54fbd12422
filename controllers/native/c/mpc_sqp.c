/* Sequential quadratic programming with a line search (Nocedal and Wright, chapter 18).
 *
 * Near a solution the merit function can reject good steps, the Maratos effect, so a step along
 * which the model is nearly linear is also taken if it lowers the Lagrangian. Curvature that the
 * quadratic program missed comes back as Levenberg-Marquardt damping of the inputs. */
#include "mpc_merit.h"

#define SMALL_STEP 1e-4 /* the last one; the error that is left after it is far smaller */
#define SHORT_STEP 2e-3
#define SMALL_ERROR 1e-6 /* left after a step, if the steps go on shrinking as they have */
#define STALLED                                                                                    \
    1e-6 /* the share of the cost that a step must promise after PATIENCE iterations               \
          */
#define CLOSED (100 * MPC_NOISE) /* a defect that counts as none */
#define PATIENCE 8
#define MAX_RESTORATIONS 2
#define ARMIJO 1e-4
#define BACKTRACK 0.3
#define SHORTEST 1e-4
#define NEARLY_LINEAR 0.05

MPC_HOT static double step_size(const mpc_qp *qp) {
    double most = 0;
    for (int i = 0; i < qp->horizon * qp->stride; i++) most = mpc_max(most, fabs(qp->step[i]));
    return most;
}

MPC_HOT static void add_step(const mpc_qp *qp, double *to, const double *plan, double length) {
    const int count = qp->horizon * qp->stride;
    double *last = to + count + qp->inputs;
    const double *g = qp->dynamics + (qp->horizon - 1) * qp->dynamics_apart;
    if (to != plan) mpc_copy(to, plan, count + qp->stride);
    mpc_axpy(to, length, qp->step, count);
    for (int i = 0; to == plan && i < qp->states; i++) {
        last[i] += mpc_dot(g + i * qp->stride, qp->step + count - qp->stride, qp->stride);
    }
}

/* Raise the damping to the curvature that would explain a step's shortfall. */
static void raise_damping(mpc_qp *qp, const mpc_prediction *ahead, double shortfall,
                          double length) {
    const double missed = 2 * shortfall / (length * length * ahead->input_square + 1e-30);
    qp->damping = mpc_clip(missed, 2 * qp->damping, 10 * qp->damping + 1e3 * qp->scale);
}

/* Set the damping by how far the Lagrangian fell along a step. */
static void adapt_damping(mpc_qp *qp, const mpc_prediction *ahead, double fall, double length) {
    const double promised = -length * (ahead->lagrangian_slope + length * ahead->curvature);
    if (fall > 0.75 * promised || promised < ahead->noise) {
        const int was_felt = qp->damping * ahead->input_square > 0.01 * promised;
        if (length == 1 && was_felt) qp->damping /= 5;
    } else if (fall < 0.4 * promised) {
        raise_damping(qp, ahead, promised - fall, length);
    }
}

static int lowers_lagrangian(const mpc_prediction *ahead, mpc_standing before, mpc_standing after) {
    const double promised = -ahead->lagrangian_slope - ahead->curvature;
    return after.largest_defect < NEARLY_LINEAR * mpc_min(ahead->size, 1) &&
           before.lagrangian - after.lagrangian > mpc_max(promised / 4, 0);
}

/* Returns the length of the step that was taken; 0 if none is good; NaN if the model is undefined
 * even along the shortest. Each trial plan counts as an iteration. */
static double line_search(mpc_shooting *s, double *plan, const mpc_prediction *ahead, int takes_any,
                          int *iterations) {
    mpc_qp *qp = &s->qp;
    const mpc_standing before = mpc_assess(s);
    int is_defined = 1;
    for (double length = 1; length > SHORTEST; length *= BACKTRACK) {
        mpc_standing after;
        double fall, promised = length * ahead->decrease;
        if (*iterations >= s->problem->max_iterations) break;
        ++*iterations;
        add_step(qp, s->trial, plan, length);
        mpc_project(s, s->trial);
        if (!(is_defined = mpc_linearise(s, s->trial))) continue;
        after = mpc_assess(s);
        fall = before.merit - after.merit;
        if (!takes_any && fall < ARMIJO * promised - ahead->noise &&
            !(length == 1 && lowers_lagrangian(ahead, before, after)))
            continue;
        if (length < 1 && fall < 0.4 * promised) {
            raise_damping(qp, ahead, promised - fall, length);
        } else {
            adapt_damping(qp, ahead, before.lagrangian - after.lagrangian, length);
        }
        mpc_copy(plan, s->trial, (qp->horizon + 1) * qp->stride);
        return length;
    }
    return is_defined ? 0 : NAN;
}

/* Where a kink blocks every step, go on from the states that the plan's inputs lead to. */
static int restore(mpc_shooting *s, double *plan) {
    const int count = (s->qp.horizon + 1) * s->qp.stride;
    mpc_copy(s->trial, plan, count);
    if (!mpc_simulate(s, s->trial)) return 0;
    mpc_copy(plan, s->trial, count);
    return 1;
}

/* Whether a short step gains less than the integrator's error could hide. */
static int is_within_noise(const mpc_prediction *ahead) {
    return ahead->size < SHORT_STEP && -(ahead->lagrangian_slope + ahead->curvature) < ahead->noise;
}

/* Whether the step promises too little to go on. Ever more is asked of it as iterations pass. */
static int has_stalled(const mpc_shooting *s, const mpc_prediction *ahead, int iterations) {
    const double rounds = iterations / PATIENCE;
    const double least = STALLED * rounds * rounds * rounds * fabs(ahead->objective);
    return ahead->decrease < least && mpc_assess(s).largest_defect < CLOSED * rounds;
}

mpc_outcome mpc_sqp(mpc_shooting *s, double *plan) {
    const mpc_problem *p = s->problem;
    mpc_qp *qp = &s->qp;
    mpc_outcome end = {MPC_UNDEFINED, 1, INFINITY};
    int is_feasible = mpc_project(s, plan), restorations = 0;
    double last_size = 0;
    if (!mpc_linearise(s, plan)) return end;
    qp->damping = 0;
    for (;;) {
        mpc_prediction ahead;
        double length, largest_defect;
        int is_last;
        mpc_build_qp(s, plan);
        if (!mpc_qp_solve(qp)) return end.status = MPC_NO_STEP, end;
        ahead.size = p->plant.linear ? 0 : step_size(qp);
        is_last = p->real_time || ahead.size < SMALL_STEP ||
                  (ahead.size * ahead.size < SMALL_ERROR * last_size && !qp->damping);
        if (!is_last || s->compares) mpc_predict_cost(s, &ahead), end.objective = ahead.objective;
        if (!is_last || (p->curvature.code && !p->plant.linear)) qp->algebra->write_costates(qp);
        if (is_last) break;
        if (end.iterations == 1) {
            memset(s->defect_weights, 0, sizeof(double) * qp->horizon * qp->states);
            memset(s->limit_weights, 0, sizeof(double) * qp->horizon * qp->limits);
        }
        mpc_predict_merit(s, &ahead);
        if (is_within_noise(&ahead)) break;
        if (has_stalled(s, &ahead, end.iterations)) return end.status = MPC_SOLVED, end;
        largest_defect = mpc_assess(s).largest_defect;
        length = line_search(s, plan, &ahead, !is_feasible, &end.iterations);
        if (length == 0 && largest_defect >= CLOSED && restorations++ < MAX_RESTORATIONS &&
            end.iterations < p->max_iterations && restore(s, plan)) {
            end.iterations++;
        } else if (!(length > 0)) {
            /* With no defects and no way down, the plan is a minimum at a kink of the model. */
            end.status = end.iterations >= p->max_iterations ? MPC_ITERATION_LIMIT
                         : largest_defect < CLOSED           ? MPC_SOLVED
                         : isnan(length)                     ? MPC_UNDEFINED
                                                             : MPC_NO_STEP;
            return end;
        }
        is_feasible = 1;
        last_size = length == 1 ? ahead.size : 0;
    }
    add_step(qp, plan, plan, 1);
    if (p->plant.linear) end.iterations = qp->iterations;
    return end.status = MPC_SOLVED, end;
}
