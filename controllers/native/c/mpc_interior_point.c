/* Mehrotra's predictor-corrector interior-point method (1992), from an infeasible start.
 *
 * A row c <= e has a slack s = e - c with the multiplier l. For a hard row the violation e is 0.
 * For a soft one, slope + curvature e = l + n, where n is the multiplier of e >= 0; with no slope
 * that bound is not needed. Eliminating these leaves a weight and a pull on the row's line. */
#include "mpc_qp.h"

#define MAX_ITERATIONS 80
#define TO_BOUNDARY 0.995
#define LEAST_COMPLIANCE                                                                           \
    1e-11 /* bounds the weights, as a proximal term on the multipliers does                        \
           */
#define FIRST_SHARE                                                                                \
    0.03 /* of a penalty's slope, as the first multipliers: they may grow to all of it */
#define ACCEPTABLE 1e-6

typedef struct {
    double slack, multiplier;
} pair;

typedef struct {
    pair row, floor; /* (s, l) and (e, n) */
    pair row_step, floor_step;
    double weight, give; /* dl = weight dc + push, and de = give dl + drift */
    double push, drift;
    double row_aim, floor_aim; /* what s l and e n are to change by */
} barrier;

void *mpc_interior_point_layout(int rows, mpc_arena *arena) {
    return mpc_take(arena, rows, sizeof(barrier));
}

static int has_floor(const mpc_row *row) { return row->slope > 0 && row->slope < INFINITY; }

/* About the size of the multipliers. */
static double gradient_size(const mpc_qp *qp) {
    double most = 0;
    for (int i = 0; i < qp->horizon * qp->stride; i++) most = mpc_max(most, fabs(qp->gradients[i]));
    for (int i = 0; i < qp->lines; i++) most = mpc_max(most, fabs(qp->own_pull[i]));
    return most + 1e-2 * qp->scale;
}

static int begin(mpc_qp *qp, barrier *barriers) {
    double product = gradient_size(qp);
    int pairs = 0;
    for (const mpc_row *row = qp->rows; row < qp->rows + qp->row_count; row++) {
        if (has_floor(row)) product = mpc_max(product, FIRST_SHARE * row->slope);
    }
    for (int i = 0; i < qp->row_count; i++) {
        const mpc_row *row = qp->rows + i;
        barrier *b = barriers + i;
        memset(b, 0, sizeof *b);
        b->row.slack = mpc_max(fabs(row->offset), 0.3);
        b->row.multiplier = product / b->row.slack;
        if (has_floor(row)) {
            b->floor.multiplier = mpc_max(row->slope, product);
            b->floor.slack = product / b->floor.multiplier;
        }
        pairs += 1 + has_floor(row);
    }
    return pairs;
}

static void set_weights(mpc_qp *qp, barrier *barriers) {
    const double least = LEAST_COMPLIANCE / qp->scale;
    mpc_qp_own_weights(qp);
    for (int i = 0; i < qp->row_count; i++) {
        const mpc_row *row = qp->rows + i;
        barrier *b = barriers + i;
        if (has_floor(row)) {
            b->give = b->floor.slack / (row->curvature * b->floor.slack + b->floor.multiplier);
        } else if (row->slope == 0) {
            b->give = 1 / row->curvature;
        }
        b->weight = b->row.multiplier / (b->row.slack + (b->give + least) * b->row.multiplier);
        qp->weight[row->line] += b->weight;
    }
}

static double aim(pair now, pair predicted, double target) {
    return target - now.slack * now.multiplier - predicted.slack * predicted.multiplier;
}

/* The inverse of the length at which a pair's step meets the boundary. */
static double nearness(pair now, pair step, double most) {
    if (-step.slack > most * now.slack) most = -step.slack / now.slack;
    if (-step.multiplier > most * now.multiplier) most = -step.multiplier / now.multiplier;
    return most;
}

/* Find the direction in which every product becomes `target`, corrected by the last direction.
 * Returns the inverse of the longest step that keeps all pairs positive. */
