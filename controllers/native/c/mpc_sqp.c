/* Sequential quadratic programming with a line search (Nocedal and Wright, chapter 18).
 *
 * The merit function is the cost plus the defects and violations, each weighted by more than its
 * multiplier (Powell, 1978). Near a solution it can reject good steps, the Maratos effect, so a
 * step along which the model is nearly linear is also taken if it lowers the Lagrangian. Curvature
 * that the quadratic program missed comes back as Levenberg-Marquardt damping of the inputs. */
#include "mpc_shooting.h"

#define SMALL_STEP 1e-4 /* the last one; the error that is left after it is far smaller */
#define SHORT_STEP 2e-3
#define SMALL_ERROR 1e-6 /* left after a step, if the steps go on shrinking as they have */
#define NOISE 1e-7       /* of the integrator, in a defect */
#define STALLED                                                                                    \
    1e-6 /* the share of the cost that a step must promise after PATIENCE iterations               \
          */
#define PATIENCE 8
#define MAX_RESTORATIONS 2
#define ARMIJO 1e-4
#define BACKTRACK 0.3
#define SHORTEST 1e-4
#define MARGIN 1.5 /* of a merit weight over its multiplier */
#define NEARLY_LINEAR 0.05

/* How good a plan is. */
typedef struct {
    double merit, lagrangian, largest_defect;
} standing;

/* What the quadratic program predicts of its step. */
typedef struct {
    double size, input_square; /* the largest element, and the sum of the inputs' squares */
    double slope, curvature;   /* the cost changes by slope t + curvature t^2 at the length t */
    double lagrangian_slope;
    double objective;       /* with the penalties, after the whole step */
    double decrease, noise; /* of the merit function */
} prediction;

static double penalty(const mpc_shooting *s, int limit, double slope, double value) {
    return value > 0 ? value * (slope + mpc_limit_weight(s, limit) * value) : 0;
}

MPC_HOT static standing assess(const mpc_shooting *s) {
    const mpc_qp *qp = &s->qp;
    standing now = {s->cost, s->cost, 0};
    for (int k = 0; k < qp->horizon; k++) {
        for (int i = 0; i < qp->states; i++) {
            const double defect = qp->defects[k * qp->state_stride + i];
            now.merit += s->defect_weights[k * qp->states + i] * fabs(defect);
            now.lagrangian += qp->costates[(k + 1) * qp->states + i] * defect;
            now.largest_defect = mpc_max(now.largest_defect, fabs(defect));
        }
        for (int i = 0, at = k * qp->limits; i < qp->limits; i++, at++) {
            now.merit += penalty(s, i, s->limit_weights[at], s->limits[at]);
            now.lagrangian += qp->multipliers[2 * qp->free + at] * s->limits[at];
        }
    }
    return now;
}

MPC_HOT static double step_size(const mpc_qp *qp) {
    double most = 0;
    for (int i = 0; i < qp->horizon * qp->stride; i++) most = mpc_max(most, fabs(qp->step[i]));
    return most;
}

MPC_HOT static void predict_cost(const mpc_shooting *s, prediction *ahead) {
    const mpc_qp *qp = &s->qp;
    ahead->slope = mpc_dot(qp->gradients, qp->step, qp->horizon * qp->stride);
    ahead->curvature = ahead->input_square = 0;
    for (int k = 0; k < qp->horizon; k++) {
        const double *d = qp->step + k * qp->stride;
        memset(s->curvature_rows, 0, sizeof(double) * qp->stride);
        mpc_add_rows(s->curvature_rows, mpc_hessian(qp, k), d, qp->size, qp->stride);
        ahead->curvature += mpc_dot(s->curvature_rows, d, qp->stride) / 2;
    }
    for (int i = 0; i < qp->free; i++) {
        const double move = qp->answer[qp->free + i];
        ahead->input_square += qp->answer[i] * qp->answer[i];
        ahead->slope += qp->own_pull[qp->free + i] * move;
        ahead->curvature += qp->own_weight[qp->free + i] * move * move / 2;
    }
    ahead->objective = s->cost + ahead->slope + ahead->curvature;
    for (int at = 0; at < qp->horizon * qp->limits; at++) {
        const int limit = at % qp->limits;
        const double value = s->limits[at] + qp->answer[2 * qp->free + at];
        ahead->objective += penalty(s, limit, mpc_limit_slope(s, limit), value - NOISE);
    }
}

/* Powell's rule: a weight rises at once with its multiplier, and falls slowly. */
static double reweigh(double weight, double multiplier) {
    return mpc_max(MARGIN * fabs(multiplier), (weight + MARGIN * fabs(multiplier)) / 2);
}

