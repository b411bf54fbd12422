/* Three estimators. All first carry the last state to the present by the model.
 *
 * The extended Kalman filter corrects the state and the signals, with the covariance in Joseph's
 * form. "bias" corrects nothing, and keeps measured minus modelled outputs as its signals. "state"
 * solves the output equations for the state by Gauss-Newton steps. */
#include "mpc_estimator.h"

#define NEWTON_STEPS 10
#define PRIOR                                                                                      \
    1e-12 /* holds the prediction in the directions that a missing reading leaves open             \
           */

static int has_covariance(const mpc_estimator *e) {
    return e->kind == MPC_KALMAN && !e->is_stationary;
}

void mpc_filter_layout(mpc_filter *f, const mpc_estimator *e, mpc_arena *arena) {
    const int sensors = e->sense.rows, size = e->plant.states + e->signals,
              stride = mpc_padded(size);
    f->design = e, f->size = size, f->stride = stride;
    f->memory_size = (size_t)stride * (1 + has_covariance(e) * size) + 4;
    mpc_integrator_layout(&f->integrator, &e->plant, arena);
    mpc_call_layout(&f->sense, &e->sense, arena);
    f->point = mpc_doubles(arena, 1, f->integrator.stride);
    f->jacobian = mpc_doubles(arena, e->plant.states, f->integrator.stride);
    f->reached = mpc_doubles(arena, 1, stride);
    f->modelled = mpc_doubles(arena, 1, sensors);
    f->errors = mpc_doubles(arena, 1, sensors);
    f->outputs = mpc_doubles(arena, sensors, stride);
    f->innovation = mpc_doubles(arena, sensors, mpc_padded(sensors));
    f->gain = mpc_doubles(arena, sensors, stride);
    f->transition = mpc_doubles(arena, size, stride);
    f->product = mpc_doubles(arena, size + sensors, stride);
}

static void write_transition(const mpc_filter *f) {
    const mpc_estimator *e = f->design;
    const int nx = e->plant.states, stride = f->stride;
    memset(f->transition, 0, sizeof(double) * f->size * stride);
    for (int i = 0; i < nx; i++) {
        double *row = f->transition + i * stride;
        memcpy(row, f->jacobian + i * f->integrator.stride + e->plant.inputs, sizeof(double) * nx);
        memcpy(row + nx, e->to_states + i * e->signals, sizeof(double) * e->signals);
    }
    for (int i = nx; i < nx + e->lasting; i++) f->transition[i * stride + i] = 1;
}

int mpc_predict(mpc_filter *f, const double *from, const double *inputs, const double *data) {
    const mpc_estimator *e = f->design;
    const int nu = e->plant.inputs, nx = e->plant.states;
    double sum = 0;
    memcpy(f->point, inputs, sizeof(double) * nu);
    memcpy(f->point + nu, from, sizeof(double) * nx);
    if (!mpc_advance(&f->integrator, f->point, data, f->reached,
                     has_covariance(e) ? f->jacobian : NULL))
        return 0;
    for (int i = 0; i < nx; i++) {
        for (int j = 0; j < e->signals; j++)
            f->reached[i] += e->to_states[i * e->signals + j] * from[nx + j];
        sum += f->reached[i];
    }
    for (int j = 0; j < e->signals; j++) f->reached[nx + j] = j < e->lasting ? from[nx + j] : 0;
    if (has_covariance(e)) write_transition(f);
    return isfinite(sum);
}