static double find_direction(mpc_qp *qp, barrier *barriers, double target) {
    double most = 0;
    mpc_qp_own_pulls(qp);
    for (int i = 0; i < qp->row_count; i++) {
        const mpc_row *row = qp->rows + i;
        barrier *b = barriers + i;
        const double residual = mpc_row_value(qp, row) + b->row.slack - b->floor.slack;
        b->row_aim = aim(b->row, b->row_step, target);
        if (row->slope < INFINITY) {
            double imbalance = b->row.multiplier + b->floor.multiplier - row->slope -
                               row->curvature * b->floor.slack;
            if (has_floor(row)) {
                b->floor_aim = aim(b->floor, b->floor_step, target);
                imbalance += b->floor_aim / b->floor.slack;
            }
            b->drift = b->give * imbalance;
        }
        b->push = b->weight * (residual - b->drift + b->row_aim / b->row.multiplier);
        qp->pull[row->line] += row->sign * (b->row.multiplier + b->push);
    }
    qp->algebra->solve(qp);
    for (int i = 0; i < qp->row_count; i++) {
        const mpc_row *row = qp->rows + i;
        barrier *b = barriers + i;
        const double change = b->weight * row->sign * qp->direction[row->line] + b->push;
        b->row_step = (pair){(b->row_aim - b->row.slack * change) / b->row.multiplier, change};
        most = nearness(b->row, b->row_step, most);
        b->floor_step.slack = b->give * change + b->drift;
        if (has_floor(row)) {
            b->floor_step.multiplier =
                (b->floor_aim - b->floor.multiplier * b->floor_step.slack) / b->floor.slack;
            most = nearness(b->floor, b->floor_step, most);
        }
    }
    return most;
}

static pair moved(pair now, pair step, double length) {
    return (pair){now.slack + length * step.slack, now.multiplier + length * step.multiplier};
}

/* The sum of the products after a step. */
static double duality_gap(const mpc_qp *qp, const barrier *barriers, double length) {
    double sum = 0;
    for (const barrier *b = barriers; b < barriers + qp->row_count; b++) {
        const pair row = moved(b->row, b->row_step, length);
        const pair floor = moved(b->floor, b->floor_step, length);
        sum += row.slack * row.multiplier + floor.slack * floor.multiplier;
    }
    return sum;
}

/* Tapia's indicator: of a pair, the one that shrinks by the larger share is on its way to zero. */
static int is_tight(pair now, pair step) {
    return step.slack * now.multiplier < step.multiplier * now.slack;
}

/* Take the step, and say which rows seem active. Returns how far a hard row is violated. */
static double take_step(mpc_qp *qp, barrier *barriers, double length) {
    double worst = 0;
    mpc_qp_move(qp, length);
    for (int i = 0; i < qp->row_count; i++) {
        mpc_row *row = qp->rows + i;
        barrier *b = barriers + i;
        const int is_free =
            row->slope == 0 || (has_floor(row) && !is_tight(b->floor, b->floor_step));
        row->activity = !is_tight(b->row, b->row_step) ? MPC_INACTIVE
                        : is_free                      ? MPC_VIOLATED
                                                       : MPC_ACTIVE;
        b->row = moved(b->row, b->row_step, length);
        b->floor = moved(b->floor, b->floor_step, length);
        b->row_step = b->floor_step = (pair){0, 0};
        row->multiplier = b->row.multiplier;
        worst = mpc_max(worst, mpc_row_value(qp, row) - b->floor.slack);
    }
    return worst;
}

int mpc_interior_point(mpc_qp *qp, double tolerance) {
    barrier *barriers = qp->barriers;
    const int pairs = begin(qp, barriers);
    double gap = duality_gap(qp, barriers, 0), error = INFINITY;
    const double first_gap = pairs * gradient_size(qp);
    if (!pairs) return 0;
    for (int count = 0; count < MAX_ITERATIONS && error > tolerance; count++) {
        double length, share, violation;
        set_weights(qp, barriers);
        if (!qp->algebra->factorise(qp)) break;
        qp->iterations++;
        length = 1 / mpc_max(find_direction(qp, barriers, 0), 1);
        share = duality_gap(qp, barriers, length) / gap;
        if (length < 0.1) { /* so poor a prediction would mislead the corrector */
            for (barrier *b = barriers; b < barriers + qp->row_count; b++) {
                b->row_step.slack *= length, b->floor_step.slack *= length;
            }
        }
        share = mpc_clip(share * share * share, 1e-4, 0.8);
        length = mpc_min(TO_BOUNDARY / find_direction(qp, barriers, share * gap / pairs), 1);
        if (!((gap = duality_gap(qp, barriers, length)) < INFINITY)) break;
        violation = take_step(qp, barriers, length);
        error = mpc_max(mpc_max(gap / first_gap, qp->defects_left), 1e-2 * violation);
    }
    return error < mpc_max(tolerance, ACCEPTABLE);
}
