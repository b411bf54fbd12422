/* A plant's period, by whichever method suits it. */
#include "mpc_integrator.h"

MPC_HOT static void advance_linear(const mpc_integrator *it, const double *s, const double *data,
                                   double *reached, double *jacobian) {
    const mpc_plant *plant = it->plant;
    const int count = plant->inputs + plant->states, width = count + plant->disturbances + 1;
    for (int i = 0; i < plant->states; i++) {
        const double *row = plant->linear + i * width;
        double sum = row[width - 1];
        for (int j = 0; j < count; j++) sum += row[j] * s[j];
        for (int j = 0; j < plant->disturbances; j++) sum += row[count + j] * data[1 + j];
        reached[i] = sum;
        if (jacobian) memcpy(jacobian + i * it->stride, row, sizeof(double) * count);
    }
}

/* From the integrator's point, and from the last call of `shift`. */
static void write_jacobian(const mpc_integrator *it, double *jacobian) {
    const int flowing = it->plant->rates.rows, stride = it->stride;
    memcpy(jacobian, it->point + it->offset, sizeof(double) * flowing * stride);
    for (int i = 0; i < it->plant->shift.rows; i++) {
        mpc_chain(jacobian + (flowing + i) * stride, &it->shift, i, stride, NULL, stride);
    }
}

int mpc_add_jacobian(mpc_integrator *it, const double *s, double *jacobian) {
    if (it->plant->rates.rows && (it->is_stiff || !mpc_follow_both(it, s))) {
        if (!it->knot_count && !mpc_follow_state(it, s)) return 0;
        if (!mpc_follow_sensitivities(it, s)) return 0;
    }
    write_jacobian(it, jacobian);
    return 1;
}

int mpc_advance(mpc_integrator *it, const double *s, const double *data, double *reached,
                double *jacobian) {
    const mpc_plant *plant = it->plant;
    const int flowing = plant->rates.rows;
    int at_once;
    if (plant->linear) {
        advance_linear(it, s, data, reached, jacobian);
        return 1;
    }
    it->start_time = data[0];
    for (int j = 1; j <= plant->disturbances; j++) it->data[j] = data[j];
    if (plant->shift.code &&
        !mpc_evaluate(&it->shift, s + plant->inputs, s, data, reached + flowing)) {
        return 0;
    }
    at_once = !flowing || (jacobian && mpc_follow_both(it, s));
    if (!at_once && !mpc_follow_state(it, s)) return 0;
    for (int i = 0; i < flowing; i++) reached[i] = it->point[i];
    if (!jacobian) return 1;
    if (!at_once && !mpc_follow_sensitivities(it, s)) return 0;
    write_jacobian(it, jacobian);
    return 1;
}