/* Set `errors` and `outputs`. A missing reading's `modelled` becomes NaN. */
static void compare(mpc_filter *f, const double *state, const double *inputs, const double *data,
                    const double *readings) {
    const mpc_function *sense = f->sense.function;
    const int nu = f->design->plant.inputs,
              works = mpc_evaluate(&f->sense, state, inputs, data, f->modelled);
    memset(f->outputs, 0, sizeof(double) * sense->rows * f->stride);
    for (int i = 0; i < sense->rows; i++) {
        double sum = f->errors[i] = readings[i] - f->modelled[i];
        for (int k = sense->starts[i]; k < sense->starts[i + 1]; k++) {
            if (sense->columns[k] >= nu) sum += f->sense.nonzeros[k];
        }
        if (!works || !isfinite(sum)) {
            f->errors[i] = 0, f->modelled[i] = NAN;
            continue;
        }
        for (int k = sense->starts[i]; k < sense->starts[i + 1]; k++) {
            if (sense->columns[k] >= nu)
                f->outputs[i * f->stride + sense->columns[k] - nu] = f->sense.nonzeros[k];
        }
    }
}

static void solve_outputs(mpc_filter *f, double *state, const double *inputs, const double *data,
                          const double *readings) {
    const int size = f->size, stride = f->stride, sensors = f->design->sense.rows;
    double *step = f->reached, length = 1;
    for (int count = 0; count < NEWTON_STEPS && length > 1e-11; count++) {
        compare(f, state, inputs, data, readings);
        memset(step, 0, sizeof(double) * stride);
        mpc_add_rows(step, f->outputs, f->errors, sensors, stride);
        if (memcmp(f->gain, f->outputs, sizeof(double) * sensors * stride) || !f->transition[0]) {
            mpc_copy(f->gain, f->outputs, sensors * stride); /* to know this matrix again */
            memset(f->transition, 0, sizeof(double) * size * stride);
            for (int i = 0; i < size; i++) f->transition[i * stride + i] = PRIOR;
            mpc_multiply(f->transition, 1, mpc_transposed(f->outputs, stride), f->outputs,
                         (mpc_shape){size, sensors, stride, stride, 1});
            if (!mpc_cholesky(f->transition, size, stride)) {
                f->transition[0] = 0;
                return;
            }
        }
        mpc_solve_vector(f->transition, size, stride, step);
        /* Far from the answer, the tangent of a curved sensor can point anywhere. */
        length = sqrt(mpc_dot(step, step, stride));
        mpc_axpy(state, f->design->senses_linearly ? 1 : 1 / mpc_max(length, 1), step, stride);
    }
}

/* P = T P T', with T in `transition`. */
static void transform(const mpc_filter *f, double *covariance) {
    const int size = f->size, stride = f->stride;
    const mpc_shape square = {size, size, stride, stride, 0};
    for (int side = 0; side < 2; side++) {
        memset(f->product, 0, sizeof(double) * size * stride);
        mpc_multiply(f->product, 1, mpc_plain(f->transition, stride), covariance, square);
        for (int i = 0; i < size; i++) {
            for (int j = 0; j < size; j++) covariance[i * stride + j] = f->product[j * stride + i];
        }
    }
}

static void add_matrix(const mpc_filter *f, double *covariance, const double *unpadded) {
    for (int i = 0; i < f->size; i++) {
        for (int j = 0; j < f->size; j++)
            covariance[i * f->stride + j] += unpadded[i * f->size + j];
    }
}

/* The sensors' noise, with that of a missing one set apart. */
static double sensor_noise(const mpc_filter *f, int i, int j) {
    if (isnan(f->modelled[i] + f->modelled[j])) return i == j;
    return f->design->sensor_noise[i * f->design->sense.rows + j];
}

/* Find the gain K' = (C P C' + R)^-1 C P. Returns 0 if there is none. */
MPC_HOT static int find_gain(mpc_filter *f, const double *covariance) {
    const int sensors = f->design->sense.rows, stride = f->stride, width = mpc_padded(sensors);
    memset(f->gain, 0, sizeof(double) * sensors * stride);
    mpc_multiply(f->gain, 1, mpc_plain(f->outputs, stride), covariance,
                 (mpc_shape){sensors, f->size, stride, stride, 0});
    for (int i = 0; i < sensors; i++) {
        for (int j = 0; j < sensors; j++) {
            const double shared = mpc_dot(f->gain + i * stride, f->outputs + j * stride, stride);
            f->innovation[i * width + j] = shared + sensor_noise(f, i, j);
        }
    }
    if (!mpc_cholesky(f->innovation, sensors, width)) return 0;
    mpc_solve_lower(f->innovation, sensors, width, f->gain, stride);
    mpc_solve_upper(f->innovation, sensors, width, f->gain, stride);
    return 1;
}

