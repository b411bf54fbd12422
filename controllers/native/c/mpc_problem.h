/* What a predictive controller is made from: sizes, numbers and the model's generated functions.
 *
 * Python reads these declarations to fill them in, for the plug-in and for an export alike: keep to
 * one field a line. States, inputs and sensors are in units of their typical sizes. A point s is
 * the inputs and then the states. Matrices go by rows. */
#ifndef MPC_PROBLEM_H
#define MPC_PROBLEM_H

#include <stddef.h>

typedef int (*mpc_code)(const double **arg, double **res, long long *iw, double *w, int mem);

/* (a, b, data, constants) -> values, and the nonzeros of a sparse matrix such as their Jacobian. */
typedef struct {
    mpc_code code; /* NULL if there is no such function */
    int rows;      /* of the matrix */
    const int *starts;
    const int *columns;
    const double *constants;
    int work; /* enough elements for each of the code's four work vectors */
} mpc_function;

/* A plant over one period. Its `data` are the time and then the measured disturbances. */
typedef struct {
    int inputs;
    int states;
    int disturbances;
    double period;
    int is_autonomous;
    mpc_function rates; /* (x, u) -> the first states' change per period, and its Jacobian in s */
    const int *mirrors; /* for each nonzero of that, the one across the diagonal, or -1 */
    mpc_function bare_rates; /* the same with no Jacobian */
    mpc_function shift;      /* (x, u) -> the next values of the remaining states, and theirs */
    const double *linear;    /* or else: the matrix from (s, disturbances, 1) to the next x */
} mpc_plant;

/* Minimise the sum over the horizon of squared residuals, costs, squared moves and penalties.
 * A stage's `data` go on, after the plant's, with the inputs' lower and upper bounds. */
typedef struct {
    mpc_plant plant;
    int horizon;
    int moves;
    int data;                /* the length of a stage's data */
    int limits;              /* the soft limits of a stage: each is a value to keep <= 0 */
    mpc_function terms;      /* (s, state reached) -> limits, cost, residuals, and Jacobian */
    mpc_function last_terms; /* the same, with the terminal cost */
    mpc_function curvature;  /* (s, (state reached, multipliers, two costates)) -> Hessian */
    mpc_function last_curvature;
    const double *move_weights;
    const double *max_moves;
    const double *limit_weights; /* a violation e costs weight e^2 + slope e */
    const double *limit_slopes;  /* infinite for an exact penalty */
    const double *least_effects; /* an input that moves no state by this much is in a dead band */
    const double *whole_steps;   /* the distance between an input's values; 0 if it is continuous */
    int max_iterations;
    int real_time;
    int restart_interval; /* the samples between searches for a better local minimum; 0 for none */
    int condenses;
} mpc_problem;

enum { MPC_KALMAN, MPC_BIAS, MPC_FROM_OUTPUTS, MPC_GIVEN };

/* The state, joined by `signals`: disturbances that enter the next state and the sensors. */
typedef struct {
    int kind;
    mpc_plant plant;
    mpc_function sense; /* (x, u) -> the sensors' values, and their Jacobian */
    int senses_linearly;
    const double *first_state;
    const double *lower; /* the bounds of the Kalman filter's states */
    const double *upper;
    int parameters; /* those among the states that are being learnt */
    const int *parameter_places;
    int signals;
    int lasting;              /* how many of the signals integrate; the others are white */
    const double *to_states;  /* states by signals */
    const double *to_sensors; /* sensors by signals */
    const double *process_noise;
    const double *sensor_noise;
    const double *covariance; /* at the start or, if `is_stationary`, before every measurement */
    int is_stationary;
    mpc_problem window; /* of moving-horizon estimation; with no horizon if there is none */
    const double *process_root;
    double noise_unit;
} mpc_estimator;

/* What is known in advance: a row for each sample from `first` on. The last row holds for ever. */
typedef struct {
    double start_time;
    int first;
    int rows;
    int width;
    const double *table;
} mpc_schedule;

typedef struct {
    int measurements;
    const int *sensors;   /* their places among the measurements */
    const int *readings;  /* the same for the measured disturbances */
    const int *forecasts; /* the schedule's column that stands in for a missing one, or -1 */
    const double *first_readings;
    const double *input_sizes;
    const double *state_sizes;
    const double *sensor_sizes;
    const double *signal_sizes;
    mpc_estimator estimator;
    mpc_function start;      /* (present) -> the plan's first state, then its drift */
    mpc_function stage_data; /* (present, (stage, three rows of the schedule)) -> a stage's data */
    mpc_problem problem;
    mpc_schedule schedule;
} mpc_design;

#endif
