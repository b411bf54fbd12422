/* A plant's equations, as generated code hands them to the solvers. */
#ifndef PLANT_MODEL_H
#define PLANT_MODEL_H

/* As CasADi generates them. Each reads all values of the instance, and writes one vector. */
typedef int (*plant_function)(const double **arg, double **res, long long *iw, double *w, int mem);

/* Consecutive slots of the instance's values. */
typedef struct {
    int first, size;
} plant_range;

/* A square matrix and its QR factors, each as a compressed-column pattern. */
typedef struct {
    const long long *pattern, *v, *r, *row_order, *column_order;
} plant_matrix;

/* Equations that Newton's method solves. */
typedef struct {
    const char *title;
    plant_range unknowns;
    const double *nominals, *minima, *maxima;
    plant_function residuals, jacobian;
    plant_function tangent; /* of the residuals, along a second argument */
    plant_matrix matrix;
} plant_system;

typedef struct {
    const char *text;
    int strict;
} plant_relation;

typedef struct {
    const char *text;
    int is_warning;
} plant_assertion;

typedef struct {
    plant_range states, relations, ticks, discretes, previous, initial;
    plant_range outputs, derivatives, locals;
    plant_system loops, start;
    const double *nominals; /* of the states */
    const double *scales;   /* the nominals as powers of two, so that scaling rounds nothing */

    /* The first relations are watched for crossings; the others switch at known times. */
    int n_crossings, n_assertions, has_reinit;
    int is_forced; /* whether derivatives or loops depend on time */
    const plant_relation *relation_list;
    const plant_assertion *assertion_list;

    plant_function get_derivatives, get_outputs, get_locals;
    plant_function get_tangents;       /* of outputs, derivatives, locals and crossings */
    plant_function get_guesses;        /* of the unknowns of `start` */
    plant_function get_start;          /* states, unknowns of `loops`, previous discretes */
    plant_function get_start_tangents; /* of the states */
    plant_function get_indicators;     /* of all relations; of crossings, the noise and the scale */
    plant_function get_times;          /* instants, their slopes, first ticks, intervals */
    plant_function get_updates;        /* discretes, then the states after `reinit` */
    plant_function get_conditions;     /* of the assertions */

    /* For the stiff method: the nonzeros of nine blocks, in the order of casadi_ivp_jac_t. */
    plant_function get_jacobian;
    const long long *jacobian_blocks[9];
    plant_matrix iteration;
    const long long *iteration_map;
    double stiff_cost; /* of one step, where a step of the explicit method costs 1 */

    int sz_arg, sz_res, sz_iw, sz_w;
} plant_model;

extern const plant_model zoh_plant;

#endif
