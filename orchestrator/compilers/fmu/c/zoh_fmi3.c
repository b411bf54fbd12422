/* The functions of FMI 3. */
#include <math.h>

#include "fmi3Functions.h"
#include "zoh_calls.h"

/* Most arguments of the calls that are not offered go unused. */
#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif

#define REFERENCES const fmi3ValueReference references[], size_t n
#define SELECTION(references, n_references, n) ((zoh_selection){references, n_references, n})

static void log_to_host(const zoh_instance *instance, zoh_status status, const char *category,
                        const char *text) {
    ((fmi3LogMessageCallback)instance->logger)(instance->environment, (fmi3Status)status, category,
                                               text);
}

static zoh_instance host(const char *call, fmi3String name, fmi3String resources,
                         fmi3InstanceEnvironment environment, fmi3LogMessageCallback logger) {
    return (zoh_instance){.call = call, .name = (char *)name, .environment = environment,
                          .resources = (char *)resources,
                          .logger = (void (*)(void))logger, .log = log_to_host};
}

const char *fmi3GetVersion(void) { return fmi3Version; }

/* Warnings and errors are always logged, and nothing else is. */
fmi3Status fmi3SetDebugLogging(fmi3Instance c, fmi3Boolean on, size_t n,
                               const fmi3String categories[]) {
    return c ? fmi3OK : fmi3Error;
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources,
                                          fmi3Boolean visible, fmi3Boolean logging,
                                          fmi3InstanceEnvironment environment,
                                          fmi3LogMessageCallback logger) {
    zoh_instance caller = host(__func__, name, resources, environment, logger);
    return zoh_instantiate(&caller, token, 0);
}

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources,
                                         fmi3Boolean visible, fmi3Boolean logging,
                                         fmi3Boolean event_mode, fmi3Boolean early_return,
                                         REFERENCES, fmi3InstanceEnvironment environment,
                                         fmi3LogMessageCallback logger,
                                         fmi3IntermediateUpdateCallback update) {
    zoh_instance caller = host(__func__, name, resources, environment, logger);
    if (!event_mode) return zoh_instantiate(&caller, token, 1);
    zoh_refuse(&caller, "this FMU handles its events itself, and has no event mode.");
    return NULL;
}

fmi3Instance fmi3InstantiateScheduledExecution(
    fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
    fmi3Boolean logging, fmi3InstanceEnvironment environment, fmi3LogMessageCallback logger,
    fmi3ClockUpdateCallback update, fmi3LockPreemptionCallback lock,
    fmi3UnlockPreemptionCallback unlock) {
    zoh_instance caller = host(__func__, name, resources, environment, logger);
    zoh_refuse(&caller, "this FMU is not for scheduled execution.");
    return NULL;
}

void fmi3FreeInstance(fmi3Instance c) { zoh_free(c); }

fmi3Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean tolerance_given,
                                       fmi3Float64 tolerance, fmi3Float64 start_time,
                                       fmi3Boolean stop_given, fmi3Float64 stop_time) {
    if (zoh_set_up(c, __func__, tolerance_given, tolerance, start_time)) return fmi3Error;
    return (fmi3Status)zoh_switch_mode(c, __func__, ZOH_INSTANTIATED, ZOH_INITIALISING);
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance c) { return (fmi3Status)zoh_start(c, __func__); }

fmi3Status fmi3Terminate(fmi3Instance c) {
    return (fmi3Status)zoh_switch_mode(c, __func__, ZOH_RUNNING, ZOH_TERMINATED);
}

fmi3Status fmi3Reset(fmi3Instance c) { return (fmi3Status)zoh_reset(c, __func__); }

#define GET_AND_SET(Type, format)                                                                 \
    fmi3Status fmi3Get##Type(fmi3Instance c, REFERENCES, fmi3##Type values[], size_t size) {       \
        return (fmi3Status)zoh_get(c, __func__, SELECTION(references, n, size), format, values);   \
    }                                                                                              \
    fmi3Status fmi3Set##Type(fmi3Instance c, REFERENCES, const fmi3##Type values[], size_t size) { \
        return (fmi3Status)zoh_set(c, __func__, SELECTION(references, n, size), format, values);   \
    }

GET_AND_SET(Float64, ZOH_DOUBLES)
GET_AND_SET(Int32, ZOH_INTS)
GET_AND_SET(Boolean, ZOH_BYTE_FLAGS)
GET_AND_SET(Float32, ZOH_OTHERS)
GET_AND_SET(Int8, ZOH_OTHERS)
GET_AND_SET(UInt8, ZOH_OTHERS)
GET_AND_SET(Int16, ZOH_OTHERS)
GET_AND_SET(UInt16, ZOH_OTHERS)
GET_AND_SET(UInt32, ZOH_OTHERS)
GET_AND_SET(Int64, ZOH_OTHERS)
GET_AND_SET(UInt64, ZOH_OTHERS)
GET_AND_SET(String, ZOH_OTHERS)

