/* The functions of FMI 2. */
#include <math.h>

#include "fmi2Functions.h"
#include "zoh_calls.h"

#define SELECTION(references, count) ((zoh_selection){references, count, count})

static void log_to_host(const zoh_instance *instance, zoh_status status, const char *category,
                        const char *text) {
    /* The logger takes a format, but many hosts show it as it is: so no "%s" stands for it. */
    char format[4096];
    size_t used = 0;
    for (; *text && used < sizeof format - 2; ++text) {
        if (*text == '%') format[used++] = '%';
        format[used++] = *text;
    }
    format[used] = '\0';
    ((fmi2CallbackLogger)instance->logger)(instance->environment, instance->name,
                                           (fmi2Status)status, category, format);
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

/* Warnings and errors are always logged, and nothing else is. */
fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t n,
                               const fmi2String categories[]) {
    (void)on, (void)n, (void)categories;
    return c ? fmi2OK : fmi2Error;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible,
                              fmi2Boolean logging) {
    zoh_instance host = {.call = __func__, .name = (char *)name, .log = log_to_host};
    (void)visible, (void)logging;
    host.resources = (char *)resources;
    if (!functions) return NULL;
    host.environment = functions->componentEnvironment;
    host.logger = (void (*)(void))functions->logger;
    return zoh_instantiate(&host, guid, type == fmi2CoSimulation);
}

void fmi2FreeInstance(fmi2Component c) { zoh_free(c); }

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean tolerance_given, fmi2Real tolerance,
                               fmi2Real start_time, fmi2Boolean stop_given, fmi2Real stop_time) {
    (void)stop_given, (void)stop_time;
    return (fmi2Status)zoh_set_up(c, __func__, tolerance_given, tolerance, start_time);
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) {
    return (fmi2Status)zoh_switch_mode(c, __func__, ZOH_INSTANTIATED, ZOH_INITIALISING);
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    return (fmi2Status)zoh_start(c, __func__);
}

fmi2Status fmi2Terminate(fmi2Component c) {
    return (fmi2Status)zoh_switch_mode(c, __func__, ZOH_RUNNING, ZOH_TERMINATED);
}

fmi2Status fmi2Reset(fmi2Component c) { return (fmi2Status)zoh_reset(c, __func__); }

#define GET_AND_SET(Type, format)                                                                  \
    fmi2Status fmi2Get##Type(fmi2Component c, const fmi2ValueReference references[], size_t n,     \
                             fmi2##Type values[]) {                                                \
        return (fmi2Status)zoh_get(c, __func__, SELECTION(references, n), format, values);         \
    }                                                                                              \
    fmi2Status fmi2Set##Type(fmi2Component c, const fmi2ValueReference references[], size_t n,     \
                             const fmi2##Type values[]) {                                          \
        return (fmi2Status)zoh_set(c, __func__, SELECTION(references, n), format, values);         \
    }

GET_AND_SET(Real, ZOH_DOUBLES)
GET_AND_SET(Integer, ZOH_INTS)
GET_AND_SET(Boolean, ZOH_INT_FLAGS)
GET_AND_SET(String, ZOH_OTHERS)

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) {
    return (fmi2Status)zoh_save(c, __func__, state);
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) {
    return (fmi2Status)zoh_restore(c, __func__, state);
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) {
    return (fmi2Status)zoh_forget(c, __func__, state);
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size) {
    return (fmi2Status)zoh_measure(c, __func__, state, size);
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[],
                                 size_t size) {
    return (fmi2Status)zoh_serialise(c, __func__, state, bytes, size);
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size,
                                   fmi2FMUstate *state) {
    return (fmi2Status)zoh_deserialise(c, __func__, bytes, size, state);
}

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknowns[],
                                        size_t n_unknowns, const fmi2ValueReference knowns[],
                                        size_t n_knowns, const fmi2Real seeds[],
                                        fmi2Real tangents[]) {
    return (fmi2Status)zoh_differentiate(c, __func__, SELECTION(unknowns, n_unknowns),
                                         SELECTION(knowns, n_knowns), seeds, tangents);
}

