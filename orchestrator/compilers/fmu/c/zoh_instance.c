/* The life of an instance: its memory, its modes, its log and its steps. */
#include <ctype.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "zoh_calls.h"

#define MESSAGE_SIZE 2048

static void log_text(zoh_instance *instance, zoh_status status, const char *head,
                     const char *format, va_list arguments) {
    static const char *const categories[] = {"", "logStatusWarning", "logStatusDiscard",
                                             "logStatusError"};
    char text[MESSAGE_SIZE];
    int used = snprintf(text, sizeof text, "%s: ", head);
    vsnprintf(text + used, sizeof text - (size_t)used, format, arguments);
    if (status > instance->status) instance->status = status;
    if (instance->logger) instance->log(instance, status, categories[status], text);
}

static void log_timed(zoh_instance *instance, zoh_status status, const char *format,
                      va_list arguments) {
    char head[64];
    snprintf(head, sizeof head, "at t = %.12g", instance->values[ZOH_TIME]);
    log_text(instance, status, head, format, arguments);
}

void zoh_report(zoh_instance *instance, zoh_status status, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    log_timed(instance, status, format, arguments);
    va_end(arguments);
}

int zoh_fail(zoh_instance *instance, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    log_timed(instance, ZOH_ERROR, format, arguments);
    va_end(arguments);
    /* While initialising, the host may yet set the values that mend the fault. */
    if (instance->state->mode != ZOH_INITIALISING) instance->state->mode = ZOH_FAILED;
    return 1;
}

zoh_status zoh_refuse(zoh_instance *instance, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    log_text(instance, ZOH_ERROR, instance->call, format, arguments);
    va_end(arguments);
    return ZOH_ERROR;
}

static const char *mode_in_words(int mode) {
    switch (mode) {
    case ZOH_INSTANTIATED: return "before initialisation";
    case ZOH_INITIALISING: return "in initialisation mode";
    case ZOH_AT_EVENT: return "in event mode";
    case ZOH_CONTINUOUS: return "in continuous-time mode";
    case ZOH_STEPPING: return "in a running co-simulation";
    case ZOH_TERMINATED: return "after termination";
    default: return "after a failure";
    }
}

int zoh_enter(zoh_instance *instance, const char *call, int modes) {
    if (!instance) return 0;
    instance->call = call;
    instance->status = ZOH_OK;
    if (instance->state->mode & modes) return 1;
    zoh_refuse(instance, "this call is not allowed %s.", mode_in_words(instance->state->mode));
    return 0;
}

zoh_status zoh_unsupported(zoh_instance *instance, const char *call) {
    if (!zoh_enter(instance, call, ZOH_ANY_MODE)) return ZOH_ERROR;
    return zoh_refuse(instance, "this FMU does not offer this call.");
}

size_t zoh_state_size(void) {
    return sizeof(zoh_state) + zoh_interface.n_values * sizeof(double) + zoh_body.memory_size();
}

static void clear_state(zoh_instance *instance, int co_simulation) {
    zoh_state *state = instance->state;
    memset(state, 0, zoh_state_size());
    snprintf(state->token, sizeof state->token, "%s", zoh_interface.token);
    state->co_simulation = co_simulation;
    state->mode = ZOH_INSTANTIATED;
    memcpy(instance->values, zoh_interface.start_values,
           zoh_interface.n_start_values * sizeof(double));
}

static void deallocate(zoh_instance *instance) {
    free(instance->name);
    free(instance->resources);
    free(instance->state);
    free(instance->work);
    free(instance->tangents);
    free(instance);
}

/* FMI 3 gives a path, and FMI 2 a URI, which hosts spell with one to three slashes. */
static char *as_path(const char *location) {
    int is_uri = location && !strncmp(location, "file:", 5);
    char *path = location ? malloc(strlen(location) + 1) : NULL, *next = path;
    unsigned code;
    if (!path) return NULL;
    if (is_uri) location += strncmp(location, "file://localhost/", 17) ? 5 : 16;
    while (is_uri && location[0] == '/' && location[1] == '/') ++location;
    for (; *location; ++location) {
        int escaped = is_uri && *location == '%' && isxdigit((unsigned char)location[1]) &&
                      isxdigit((unsigned char)location[2]) && sscanf(location + 1, "%2x", &code);
        *next++ = escaped ? (char)code : *location;
        location += 2 * escaped;
    }
    *next = 0;
    return path;
}

