/* An FMI 1 FMU for tests, with both interfaces: dx/dt = u - x, x(0) = u + x0, and an event at
 * t = 1 that doubles x. It refuses a get before initialisation, as the standard allows. */
#include <math.h>
#include <stdlib.h>

enum { U, X, X0, N };
enum { OK, ERROR = 3 };
typedef void (*Logger)(void *, const char *, int, const char *, const char *, ...);
typedef struct { Logger log; void *allocate, *release; } ModelCalls;
typedef struct { Logger log; void *allocate, *release, *finished; } SlaveCalls;
typedef struct { char converged, references, states, terminate, timed; double next; } Events;
typedef struct { double v[N], time; char ready, doubled; Logger log; } Model;

#ifdef _WIN32
#define FMI(type, name) __declspec(dllexport) type it_fmi##name
#else
#define FMI(type, name) __attribute__((visibility("default"))) type it_fmi##name
#endif

static Model *create(Logger log) {
    Model *m = calloc(1, sizeof *m);
    m->log = log;
    return m;
}
static int initialise(Model *m) {
    if (m->ready) return ERROR;
    m->ready = 1, m->v[X] = m->v[U] + m->v[X0];
    return OK;
}
static void update(Model *m) {
    if (m->time >= 1 && !m->doubled) m->doubled = 1, m->v[X] *= 2;
}

FMI(int, SetReal)(Model *m, const unsigned *vr, size_t n, const double *values) {
    while (n--) m->v[vr[n]] = values[n];
    return OK;
}
FMI(int, GetReal)(Model *m, const unsigned *vr, size_t n, double *values) {
    while (n--) values[n] = m->v[vr[n]];
    return m->ready ? OK : ERROR;
}
FMI(int, SetBoolean)(Model *m, const unsigned *vr, size_t n, const char *values) { return ERROR; }
FMI(int, GetBoolean)(Model *m, const unsigned *vr, size_t n, char *values) {
    while (n--) values[n] = m->doubled;
    return OK;
}

FMI(void *, InstantiateSlave)(const char *name, const char *guid, const char *uri, const char *mime,
                              double timeout, char visible, char interactive, SlaveCalls calls,
                              char logging) {
    return create(calls.log);
}
FMI(int, InitializeSlave)(Model *m, double start, char ends, double stop) { return initialise(m); }
FMI(int, DoStep)(Model *m, double time, double h, char is_new) {
    if (m->v[U] > 100) {
        m->log(m, "it", ERROR, "log", "u = %g is too much", m->v[U]);
        return ERROR;
    }
    m->v[X] = m->v[U] + (m->v[X] - m->v[U]) * exp(-h), m->time = time + h;
    update(m);
    return is_new ? OK : ERROR;
}
FMI(int, TerminateSlave)(Model *m) { return OK; }
FMI(void, FreeSlaveInstance)(Model *m) { free(m); }

FMI(void *, InstantiateModel)(const char *name, const char *guid, ModelCalls calls, char logging) {
    return create(calls.log);
}
FMI(int, EventUpdate)(Model *m, char intermediate, Events *events) {
    update(m);
    *events = (Events){1, 0, 1, 0, !m->doubled, 1};
    return OK;
}
FMI(int, Initialize)(Model *m, char controlled, double tolerance, Events *events) {
    return initialise(m) | it_fmiEventUpdate(m, 0, events);
}
FMI(int, SetTime)(Model *m, double time) { return m->time = time, OK; }
FMI(int, SetContinuousStates)(Model *m, const double *x, size_t n) { return m->v[X] = *x, OK; }
FMI(int, GetContinuousStates)(Model *m, double *x, size_t n) { return *x = m->v[X], OK; }
FMI(int, GetDerivatives)(Model *m, double *dx, size_t n) { return *dx = m->v[U] - m->v[X], OK; }
FMI(int, GetNominalContinuousStates)(Model *m, double *x, size_t n) { return *x = 1, OK; }
FMI(int, GetStateValueReferences)(Model *m, unsigned *vr, size_t n) { return *vr = X, OK; }
FMI(int, CompletedIntegratorStep)(Model *m, char *event) { return *event = 0, OK; }
FMI(int, Terminate)(Model *m) { return OK; }
FMI(void, FreeModelInstance)(Model *m) { free(m); }
