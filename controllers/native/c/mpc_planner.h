/* One sample's plan: where its search starts, and the choices that a local method cannot make. */
#ifndef MPC_PLANNER_H
#define MPC_PLANNER_H

#include "mpc_shooting.h"

/* Its memory, which is zero before the first sample, is the plan: a padded point for each stage and
 * one for the end. The costates, the multipliers and a word on what is valid follow, and then
 * the anchors. */
typedef struct {
    mpc_shooting shooting;
    size_t own_size, memory_size; /* in numbers: without the anchors, and with them */
    double *start, *best;         /* two copies of the first part */
} mpc_planner;

void mpc_planner_layout(mpc_planner *, const mpc_problem *, mpc_arena *);

/* Plan from this state. The shooting's `data`, `drift` and `last_inputs` must be set. After a
 * failure the memory holds the last plan, a sample on, with whatever improvement was found. */
mpc_outcome mpc_plan(mpc_planner *, double *memory, const double *state);

#endif
