/* The body of the FMU that holds a study's signals and sums. It has no memory of its own. */
#ifndef ZOH_GLUE_H
#define ZOH_GLUE_H

#include "zoh_fmu.h"

/* Generated: computes every output from the time and the inputs. */
void zoh_glue_outputs(double *values);

/* Returns the index of the last of the ascending times that is not after `time`, or else 0. */
size_t zoh_glue_find(const double *times, size_t count, double time);

#endif
