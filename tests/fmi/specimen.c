/* A strict FMU for tests, for FMI 2 or 3 and both interfaces. model.h gives its behaviour.
 *
 * Every variable is stored as doubles. Calls that the standard forbids are errors, and so is a
 * time past the stop time. Co-simulation takes exactly the step that model.h describes.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { OK, WARNING, DISCARD, ERROR, FATAL };
enum { INSTANTIATED, CONFIGURING, INITIALISING, EVENT, CONTINUOUS, STEPPING };

typedef struct {
    double v[64][8], time, next, h, tolerance, stop_time;
    char text[256], resources[2048];
    int mode, exchange, event_mode, written, stop, again, ask_event, early, has_stop, sets, changed;
    void *environment;
    void (*logger)();
} Model;

#if VERSION == 2
#include "fmi2Functions.h"
#define FMI(name) fmi2##name
#define LOG(status, ...) \
    ((fmi2CallbackLogger)m->logger)(m->environment, "it", status, "log", __VA_ARGS__)
#define COUNT
#define STATE(verb) fmi2##verb##FMUstate
#else
#include "fmi3Functions.h"
#define FMI(name) fmi3##name
#define LOG(status, ...) do { \
    char line[512]; \
    snprintf(line, sizeof line, __VA_ARGS__); \
    ((fmi3LogMessageCallback)m->logger)(m->environment, status, "log", line); \
} while (0)
#define COUNT , size_t count
#define STATE(verb) fmi3##verb##FMUState
#endif
#define FAIL(...) do { LOG(ERROR, __VA_ARGS__); return ERROR; } while (0)
#define REQUIRE(condition) if (!(condition)) FAIL("%s needs %s", __func__, #condition)
#define SELF Model *m = self

/* Defines ROLES, STATES, INDICATORS, length, defaults, equations, start, event, accept and step. */
#include "model.h"
#ifndef SETS_A_STEP /* values after so many are ignored until the next step */
#define SETS_A_STEP 1000000
#endif
#ifndef SET_UP
#define SET_UP
#endif

static Model *create(int exchange, const char *resources, void *environment, void (*logger)()) {
    Model *m = calloc(1, sizeof *m);
    m->exchange = exchange, m->environment = environment, m->logger = logger, m->next = INFINITY;
    strncpy(m->resources, resources, sizeof m->resources - 1);
    if (defaults(m) != OK) {
        free(m);
        return NULL;
    }
    return m;
}

static int may_set(Model *m, unsigned reference) {
    char role = ROLES[reference];
    if (role == 's') return m->mode == CONFIGURING;
    if (role == 'p') return m->mode == INSTANTIATED || m->mode == INITIALISING;
    if (role == 'd' && m->exchange) return m->mode == INITIALISING || m->mode == EVENT;
    return role != '-';
}

#define ACCESS(name, type) \
FMI(Status) FMI(Get##name)(void *self, const unsigned *vr, size_t n, type *values COUNT) { \
    SELF; \
    int status = m->mode < INITIALISING ? OK : equations(m); \
    m->changed = 0; \
    for (size_t i = 0; i < n; i++) \
        for (int j = 0; j < length(m, vr[i]); j++) *values++ = (type)m->v[vr[i]][j]; \
    return status; \
} \
FMI(Status) FMI(Set##name)(void *self, const unsigned *vr, size_t n, const type *values COUNT) { \
    SELF; \
    for (size_t i = 0; i < n; i++) { \
        REQUIRE(may_set(m, vr[i])); \
        if (m->mode == STEPPING && m->sets++ >= SETS_A_STEP) continue; \
        for (int j = 0; j < length(m, vr[i]); j++) { \
            m->changed |= m->v[vr[i]][j] != *values; \
            m->v[vr[i]][j] = *values++; \
        } \
    } \
    m->written = m->mode == STEPPING; \
    return OK; \
}