/* P = (I - K C) P (I - K C)' + K R K' */
MPC_HOT static void correct_covariance(const mpc_filter *f, double *covariance) {
    const int sensors = f->design->sense.rows, stride = f->stride;
    const mpc_shape shape = {f->size, sensors, stride, stride, 0};
    memset(f->transition, 0, sizeof(double) * f->size * stride);
    for (int i = 0; i < f->size; i++) f->transition[i * stride + i] = 1;
    mpc_multiply(f->transition, -1, mpc_transposed(f->gain, stride), f->outputs, shape);
    transform(f, covariance);
    memset(f->product, 0, sizeof(double) * sensors * stride);
    for (int i = 0; i < sensors; i++) {
        for (int j = 0; j < sensors; j++) {
            mpc_axpy(f->product + i * stride, sensor_noise(f, i, j), f->gain + j * stride, stride);
        }
    }
    mpc_multiply(covariance, 1, mpc_transposed(f->gain, stride), f->product, shape);
    mpc_mirror(covariance, f->size, stride);
}

static void correct(mpc_filter *f, double *estimate, double *covariance) {
    const mpc_estimator *e = f->design;
    const int nx = e->plant.states;
    for (int i = 0; i < e->sense.rows; i++) {
        for (int j = 0; !isnan(f->modelled[i]) && j < e->signals; j++) {
            f->outputs[i * f->stride + nx + j] = e->to_sensors[i * e->signals + j];
            f->errors[i] -= e->to_sensors[i * e->signals + j] * estimate[nx + j];
        }
    }
    if (e->is_stationary) {
        covariance = f->transition;
        memset(covariance, 0, sizeof(double) * f->size * f->stride);
        add_matrix(f, covariance, e->covariance);
    }
    if (!find_gain(f, covariance)) return;
    mpc_add_rows(estimate, f->gain, f->errors, e->sense.rows, f->stride);
    for (int i = 0; i < nx; i++) estimate[i] = mpc_clip(estimate[i], e->lower[i], e->upper[i]);
    if (has_covariance(e)) correct_covariance(f, covariance);
}

void mpc_time_update(mpc_filter *f, double *memory, const double *inputs, const double *data) {
    const mpc_estimator *e = f->design;
    double *covariance = memory + f->stride, *has_started = memory + f->memory_size - 1;
    if (!*has_started) {
        memcpy(memory, e->first_state, sizeof(double) * e->plant.states);
        if (has_covariance(e)) add_matrix(f, covariance, e->covariance);
        *has_started = 1;
    } else if (mpc_predict(f, memory, inputs, data)) {
        memcpy(memory, f->reached, sizeof(double) * f->size);
        if (has_covariance(e))
            transform(f, covariance), add_matrix(f, covariance, e->process_noise);
    }
}

void mpc_measurement_update(mpc_filter *f, double *memory, const double *inputs, const double *data,
                            const double *readings) {
    const mpc_estimator *e = f->design;
    if (e->kind == MPC_FROM_OUTPUTS) {
        solve_outputs(f, memory, inputs, data, readings);
    } else if (e->kind == MPC_KALMAN) {
        compare(f, memory, inputs, data, readings);
        correct(f, memory, memory + f->stride);
    } else if (e->kind == MPC_BIAS) {
        compare(f, memory, inputs, data, readings);
        for (int i = 0; i < e->signals; i++) {
            if (!isnan(f->modelled[i])) memory[e->plant.states + i] = f->errors[i];
        }
    }
}