static zoh_instance *allocate(const zoh_instance *host) {
    zoh_instance *instance = malloc(sizeof *instance);
    if (!instance) return NULL;
    *instance = *host;
    instance->name = malloc(strlen(host->name) + 1);
    instance->resources = as_path(host->resources);
    instance->state = malloc(zoh_state_size());
    instance->work = calloc(1, zoh_body.work_size() + 1);
    instance->tangents = malloc(zoh_interface.n_values * sizeof(double));
    if (!instance->name || !instance->state || !instance->work || !instance->tangents) {
        deallocate(instance);
        return NULL;
    }
    strcpy(instance->name, host->name);
    instance->values = (double *)(instance->state + 1);
    instance->memory = instance->values + zoh_interface.n_values;
    return instance;
}

zoh_instance *zoh_instantiate(const zoh_instance *host, const char *token, int co_simulation) {
    zoh_instance caller = *host, *instance = NULL;
    if (!caller.name) caller.name = "";
    if (!token || strcmp(token, zoh_interface.token)) {
        zoh_refuse(&caller, "the binary does not belong to this modelDescription.xml.");
    } else if (!co_simulation && !zoh_body.exchange) {
        zoh_refuse(&caller, "this FMU is for co-simulation only.");
    } else if (!(instance = allocate(&caller))) {
        zoh_refuse(&caller, "there is not enough memory.");
    } else {
        clear_state(instance, co_simulation);
        zoh_body.prepare(instance);
    }
    return instance;
}

void zoh_free(zoh_instance *instance) {
    if (!instance) return;
    if (zoh_body.release) zoh_body.release(instance);
    deallocate(instance);
}

zoh_status zoh_reset(zoh_instance *instance, const char *call) {
    if (!zoh_enter(instance, call, ZOH_ANY_MODE)) return ZOH_ERROR;
    if (zoh_body.release) zoh_body.release(instance);
    clear_state(instance, instance->state->co_simulation);
    return ZOH_OK;
}

zoh_status zoh_set_up(zoh_instance *instance, const char *call, int tolerance_given,
                      double tolerance, double start_time) {
    if (!zoh_enter(instance, call, ZOH_INSTANTIATED)) return ZOH_ERROR;
    if (!isfinite(start_time)) return zoh_refuse(instance, "the start time is not finite.");
    /* Some hosts pass a tolerance of 0 to mean none. */
    if (tolerance_given && !(tolerance >= 0 && tolerance < 1)) {
        return zoh_refuse(instance, "the tolerance %g is not between 0 and 1.", tolerance);
    }
    instance->state->tolerance = tolerance_given ? tolerance : 0;
    instance->state->start_time = instance->values[ZOH_TIME] = start_time;
    return ZOH_OK;
}

zoh_status zoh_switch_mode(zoh_instance *instance, const char *call, int from, zoh_mode to) {
    if (!zoh_enter(instance, call, from)) return ZOH_ERROR;
    instance->state->mode = to;
    return ZOH_OK;
}

zoh_status zoh_start(zoh_instance *instance, const char *call) {
    if (!zoh_enter(instance, call, ZOH_INITIALISING)) return ZOH_ERROR;
    if (zoh_body.start(instance)) {
        instance->state->mode = ZOH_FAILED;
    } else {
        instance->state->mode = instance->state->co_simulation ? ZOH_STEPPING : ZOH_AT_EVENT;
    }
    return instance->status;
}

zoh_status zoh_step(zoh_instance *instance, const char *call, double time, double step) {
    double now, rounding;
    if (!zoh_enter(instance, call, ZOH_STEPPING)) return ZOH_ERROR;
    if (!(step >= 0) || !isfinite(time + step)) {
        return zoh_refuse(instance, "there can be no step of %g from t = %g.", step, time);
    }
    /* A host may add up its steps, multiply them, or count in nanoseconds. */
    now = instance->values[ZOH_TIME];
    rounding =
        2e-9 + 1e-6 * step + 1e-14 * fabs(now) + 1e-9 * fabs(now - instance->state->start_time);
    if (fabs(time - now) > rounding) {
        return zoh_refuse(instance, "the step starts at t = %.12g, but the FMU is at t = %.12g.",
                          time, now);
    }
    if (step == 0) return ZOH_OK;
    if (zoh_body.step(instance, time + step)) return instance->status;
    if (!instance->state->ended) instance->values[ZOH_TIME] = time + step;
    return instance->status;
}