/* Model exchange */

fmi2Status fmi2EnterEventMode(fmi2Component c) {
    return (fmi2Status)zoh_switch_mode(c, __func__, ZOH_EXCHANGING, ZOH_AT_EVENT);
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    int jumped;
    double next;
    zoh_status status = zoh_event(c, __func__, &jumped, &next);
    if (!info) return fmi2Error;
    *info = (fmi2EventInfo){.valuesOfContinuousStatesChanged = jumped,
                            .terminateSimulation = zoh_has_ended(c),
                            .nextEventTimeDefined = next < INFINITY,
                            .nextEventTime = next < INFINITY ? next : 0};
    return (fmi2Status)status;
}

fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) {
    return (fmi2Status)zoh_switch_mode(c, __func__, ZOH_AT_EVENT, ZOH_CONTINUOUS);
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean no_rollback,
                                       fmi2Boolean *event_is_due, fmi2Boolean *terminate) {
    (void)no_rollback;
    if (!event_is_due || !terminate) return fmi2Error;
    *terminate = fmi2False;
    return (fmi2Status)zoh_accept_step(c, __func__, event_is_due);
}

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) {
    return (fmi2Status)zoh_set_time(c, __func__, time);
}

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real states[], size_t n) {
    return (fmi2Status)zoh_set_states(c, __func__, states, n);
}

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real derivatives[], size_t n) {
    return (fmi2Status)zoh_get_vector(c, __func__, ZOH_DERIVATIVES, derivatives, n);
}

fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real indicators[], size_t n) {
    return (fmi2Status)zoh_get_vector(c, __func__, ZOH_INDICATORS, indicators, n);
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real states[], size_t n) {
    return (fmi2Status)zoh_get_vector(c, __func__, ZOH_STATES, states, n);
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real nominals[], size_t n) {
    return (fmi2Status)zoh_get_vector(c, __func__, ZOH_NOMINALS, nominals, n);
}

/* Co-simulation */

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean no_rollback) {
    zoh_status status = zoh_step(c, __func__, time, step);
    (void)no_rollback;
    return status < ZOH_DISCARD && zoh_has_ended(c) ? fmi2Discard : (fmi2Status)status;
}

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) {
    if (!c || !value) return fmi2Error;
    if (kind != fmi2LastSuccessfulTime) return fmi2Discard;
    *value = ((zoh_instance *)c)->values[ZOH_TIME];
    return fmi2OK;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
    if (!c || !value) return fmi2Error;
    *value = zoh_has_ended(c);
    return kind == fmi2Terminated ? fmi2OK : fmi2Discard;
}

#define NO_STATUS(function, Type)                                                                  \
    fmi2Status function(fmi2Component c, const fmi2StatusKind kind, Type *value) {                 \
        (void)kind, (void)value;                                                                   \
        return c ? fmi2Discard : fmi2Error;                                                        \
    }

NO_STATUS(fmi2GetStatus, fmi2Status)
NO_STATUS(fmi2GetIntegerStatus, fmi2Integer)
NO_STATUS(fmi2GetStringStatus, fmi2String)

fmi2Status fmi2CancelStep(fmi2Component c) { return (fmi2Status)zoh_unsupported(c, __func__); }

fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference references[],
                                       size_t n, const fmi2Integer orders[],
                                       const fmi2Real values[]) {
    (void)references, (void)n, (void)orders, (void)values;
    return (fmi2Status)zoh_unsupported(c, __func__);
}

fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference references[],
                                        size_t n, const fmi2Integer orders[], fmi2Real values[]) {
    (void)references, (void)n, (void)orders, (void)values;
    return (fmi2Status)zoh_unsupported(c, __func__);
}
