/* A house with a radiator, heavy inner walls, an outer wall, draughts and sun: FMI 2 co-simulation.
 * It stands for an FMU from another tool, whose equations zoh cannot see. Units are s, kW and degC.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "fmi2Functions.h"

enum { HEAT, T_OUT, SUN, T_AIR, T_RADIATOR, T_INNER, T_OUTER, G_WINDOWS, COUNT };

static const double START[COUNT] = {2, 0, 0, 19, 26, 19, 9, 0.06};

static void advance(double *v, double seconds) {
    const double cold = v[T_AIR] - v[T_OUT], hot = v[T_RADIATOR] - v[T_AIR];
    const double radiated = 0.2 * hot * pow(fabs(hot), 0.3);
    const double lost = v[G_WINDOWS] * cold + 0.004 * cold * sqrt(fabs(cold));
    const double stored = 1.0 * (v[T_AIR] - v[T_INNER]), leaked = 0.1 * (v[T_AIR] - v[T_OUTER]);
    v[T_RADIATOR] += seconds * (v[HEAT] - radiated) / 150;
    v[T_AIR] += seconds * (radiated + 0.3 * v[SUN] - lost - stored - leaked) / 2500;
    v[T_INNER] += seconds * (stored + 0.7 * v[SUN]) / 25000;
    v[T_OUTER] += seconds * (leaked - 0.1 * (v[T_OUTER] - v[T_OUT])) / 12000;
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2Reset(fmi2Component c) {
    memcpy(c, START, sizeof START);
    return fmi2OK;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *calls, fmi2Boolean visible,
                              fmi2Boolean logging) {
    void *values = malloc(sizeof START);
    if (values) fmi2Reset(values);
    return values;
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference at[], size_t n, fmi2Real to[]) {
    while (n--) {
        if (at[n] >= COUNT) return fmi2Error;
        to[n] = ((double *)c)[at[n]];
    }
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference at[], size_t n,
                       const fmi2Real to[]) {
    while (n--) {
        if (at[n] >= COUNT) return fmi2Error;
        ((double *)c)[at[n]] = to[n];
    }
    return fmi2OK;
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean final) {
    const double parts = ceil(step / 5);
    for (double done = 0; done < parts; done++) advance(c, step / parts);
    return fmi2OK;
}

/* The rest of the interface, which has nothing to do here or is not offered. */
#define GIVES(status, name, ...) \
    fmi2Status fmi2##name(__VA_ARGS__) { return status; }
#define VALUES(name, type) \
    GIVES(n ? fmi2Error : fmi2OK, name, fmi2Component c, const fmi2ValueReference at[], size_t n, \
          type to[])
#define STATUS(name, type) GIVES(fmi2Discard, name, fmi2Component c, const fmi2StatusKind k, type *to)

GIVES(fmi2OK, SetDebugLogging, fmi2Component c, fmi2Boolean on, size_t n, const fmi2String of[])
GIVES(fmi2OK, SetupExperiment, fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
      fmi2Real start, fmi2Boolean has_stop, fmi2Real stop)
GIVES(fmi2OK, EnterInitializationMode, fmi2Component c)
GIVES(fmi2OK, ExitInitializationMode, fmi2Component c)
GIVES(fmi2OK, Terminate, fmi2Component c)
VALUES(GetInteger, fmi2Integer)
VALUES(GetBoolean, fmi2Boolean)
VALUES(GetString, fmi2String)
VALUES(SetInteger, const fmi2Integer)
VALUES(SetBoolean, const fmi2Boolean)
VALUES(SetString, const fmi2String)
STATUS(GetStatus, fmi2Status)
STATUS(GetRealStatus, fmi2Real)
STATUS(GetIntegerStatus, fmi2Integer)
STATUS(GetBooleanStatus, fmi2Boolean)
STATUS(GetStringStatus, fmi2String)
GIVES(fmi2Error, CancelStep, fmi2Component c)
GIVES(fmi2Error, GetFMUstate, fmi2Component c, fmi2FMUstate *state)
GIVES(fmi2Error, SetFMUstate, fmi2Component c, fmi2FMUstate state)
GIVES(fmi2Error, FreeFMUstate, fmi2Component c, fmi2FMUstate *state)
GIVES(fmi2Error, SerializedFMUstateSize, fmi2Component c, fmi2FMUstate state, size_t *size)
GIVES(fmi2Error, SerializeFMUstate, fmi2Component c, fmi2FMUstate state, fmi2Byte to[], size_t n)
GIVES(fmi2Error, DeSerializeFMUstate, fmi2Component c, const fmi2Byte of[], size_t n,
      fmi2FMUstate *state)
GIVES(fmi2Error, GetDirectionalDerivative, fmi2Component c, const fmi2ValueReference of[], size_t m,
      const fmi2ValueReference in[], size_t n, const fmi2Real seed[], fmi2Real to[])
GIVES(fmi2Error, SetRealInputDerivatives, fmi2Component c, const fmi2ValueReference at[], size_t n,
      const fmi2Integer order[], const fmi2Real to[])
GIVES(fmi2Error, GetRealOutputDerivatives, fmi2Component c, const fmi2ValueReference at[], size_t n,
      const fmi2Integer order[], fmi2Real to[])
