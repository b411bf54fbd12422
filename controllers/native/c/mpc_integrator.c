/* Integrates x' = f(t, x, u) over a period, which is the unit of time here, with error control.
 *
 * The explicit method is Dormand and Prince's of order 5 (1980). It can carry the sensitivities
 * along, by the variational equations S' = df/dx S + [df/du 0]. The linearly implicit one is Rang
 * and Angermann's ROS34PW2 (2005), a W-method, which needs neither df/dt nor an exact Jacobian. */
#include "mpc_integrator.h"

#define STATE_TOLERANCE 1e-6
#define SENSITIVITY_TOLERANCE 1e-3 /* they only steer the search */
#define STIFF 6.0                  /* the fastest rate at which S is carried along */
#define VERY_STIFF 400.0           /* and at which the state is integrated explicitly */
#define RUNAWAY 1e9
#define MAX_STEPS 5000
#define MAX_UNDEFINED 30
#define SHORTEST_STEP 1e-16

static const double dopri_times[7] = {0, 1. / 5, 3. / 10, 4. / 5, 8. / 9, 1, 1};
static const double dopri_points[7][6] = {
    {0},
    {1. / 5},
    {3. / 40, 9. / 40},
    {44. / 45, -56. / 15, 32. / 9},
    {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
    {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
    {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84}};
static const double dopri_error[7] = {71. / 57600,      0,         -71. / 16695, 71. / 1920,
                                      -17253. / 339200, 22. / 525, -1. / 40};

/* In the form that needs no product with the Jacobian (Hairer and Wanner, section IV.7). */
static const double ros_gamma = 0.435866521508459;
static const double ros_times[4] = {0, 0.871733043016918, 0.7315799577888524, 1};
static const double ros_points[5][4] = {
    {0},
    {2},
    {1.4192173174557652, -0.25923221167296978},
    {4.1847604823191613, -0.28519201735549599, 2.2942803602790423},
    {4.1847604823191613, -0.28519201735549599, 2.2942803602790423, 1}};
static const double ros_couplings[4][3] = {
    {0},
    {-4.5885607205580836},
    {-4.1847604823191613, 0.28519201735549599},
    {-6.3681792001283597, -6.7956209444668367, 2.8700986043310555}};
static const double ros_error[4] = {0.2777499476582923, -1.4032398951759995, 1.772630127667551,
                                    0.5};

void mpc_integrator_layout(mpc_integrator *it, const mpc_plant *plant, mpc_arena *arena) {
    const int flowing = plant->rates.rows;
    size_t length;
    it->plant = plant;
    it->stride = mpc_padded(plant->inputs + plant->states);
    it->offset = mpc_padded(plant->states);
    length = plant->linear ? 0 : it->offset + (size_t)plant->states * it->stride;
    mpc_call_layout(&it->rates, &plant->rates, arena);
    mpc_call_layout(&it->bare_rates, &plant->bare_rates, arena);
    mpc_call_layout(&it->shift, &plant->shift, arena);
    it->inputs = mpc_doubles(arena, 1, plant->inputs);
    it->data = mpc_doubles(arena, 1, 1 + plant->disturbances);
    it->knots = mpc_doubles(arena, plant->linear ? 0 : MPC_KNOTS, 1 + flowing);
    for (int i = 0; i < 2; i++)
        it->jacobians[i] = mpc_doubles(arena, 1, mpc_nonzeros(&plant->rates));
    it->point = mpc_doubles(arena, 1, length);
    it->trial = mpc_doubles(arena, 1, length);
    it->error = mpc_doubles(arena, 1, length);
    for (int i = 0; i < 7; i++) it->stages[i] = mpc_doubles(arena, 1, length);
    it->lu = mpc_doubles(arena, flowing, mpc_padded(flowing));
    it->pivots = mpc_take(arena, flowing, sizeof(int));
}

/* The right-hand side at a point. If it is asked for, or needed, df/ds is left in `rates`. */
MPC_INLINE void derivative(mpc_integrator *it, double time, const double *point, double *rate,
                           int with_jacobian) {
    const mpc_call *call = with_jacobian || it->with_sensitivities ? &it->rates : &it->bare_rates;
    const int rows = it->plant->rates.rows;
    it->data[0] = it->start_time + time * it->plant->period;
    if (!mpc_evaluate(call, point, it->inputs, it->data, rate)) rate[0] = NAN;
    if (!it->with_sensitivities) return;
    for (int i = 0; i < rows; i++) {
        mpc_chain(rate + it->offset + i * it->stride, &it->rates, i, it->plant->inputs,
                  point + it->offset, it->stride);
    }
}

/* result = base + scale * (the stages, weighted). A NULL base is zero. */
MPC_INLINE void combine(const mpc_integrator *it, double *result, const double *base, double scale,
                        const double *weights, int count) {
    const double *stages[7];
    const int size = it->size;
    for (int k = 0; k < count; k++) stages[k] = it->stages[k];
    for (int j = 0; j < size; j += MPC_LANES) {
        mpc_lanes sum = weights[0] * MPC_AT(stages[0] + j);
#pragma GCC unroll 6
        for (int k = 1; k < count; k++) sum += weights[k] * MPC_AT(stages[k] + j);
        MPC_AT(result + j) = base ? MPC_AT(base + j) + scale * sum : scale * sum;
    }
}

double mpc_fastest_rate(const mpc_integrator *it) {
    const mpc_function *rates = &it->plant->rates;
    const double *jacobian = it->rates.nonzeros;
    double most = 0;
    for (int i = 0; i < rates->rows; i++) {
        double sum = 0;
        for (int k = rates->starts[i]; k < rates->starts[i + 1]; k++) {
            const int mirror = it->plant->mirrors[k];
            if (mirror >= 0) sum += fabs(jacobian[k] * jacobian[mirror]);
        }
        most = mpc_max(sum, most);
    }
    return sqrt(most);
}

/* The trial point's error over what is allowed; NaN if the point is undefined. */
MPC_INLINE double error_ratio(const mpc_integrator *it) {
    double worst = 0, sum = 0;
    for (int i = 0; i < it->plant->rates.rows; i++) {
        const double size = fabs(it->trial[i]);
        worst = mpc_max(worst, fabs(it->error[i]) / mpc_max(size, 1));
        sum += size + fabs(it->error[i]);
    }
    worst /= STATE_TOLERANCE;
    if (it->with_sensitivities) {
        const int count = it->size - it->offset;
        const double *error = it->error + it->offset, *trial = it->trial + it->offset;
        const double share = mpc_dot(error, error, count) / (1 + mpc_dot(trial, trial, count));
        if (!(share < INFINITY)) return NAN;
        worst = mpc_max(worst, sqrt(share) / SENSITIVITY_TOLERANCE);
    }
    return sum < RUNAWAY * it->plant->states ? worst : NAN;
}

/* The first stage is the derivative at the point, and the last is that at the trial point. */
MPC_HOT static double explicit_step(mpc_integrator *it, double time, double step) {
#pragma GCC unroll 6
    for (int i = 1; i < 7; i++) {
        combine(it, it->trial, it->point, step, dopri_points[i], i);
        derivative(it, time + dopri_times[i] * step, it->trial, it->stages[i], 0);
    }
    combine(it, it->error, NULL, step, dopri_error, 7);
    return error_ratio(it);
}

/* Decompose I / (gamma step) - df/dx. */
static int decompose(mpc_integrator *it, double step) {
    const mpc_function *rates = &it->plant->rates;
    const int size = rates->rows, stride = mpc_padded(size);
    memset(it->lu, 0, sizeof(double) * size * stride);
    for (int i = 0; i < size; i++) {
        it->lu[i * stride + i] = 1 / (ros_gamma * step);
        for (int k = rates->starts[i]; k < rates->starts[i + 1]; k++) {
            const int j = rates->columns[k] - it->plant->inputs;
            const double entry = it->rates.nonzeros[k];
            if (j >= 0 && j < size && isfinite(entry)) it->lu[i * stride + j] -= entry;
        }
    }
    return mpc_lu(it->lu, it->pivots, size, stride);
}

static void solve(const mpc_integrator *it, double *stage) {
    const int size = it->plant->rates.rows;
    mpc_lu_solve(it->lu, it->pivots, size, mpc_padded(size), stage);
}

MPC_HOT static double implicit_step(mpc_integrator *it, double time, double step) {
    derivative(it, time, it->point, it->stages[0], 1);
    if (!decompose(it, step)) return NAN;
    solve(it, it->stages[0]);
#pragma GCC unroll 3
    for (int i = 1; i < 4; i++) {
        combine(it, it->trial, it->point, 1, ros_points[i], i);
        derivative(it, time + ros_times[i] * step, it->trial, it->stages[i], 0);
        combine(it, it->stages[i], it->stages[i], 1 / step, ros_couplings[i], i);
        solve(it, it->stages[i]);
    }
    combine(it, it->trial, it->point, 1, ros_points[4], 4);
    combine(it, it->error, NULL, 1, ros_error, 4);
    return error_ratio(it);
}

static void swap(double **a, double **b) {
    double *kept = *a;
    *a = *b, *b = kept;
}

/* Put s into both points, with the identity for its sensitivities. */
static void begin(mpc_integrator *it, const double *s, int with_sensitivities) {
    const int inputs = it->plant->inputs, states = it->plant->states;
    const int length = it->offset + with_sensitivities * states * it->stride;
    it->with_sensitivities = with_sensitivities;
    it->size = it->offset + with_sensitivities * it->plant->rates.rows * it->stride;
    memset(it->point, 0, sizeof(double) * length);
    for (int i = 0; i < inputs; i++) it->inputs[i] = s[i];
    for (int i = 0; i < states; i++) {
        it->point[i] = s[inputs + i];
        if (with_sensitivities) it->point[it->offset + i * it->stride + inputs + i] = 1;
    }
    if (length > it->size) memcpy(it->trial, it->point, sizeof(double) * length);
}

/* Remember the way. When there is no more room, every second knot goes. */
static void add_knot(mpc_integrator *it, double time) {
    const int width = 1 + it->plant->rates.rows;
    double *knot;
    if (it->knot_count == MPC_KNOTS) {
        it->knot_count /= 2;
        for (int i = 1; i < it->knot_count; i++) {
            memcpy(it->knots + i * width, it->knots + 2 * i * width, sizeof(double) * width);
        }
    }
    knot = it->knots + it->knot_count++ * width;
    knot[0] = time;
    for (int i = 1; i < width; i++) knot[i] = it->point[i - 1];
}

MPC_HOT static int integrate(mpc_integrator *it, int is_implicit) {
    const double stiff = it->with_sensitivities ? STIFF : VERY_STIFF;
    double time = 0, step, rate;
    int undefined = 0;
    derivative(it, 0, it->point, it->stages[0], 1);
    rate = mpc_fastest_rate(it);
    step = rate > 0.5 && rate < INFINITY ? 0.5 / rate : 1;
    it->is_stiff = rate > STIFF, it->knot_count = 0;
    if (!it->with_sensitivities) add_knot(it, 0);
    for (int count = 0; count < MAX_STEPS && step > SHORTEST_STEP && undefined < MAX_UNDEFINED;
         count++) {
        const double left = step > 0.99 * (1 - time) ? 1 : ceil((1 - time) / step);
        double ratio;
        if (!is_implicit && ((rate > stiff && rate < INFINITY) || count > VERY_STIFF)) return 0;
        step = (1 - time) / left;
        ratio = is_implicit ? implicit_step(it, time, step) : explicit_step(it, time, step);
        if (ratio <= 1) {
            swap(&it->point, &it->trial);
            time += step;
            if (!it->with_sensitivities) add_knot(it, time);
            if (left == 1) return 1;
            if (!is_implicit) swap(&it->stages[0], &it->stages[6]);
            if (it->with_sensitivities) rate = mpc_fastest_rate(it);
        }
        if (isnan(ratio)) {
            step /= 4, undefined++;
        } else {
            step *= mpc_clip(0.9 * pow(ratio + 1e-30, is_implicit ? -1. / 3 : -1. / 5), 0.1, 5);
        }
    }
    return 0;
}

int mpc_follow_state(mpc_integrator *it, const double *s) {
    begin(it, s, 0);
    if (integrate(it, 0)) return 1;
    begin(it, s, 0); /* explicit steps that leave the domain may only be unstable */
    return integrate(it, 1);
}

int mpc_follow_both(mpc_integrator *it, const double *s) {
    begin(it, s, 1);
    return integrate(it, 0);
}