FMI(Status) FMI(SetString)(void *self, const unsigned *vr, size_t n, const FMI(String) *s COUNT) {
    strncpy(((Model *)self)->text, s[0], 255);
    return OK;
}
FMI(Status) FMI(GetString)(void *self, const unsigned *vr, size_t n, FMI(String) *s COUNT) {
    s[0] = ((Model *)self)->text;
    return OK;
}
FMI(Status) STATE(Get)(void *self, void **state) {
    *state = memcpy(malloc(sizeof(Model)), self, sizeof(Model));
    return OK;
}
FMI(Status) STATE(Set)(void *self, void *state) {
    memcpy(self, state, sizeof(Model));
    return OK;
}
FMI(Status) STATE(Free)(void *self, void **state) {
    free(*state);
    *state = NULL;
    return OK;
}
void FMI(FreeInstance)(void *self) { free(self); }
FMI(Status) FMI(Terminate)(void *self) { return OK; }
FMI(Status) FMI(ExitInitializationMode)(void *self) {
    SELF;
    REQUIRE(m->mode == INITIALISING);
    int status = equations(m) | start(m);
    m->mode = m->exchange || m->event_mode ? EVENT : STEPPING;
    return status;
}

static int change_mode(Model *m, int from, int to) {
    REQUIRE(m->mode == from);
    m->mode = to;
    return OK;
}
FMI(Status) FMI(EnterEventMode)(void *self) {
    SELF;
    return change_mode(m, m->exchange ? CONTINUOUS : STEPPING, EVENT);
}
FMI(Status) FMI(EnterContinuousTimeMode)(void *self) { return change_mode(self, EVENT, CONTINUOUS); }
FMI(Status) FMI(SetTime)(void *self, double time) {
    SELF;
    REQUIRE(!m->has_stop || time <= m->stop_time);
    m->time = time;
    return OK;
}
FMI(Status) FMI(SetContinuousStates)(void *self, const double *states, size_t n) {
    SELF;
    REQUIRE(m->mode == CONTINUOUS && n == STATE_COUNT);
    for (size_t i = 0; i < n; i++) m->v[STATES[i]][0] = states[i];
    return OK;
}
static int gather(Model *m, const int *references, int shift, double *into, size_t n) {
    int status = equations(m);
    for (size_t i = 0; i < n; i++) into[i] = m->v[references[i] + shift][0];
    return status;
}
FMI(Status) FMI(GetContinuousStates)(void *self, double *into, size_t n) {
    return gather(self, STATES, 0, into, n);
}
FMI(Status) FMI(GetEventIndicators)(void *self, double *into, size_t n) {
    return gather(self, INDICATORS, 0, into, n);
}
FMI(Status) FMI(GetNominalsOfContinuousStates)(void *self, double *into, size_t n) {
    while (n--) into[n] = 1;
    return OK;
}
FMI(Status) FMI(CompletedIntegratorStep)(
    void *self, FMI(Boolean) final, FMI(Boolean) *ask_event, FMI(Boolean) *stop
) {
    SELF;
    m->ask_event = 0;
    int status = accept(m);
    *ask_event = m->ask_event, *stop = m->stop;
    return status;
}
static int run_event(Model *m) {
    REQUIRE(m->mode == EVENT);
    m->again = 0;
    return equations(m) | event(m);
}
static int run_step(Model *m, double time, double h) {
    REQUIRE(m->mode == STEPPING && h > 0 && fabs(time - m->time) < 1e-9);
    REQUIRE(!m->has_stop || time + h <= m->stop_time + 1e-12);
    m->h = h, m->written = m->early = m->ask_event = 0;
    int status = equations(m) | step(m);
    m->time = time + m->h, m->sets = m->changed = 0;
    return status;
}

#if VERSION == 2
ACCESS(Real, double) ACCESS(Integer, int) ACCESS(Boolean, int)