MPC_HOT static void predict_merit(mpc_shooting *s, prediction *ahead) {
    mpc_qp *qp = &s->qp;
    ahead->decrease = -ahead->slope - mpc_max(ahead->curvature, 0);
    ahead->lagrangian_slope = ahead->slope;
    ahead->noise = 1e-7 * fabs(s->cost);
    for (int k = 0; k < qp->horizon; k++) {
        for (int i = 0, at = k * qp->states; i < qp->states; i++, at++) {
            const double defect = qp->defects[k * qp->state_stride + i];
            const double costate = qp->costates[at + qp->states];
            s->defect_weights[at] = reweigh(s->defect_weights[at], costate);
            ahead->decrease += s->defect_weights[at] * fabs(defect);
            ahead->lagrangian_slope -= costate * defect;
            ahead->noise += s->defect_weights[at];
        }
        for (int i = 0, at = k * qp->limits; i < qp->limits; i++, at++) {
            const double multiplier = qp->multipliers[2 * qp->free + at];
            const double change = qp->answer[2 * qp->free + at];
            const double weight =
                mpc_min(reweigh(s->limit_weights[at], multiplier), mpc_limit_slope(s, i));
            s->limit_weights[at] = weight;
            ahead->decrease += penalty(s, i, weight, s->limits[at]) -
                               penalty(s, i, weight, s->limits[at] + change);
            ahead->lagrangian_slope += multiplier * change;
            ahead->noise += multiplier;
        }
    }
    ahead->noise *= 0.1 * NOISE;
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
static void raise_damping(mpc_qp *qp, const prediction *ahead, double shortfall, double length) {
    const double missed = 2 * shortfall / (length * length * ahead->input_square + 1e-30);
    qp->damping = mpc_clip(missed, 2 * qp->damping, 10 * qp->damping + 1e3 * qp->scale);
}

/* Set the damping by how far the Lagrangian fell along a step. */
static void adapt_damping(mpc_qp *qp, const prediction *ahead, double fall, double length) {
    const double promised = -length * (ahead->lagrangian_slope + length * ahead->curvature);
    if (fall > 0.75 * promised || promised < ahead->noise) {
        const int was_felt = qp->damping * ahead->input_square > 0.01 * promised;
        if (length == 1 && was_felt) qp->damping /= 5;
    } else if (fall < 0.4 * promised) {
        raise_damping(qp, ahead, promised - fall, length);
    }
}

/* Returns the length of the step that was taken; 0 if none is good; NaN if the model is undefined
 * even along the shortest. Each trial plan counts as an iteration. */
static double line_search(mpc_shooting *s, double *plan, const prediction *ahead, int takes_any,
                          int *iterations) {
    mpc_qp *qp = &s->qp;
    const standing before = assess(s);
    int is_defined = 1;
    for (double length = 1; length > SHORTEST; length *= BACKTRACK) {
        standing after;
        double fall;
        if (*iterations >= s->problem->max_iterations) break;
        ++*iterations;
        add_step(qp, s->trial, plan, length);
        mpc_project(s, s->trial);
        if (!(is_defined = mpc_linearise(s, s->trial))) continue;
        after = assess(s);
        fall = before.lagrangian - after.lagrangian;
        if (takes_any ||
            before.merit - after.merit >= ARMIJO * length * ahead->decrease - ahead->noise ||
            (length == 1 && after.largest_defect < NEARLY_LINEAR * mpc_min(ahead->size, 1) &&
             fall > -0.25 * (ahead->lagrangian_slope + ahead->curvature) && fall > 0)) {
            if (length < 1 && before.merit - after.merit < 0.4 * length * ahead->decrease) {
                raise_damping(qp, ahead, length * ahead->decrease - (before.merit - after.merit),
                              length);
            } else {
                adapt_damping(qp, ahead, fall, length);
            }
            mpc_copy(plan, s->trial, (qp->horizon + 1) * qp->stride);
            return length;
        }
    }
    return is_defined ? 0 : NAN;
}

/* Where a kink blocks every step, go on from the plan's inputs with the states that they lead to.
 */
static int restore(mpc_shooting *s, double *plan) {
    const int count = (s->qp.horizon + 1) * s->qp.stride;
    mpc_copy(s->trial, plan, count);
    if (!mpc_simulate(s, s->trial)) return 0;
    mpc_copy(plan, s->trial, count);
    return 1;
}

/* Whether a short step gains less than the integrator's error could hide. */
static int is_within_noise(const prediction *ahead) {
    return ahead->size < SHORT_STEP && -(ahead->lagrangian_slope + ahead->curvature) < ahead->noise;
}

/* Whether the step promises too little to go on. Ever more is asked of it as iterations pass. */
static int has_stalled(const mpc_shooting *s, const prediction *ahead, int iterations) {
    const double rounds = iterations / PATIENCE;
    const double least = STALLED * rounds * rounds * rounds * fabs(ahead->objective);
    return ahead->decrease < least && assess(s).largest_defect < 100 * NOISE * rounds;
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
        prediction ahead;
        double length, largest_defect;
        int is_last;
        mpc_build_qp(s, plan);
        if (!mpc_qp_solve(qp)) return end.status = MPC_NO_STEP, end;
        ahead.size = p->plant.linear ? 0 : step_size(qp);
        is_last = p->real_time || ahead.size < SMALL_STEP ||
                  (ahead.size * ahead.size < SMALL_ERROR * last_size && !qp->damping);
        if (!is_last || s->compares) predict_cost(s, &ahead), end.objective = ahead.objective;
        if (!is_last || (p->curvature.code && !p->plant.linear)) qp->algebra->write_costates(qp);
        if (is_last) break;
        if (end.iterations == 1) {
            memset(s->defect_weights, 0, sizeof(double) * qp->horizon * qp->states);
            memset(s->limit_weights, 0, sizeof(double) * qp->horizon * qp->limits);
        }
        predict_merit(s, &ahead);
        if (is_within_noise(&ahead)) break;
        if (has_stalled(s, &ahead, end.iterations)) return end.status = MPC_SOLVED, end;
        largest_defect = assess(s).largest_defect;
        length = line_search(s, plan, &ahead, !is_feasible, &end.iterations);
        if (length == 0 && largest_defect >= 100 * NOISE && restorations++ < MAX_RESTORATIONS &&
            end.iterations < p->max_iterations && restore(s, plan)) {
            end.iterations++;
        } else if (!(length > 0)) {
            /* With no defects and no way down, the plan is a minimum at a kink of the model. */
            end.status = end.iterations >= p->max_iterations ? MPC_ITERATION_LIMIT
                         : largest_defect < 100 * NOISE      ? MPC_SOLVED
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
