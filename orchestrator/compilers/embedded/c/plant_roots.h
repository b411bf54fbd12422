/* Roots that forgive a barely negative argument.
 *
 * A solver overshoots the level of an emptying tank by about its tolerance. Such an argument counts
 * as zero; one further below gives NaN, and so an error. A host's solver overshoots further than
 * the FMU's own, which the last argument of a generated function tells.
 */
#include <math.h>

static inline double plant_forgiven(int host_solves, double x) {
    return x < 0 && x > (host_solves ? -1e-3 : -1e-7) ? 0 : x;
}

static inline double plant_sqrt(int host_solves, double x) {
    return sqrt(plant_forgiven(host_solves, x));
}

static inline double plant_pow(int host_solves, double x, double y) {
    return pow(x < 0 && y != floor(y) ? plant_forgiven(host_solves, x) : x, y);
}