fmi3Status fmi3GetFMUState(fmi3Instance c, fmi3FMUState *state) {
    return (fmi3Status)zoh_save(c, __func__, state);
}

fmi3Status fmi3SetFMUState(fmi3Instance c, fmi3FMUState state) {
    return (fmi3Status)zoh_restore(c, __func__, state);
}

fmi3Status fmi3FreeFMUState(fmi3Instance c, fmi3FMUState *state) {
    return (fmi3Status)zoh_forget(c, __func__, state);
}

fmi3Status fmi3SerializedFMUStateSize(fmi3Instance c, fmi3FMUState state, size_t *size) {
    return (fmi3Status)zoh_measure(c, __func__, state, size);
}

fmi3Status fmi3SerializeFMUState(fmi3Instance c, fmi3FMUState state, fmi3Byte bytes[],
                                 size_t size) {
    return (fmi3Status)zoh_serialise(c, __func__, state, bytes, size);
}

fmi3Status fmi3DeserializeFMUState(fmi3Instance c, const fmi3Byte bytes[], size_t size,
                                   fmi3FMUState *state) {
    return (fmi3Status)zoh_deserialise(c, __func__, bytes, size, state);
}

fmi3Status fmi3GetDirectionalDerivative(fmi3Instance c, const fmi3ValueReference unknowns[],
                                        size_t n_unknowns, const fmi3ValueReference knowns[],
                                        size_t n_knowns, const fmi3Float64 seeds[], size_t n_seeds,
                                        fmi3Float64 tangents[], size_t n_tangents) {
    return (fmi3Status)zoh_differentiate(c, __func__, SELECTION(unknowns, n_unknowns, n_tangents),
                                         SELECTION(knowns, n_knowns, n_seeds), seeds, tangents);
}

/* Model exchange */

fmi3Status fmi3EnterEventMode(fmi3Instance c) {
    return (fmi3Status)zoh_switch_mode(c, __func__, ZOH_EXCHANGING, ZOH_AT_EVENT);
}

fmi3Status fmi3UpdateDiscreteStates(fmi3Instance c, fmi3Boolean *again, fmi3Boolean *terminate,
                                    fmi3Boolean *nominals_changed, fmi3Boolean *states_changed,
                                    fmi3Boolean *next_is_known, fmi3Float64 *next) {
    int jumped;
    zoh_status status;
    if (!again || !terminate || !nominals_changed || !states_changed || !next_is_known || !next) {
        return fmi3Error;
    }
    status = zoh_event(c, __func__, &jumped, next);
    *again = *nominals_changed = fmi3False;
    *terminate = zoh_has_ended(c);
    *states_changed = jumped;
    *next_is_known = *next < INFINITY;
    return (fmi3Status)status;
}

fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance c) {
    return (fmi3Status)zoh_switch_mode(c, __func__, ZOH_AT_EVENT, ZOH_CONTINUOUS);
}

fmi3Status fmi3CompletedIntegratorStep(fmi3Instance c, fmi3Boolean no_rollback,
                                       fmi3Boolean *event_is_due, fmi3Boolean *terminate) {
    int due;
    zoh_status status;
    if (!event_is_due || !terminate) return fmi3Error;
    status = zoh_accept_step(c, __func__, &due);
    *event_is_due = due;
    *terminate = fmi3False;
    return (fmi3Status)status;
}

fmi3Status fmi3SetTime(fmi3Instance c, fmi3Float64 time) {
    return (fmi3Status)zoh_set_time(c, __func__, time);
}

fmi3Status fmi3SetContinuousStates(fmi3Instance c, const fmi3Float64 states[], size_t n) {
    return (fmi3Status)zoh_set_states(c, __func__, states, n);
}

fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance c, fmi3Float64 derivatives[], size_t n) {
    return (fmi3Status)zoh_get_vector(c, __func__, ZOH_DERIVATIVES, derivatives, n);
}

fmi3Status fmi3GetEventIndicators(fmi3Instance c, fmi3Float64 indicators[], size_t n) {
    return (fmi3Status)zoh_get_vector(c, __func__, ZOH_INDICATORS, indicators, n);
}

fmi3Status fmi3GetContinuousStates(fmi3Instance c, fmi3Float64 states[], size_t n) {
    return (fmi3Status)zoh_get_vector(c, __func__, ZOH_STATES, states, n);
}

fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance c, fmi3Float64 nominals[], size_t n) {
    return (fmi3Status)zoh_get_vector(c, __func__, ZOH_NOMINALS, nominals, n);
}

fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance c, size_t *n) {
    if (!c || !n) return fmi3Error;
    *n = zoh_interface.n_indicators;
    return fmi3OK;
}

fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance c, size_t *n) {
    if (!c || !n) return fmi3Error;
    *n = zoh_interface.n_states;
    return fmi3OK;
}

/* Co-simulation */

fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 time, fmi3Float64 step, fmi3Boolean no_rollback,
                      fmi3Boolean *event_is_due, fmi3Boolean *terminate, fmi3Boolean *early,
                      fmi3Float64 *reached) {
    zoh_status status;
    if (!c || !event_is_due || !terminate || !early || !reached) return fmi3Error;
    status = zoh_step(c, __func__, time, step);
    *event_is_due = *early = fmi3False;
    *terminate = zoh_has_ended(c);
    *reached = ((zoh_instance *)c)->values[ZOH_TIME];
    return (fmi3Status)status;
}

/* What the model description does not offer */

#define NOT_OFFERED { return (fmi3Status)zoh_unsupported(c, __func__); }
#define NO_SUCH_VARIABLES { return c && !n ? fmi3OK : (fmi3Status)zoh_unsupported(c, __func__); }

fmi3Status fmi3GetBinary(fmi3Instance c, REFERENCES, size_t sizes[], fmi3Binary values[],
                         size_t size) NO_SUCH_VARIABLES
fmi3Status fmi3SetBinary(fmi3Instance c, REFERENCES, const size_t sizes[],
                         const fmi3Binary values[], size_t size) NO_SUCH_VARIABLES
fmi3Status fmi3GetClock(fmi3Instance c, REFERENCES, fmi3Clock values[]) NO_SUCH_VARIABLES
fmi3Status fmi3SetClock(fmi3Instance c, REFERENCES, const fmi3Clock values[]) NO_SUCH_VARIABLES
fmi3Status fmi3GetNumberOfVariableDependencies(fmi3Instance c, fmi3ValueReference reference,
                                               size_t *n) NOT_OFFERED
fmi3Status fmi3GetVariableDependencies(fmi3Instance c, fmi3ValueReference dependent,
                                       size_t elements[], fmi3ValueReference independents[],
                                       size_t their_elements[], fmi3DependencyKind kinds[],
                                       size_t n) NOT_OFFERED
fmi3Status fmi3GetAdjointDerivative(fmi3Instance c, REFERENCES, const fmi3ValueReference knowns[],
                                    size_t n_knowns, const fmi3Float64 seeds[], size_t n_seeds,
                                    fmi3Float64 adjoints[], size_t n_adjoints) NOT_OFFERED
fmi3Status fmi3EnterConfigurationMode(fmi3Instance c) NOT_OFFERED
fmi3Status fmi3ExitConfigurationMode(fmi3Instance c) NOT_OFFERED
fmi3Status fmi3GetIntervalDecimal(fmi3Instance c, REFERENCES, fmi3Float64 intervals[],
                                  fmi3IntervalQualifier qualifiers[]) NOT_OFFERED
fmi3Status fmi3GetIntervalFraction(fmi3Instance c, REFERENCES, fmi3UInt64 counters[],
                                   fmi3UInt64 resolutions[],
                                   fmi3IntervalQualifier qualifiers[]) NOT_OFFERED
fmi3Status fmi3GetShiftDecimal(fmi3Instance c, REFERENCES, fmi3Float64 shifts[]) NOT_OFFERED
fmi3Status fmi3GetShiftFraction(fmi3Instance c, REFERENCES, fmi3UInt64 counters[],
                                fmi3UInt64 resolutions[]) NOT_OFFERED
fmi3Status fmi3SetIntervalDecimal(fmi3Instance c, REFERENCES,
                                  const fmi3Float64 intervals[]) NOT_OFFERED
fmi3Status fmi3SetIntervalFraction(fmi3Instance c, REFERENCES, const fmi3UInt64 counters[],
                                   const fmi3UInt64 resolutions[]) NOT_OFFERED
fmi3Status fmi3SetShiftDecimal(fmi3Instance c, REFERENCES, const fmi3Float64 shifts[]) NOT_OFFERED
fmi3Status fmi3SetShiftFraction(fmi3Instance c, REFERENCES, const fmi3UInt64 counters[],
                                const fmi3UInt64 resolutions[]) NOT_OFFERED
fmi3Status fmi3EvaluateDiscreteStates(fmi3Instance c) NOT_OFFERED
fmi3Status fmi3EnterStepMode(fmi3Instance c) NOT_OFFERED
fmi3Status fmi3GetOutputDerivatives(fmi3Instance c, REFERENCES, const fmi3Int32 orders[],
                                    fmi3Float64 values[], size_t size) NOT_OFFERED
fmi3Status fmi3ActivateModelPartition(fmi3Instance c, fmi3ValueReference clock,
                                      fmi3Float64 time) NOT_OFFERED
