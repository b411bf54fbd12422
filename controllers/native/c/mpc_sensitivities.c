/* The sensitivities of a stiff plant. Along a known trajectory they obey the linear equations
 * S' = J(t) S, where J = df/ds, so matrix exponentials solve them at any stiffness.
 *
 * A piece of the period takes the commutator-free Magnus method of order 4 (Blanes and Moan, 2006),
 * with J at two Gauss points. Its length follows from how much J changes between them. An
 * exponential is found by scaling, a Taylor polynomial and squaring. */
#include "mpc_integrator.h"

#define GAUSS 0.28867513459481287 /* the points' distance from the middle: sqrt(3) / 6 */
#define STEADY 0.003              /* a change in J at which one exponential does for a piece */
#define MOST_CHANGE 0.05
#define SHORTEST_PIECE (1. / 32)
#define TAYLOR_DEGREE 4
#define TAYLOR_RANGE 0.25
#define NUDGE 1e-9

/* Write the nonzeros of J at a time, with the state interpolated between knots. */
static int jacobian_at(mpc_integrator *it, const double *s, double time, double *jacobian) {
    const mpc_plant *plant = it->plant;
    const int width = 1 + plant->rates.rows, count = mpc_nonzeros(&plant->rates);
    const double *left = it->knots, *right;
    double *x = it->stages[0], share;
    for (int i = 2; i < it->knot_count && left[width] < time; i++) left += width;
    right = left + width, share = (time - left[0]) / (right[0] - left[0]);
    it->data[0] = it->start_time + time * plant->period;
    /* An equation can have a value and yet no slope at one point, as 1 / (1 + 1 / u) at u = 0. */
    for (int attempt = 0; attempt < 3; attempt++) {
        const double nudge = attempt == 2 ? -NUDGE : attempt * NUDGE;
        double sum = 0;
        for (int i = 0; i < plant->inputs; i++) it->inputs[i] = s[i] + nudge;
        for (int i = 0; i < plant->states; i++) {
            x[i] = i + 1 < width ? left[i + 1] + share * (right[i + 1] - left[i + 1])
                                 : s[plant->inputs + i];
            x[i] += nudge * (1 + 0.1 * i);
        }
        if (!mpc_evaluate(&it->rates, x, it->inputs, it->data, it->stages[1])) continue;
        for (int k = 0; k < count; k++) sum += jacobian[k] = it->rates.nonzeros[k];
        if (isfinite(sum)) return 1;
    }
    return 0;
}

/* The largest change of a row of J, beside the row itself or the piece's own rate. */
static double largest_change(const mpc_integrator *it, double length) {
    const mpc_function *rates = &it->plant->rates;
    double most = 0;
    for (int i = 0; i < rates->rows; i++) {
        double change = 0, size = 1 / length;
        for (int k = rates->starts[i]; k < rates->starts[i + 1]; k++) {
            change += fabs(it->jacobians[1][k] - it->jacobians[0][k]);
            size += fabs(it->jacobians[0][k]);
        }
        most = mpc_max(most, change / size);
    }
    return most;
}

MPC_INLINE void add_identity(const mpc_integrator *it, double *rows) {
    for (int i = 0; i < it->plant->states; i++) rows[i * it->stride + it->plant->inputs + i] += 1;
}

/* Multiply S by the exponential of the matrix in the call's nonzeros. The exponential less the
 * identity is what is squared, so that slow modes are not lost in rounding. */
MPC_HOT static void apply_exponential(mpc_integrator *it) {
    const int nu = it->plant->inputs, rows = it->plant->rates.rows, stride = it->stride;
    const int size = rows * stride, whole = it->plant->states * stride;
    const mpc_shape shape = {rows, rows, stride, stride, 0};
    double *change = it->stages[2], *other = it->stages[3], *s = it->point + it->offset, step;
    int squarings;
    frexp(mpc_max(mpc_fastest_rate(it), 1) / TAYLOR_RANGE, &squarings);
    step = ldexp(1, -squarings);
    memset(change, 0, sizeof(double) * whole);
    for (int degree = TAYLOR_DEGREE; degree; degree--) {
        add_identity(it, change);
        for (int i = 0; i < rows; i++)
            mpc_chain(other + i * stride, &it->rates, i, nu, change, stride);
        mpc_scale(change, step / degree, other, size);
        memset(change + size, 0, sizeof(double) * (whole - size));
    }
    for (; squarings; squarings--) {
        double *squared = other;
        mpc_scale(squared, 2, change, size);
        mpc_multiply(squared, 1, mpc_plain(change + nu, stride), change, shape);
        other = change, change = squared;
    }
    /* S holds S - I too: (I + D)(I + S) = I + D + S + D S. */
    mpc_copy(other, s, size);
    mpc_axpy(s, 1, change, size);
    mpc_multiply(s, 1, mpc_plain(change + nu, stride), other, shape);
}

static void blend(mpc_integrator *it, double first, double second) {
    for (int k = 0, count = mpc_nonzeros(&it->plant->rates); k < count; k++) {
        it->rates.nonzeros[k] = first * it->jacobians[0][k] + second * it->jacobians[1][k];
    }
}

int mpc_follow_sensitivities(mpc_integrator *it, const double *s) {
    const int whole = it->plant->states * it->stride;
    double *rows = it->point + it->offset, length = 1;
    memset(rows, 0, sizeof(double) * whole);
    for (double time = 0; time < 1;) {
        double change;
        length = mpc_min(length, 1 - time);
        for (int i = 0; i < 2; i++) {
            if (!jacobian_at(it, s, time + length * (0.5 + (i ? GAUSS : -GAUSS)), it->jacobians[i]))
                return 0;
        }
        change = largest_change(it, length);
        if (change > MOST_CHANGE && length > SHORTEST_PIECE) {
            length /= 2;
            continue;
        }
        if (change < STEADY || change > 4 * MOST_CHANGE) { /* to extrapolate a jump is not safe */
            blend(it, length / 2, length / 2), apply_exponential(it);
        } else {
            blend(it, length * (0.25 + GAUSS), length * (0.25 - GAUSS)), apply_exponential(it);
            blend(it, length * (0.25 - GAUSS), length * (0.25 + GAUSS)), apply_exponential(it);
        }
        time += length;
        if (change < MOST_CHANGE / 2) length *= 2;
    }
    add_identity(it, rows);
    return isfinite(mpc_dot(rows, rows, whole));
}
