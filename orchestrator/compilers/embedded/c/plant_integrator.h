/* What the parts of the integrator share. */
#ifndef PLANT_INTEGRATOR_H
#define PLANT_INTEGRATOR_H

#include "casadi_kernels.h"
#include "plant.h"

enum { NO_TROUBLE = -1, UNSOLVED_LOOP = -2 };

typedef struct {
    struct casadi_ivp_prob problem;
    struct casadi_ivp_data data;
} method;

struct plant_integrator {
    method methods[2]; /* explicit, stiff */
    struct casadi_erk_prob explicit_problem;
    struct casadi_erk_data explicit_data;
    struct casadi_rosenbrock_prob stiff_problem;
    struct casadi_rosenbrock_data stiff_data;

    struct casadi_ivp_data *last; /* which took the last step */
    double start, end;            /* of that step */
    double *states;               /* scaled, at its end */
    double *unknowns;             /* of the loops, at its end */
    double *slope, *lag, *point, *probe;
    int trouble; /* why an evaluation last failed: one of the above, or the index of a state */
    double unfit_value;
};

/* plant_methods.c */
void plant_place_states(plant *, double time, const double *scaled);
int plant_place(plant *, double time, const double *scaled);
int plant_get_slope(plant *, double time, const double *scaled, double *slope, casadi_int size);
int plant_attempt(plant *, struct casadi_ivp_data *, int stiff, double span);

/* plant_jacobian.c */
int plant_get_jacobian(plant *, double time, struct casadi_ivp_data *);
void plant_note_wild_slopes(plant *, struct casadi_ivp_data *);
int plant_is_pinned(plant *, struct casadi_ivp_data *);

#endif