void *fmi2Instantiate(
    fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
    const fmi2CallbackFunctions *calls, int visible, int logging
) {
    return create(type == fmi2ModelExchange, resources, calls->componentEnvironment, calls->logger);
}
fmi2Status fmi2SetupExperiment(void *self, int given, double tol, double t0, int ends, double t1) {
    SELF;
    m->stop_time = t1, m->has_stop = ends;
    m->time = t0, m->tolerance = given ? tol : 0;
    SET_UP;
    return OK;
}
fmi2Status fmi2EnterInitializationMode(void *self) {
    return change_mode(self, INSTANTIATED, INITIALISING);
}
fmi2Status fmi2GetDerivatives(void *self, double *into, size_t n) {
    return gather(self, STATES, 1, into, n);
}
fmi2Status fmi2NewDiscreteStates(void *self, fmi2EventInfo *info) {
    SELF;
    int status = run_event(m);
    *info = (fmi2EventInfo){m->again, m->stop, 0, 1, m->next < INFINITY, m->next};
    return status;
}
fmi2Status fmi2DoStep(void *self, double time, double h, int final) {
    int status = run_step(self, time, h);
    return ((Model *)self)->stop ? DISCARD : status;
}
fmi2Status fmi2GetBooleanStatus(void *self, fmi2StatusKind kind, int *value) {
    *value = ((Model *)self)->stop;
    return OK;
}
fmi2Status fmi2GetRealStatus(void *self, fmi2StatusKind kind, double *value) {
    *value = ((Model *)self)->time;
    return OK;
}
#else
ACCESS(Float64, double) ACCESS(Float32, float) ACCESS(Boolean, bool)
ACCESS(Int8, int8_t) ACCESS(Int16, int16_t) ACCESS(Int32, int32_t) ACCESS(Int64, int64_t)
ACCESS(UInt8, uint8_t) ACCESS(UInt16, uint16_t) ACCESS(UInt32, uint32_t) ACCESS(UInt64, uint64_t)

fmi3Status fmi3SetClock(void *self, const unsigned *vr, size_t n, const bool *active) {
    SELF;
    REQUIRE(m->mode == EVENT);
    while (n--) m->v[vr[n]][0] = active[n];
    return OK;
}
void *fmi3InstantiateModelExchange(
    fmi3String name, fmi3String token, fmi3String resources, bool visible, bool logging,
    void *environment, fmi3LogMessageCallback logger
) {
    return create(1, resources, environment, logger);
}
void *fmi3InstantiateCoSimulation(
    fmi3String name, fmi3String token, fmi3String resources, bool visible, bool logging,
    bool event_mode, bool early, const unsigned *wanted, size_t n, void *environment,
    fmi3LogMessageCallback logger, fmi3IntermediateUpdateCallback update
) {
    if (event_mode && !HAS_EVENT_MODE) return NULL;
    Model *m = create(0, resources, environment, logger);
    if (m) m->event_mode = event_mode;
    return m;
}
fmi3Status fmi3EnterConfigurationMode(void *self) {
    return change_mode(self, INSTANTIATED, CONFIGURING);
}
fmi3Status fmi3ExitConfigurationMode(void *self) {
    return change_mode(self, CONFIGURING, INSTANTIATED);
}
fmi3Status fmi3EnterStepMode(void *self) { return change_mode(self, EVENT, STEPPING); }
fmi3Status fmi3EnterInitializationMode(
    void *self, bool given, double tolerance, double t0, bool ends, double t1
) {
    SELF;
    m->stop_time = t1, m->has_stop = ends;
    m->time = t0, m->tolerance = given ? tolerance : 0;
    SET_UP;
    return change_mode(m, INSTANTIATED, INITIALISING);
}
fmi3Status fmi3GetContinuousStateDerivatives(void *self, double *into, size_t n) {
    return gather(self, STATES, 1, into, n);
}
fmi3Status fmi3UpdateDiscreteStates(
    void *self, bool *again, bool *stop, bool *nominals, bool *states, bool *timed, double *next
) {
    SELF;
    int status = run_event(m);
    *again = m->again, *stop = m->stop, *nominals = 0, *states = 1;
    *timed = m->next < INFINITY, *next = m->next;
    return status;
}
fmi3Status fmi3DoStep(
    void *self, double time, double h, bool final, bool *ask_event, bool *stop, bool *early,
    double *reached
) {
    SELF;
    int status = run_step(m, time, h);
    *ask_event = m->ask_event, *stop = m->stop, *early = m->early, *reached = m->time;
    return status;
}
#endif
