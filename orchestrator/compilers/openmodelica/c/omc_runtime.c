/* Calls into OpenModelica's runtime: its global state, its jumps out of a failure, its messages
 * and the files that a model opens. */
#include <pthread.h>
#include <stdio.h>

#include "omc_plant.h"
#include "util/utility.h"

extern OMCMemPoolBlock *memory_pools;

omc_plant *omc_running;
static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;

/* The first error of a call is its cause. */
static void note_error(const char *text) {
    omc_plant *p = omc_running;
    if (!p->message[0]) snprintf(p->message, sizeof p->message, "%s", text);
}

static int write_place(char *text, FILE_INFO place) {
    if (!place.lineStart || !place.filename || !strstr(place.filename, ".mo")) return 0;
    return snprintf(text, MESSAGE_SIZE / 2, "%.700s:%d: ", place.filename, place.lineStart);
}

static void on_stream(int type, int stream, FILE_INFO place, int indent, char *text, int subline,
                      const int *equations) {
    char placed[MESSAGE_SIZE];
    int used = write_place(placed, place);
    snprintf(placed + used, sizeof placed - (size_t)used, "%s", text);
    if (type == OMC_LOG_TYPE_DEBUG || type == OMC_LOG_TYPE_ERROR) note_error(placed);
}

static void on_close(int stream) {}

static void with_place(char *text, FILE_INFO place, const char *format, va_list arguments) {
    int used = write_place(text, place);
    vsnprintf(text + used, MESSAGE_SIZE - (size_t)used, format, arguments);
}

__attribute__((noreturn)) static void on_assertion(threadData_t *thread, FILE_INFO place,
                                                   const char *format, ...) {
    char text[MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    with_place(text, place, format, arguments);
    va_end(arguments);
    note_error(text);
    /* A nonlinear solver listens here, and then tries another point. */
    longjmp(*omc_running->thread->simulationJumpBuffer, 1);
}

static void on_warning(FILE_INFO place, const char *format, ...) {
    char text[MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    with_place(text, place, format, arguments);
    va_end(arguments);
    /* As with the embedded compiler, `min` and `max` are not watched. */
    if (strstr(text, "Variable violating")) return;
    zoh_report(omc_running->instance, ZOH_WARNING, "%s", text);
}

static void on_terminate(FILE_INFO place, const char *format, ...) {
    omc_running->instance->state->ended = 1;
}

static void on_fmi_log(void *environment, const char *name, fmi2Status status, const char *category,
                       const char *format, ...) {}

__attribute__((constructor)) static void on_load(void) { (mmc_init_nogc)(); }

__attribute__((destructor)) static void on_unload(void) { pthread_key_delete(mmc_thread_data_key); }

static void take_turn(omc_plant *p) {
    pthread_mutex_lock(&turn);
    omc_running = p;
    memory_pools = p->pool;
    p->message[0] = 0;
    messageFunction = on_stream;
    messageClose = messageCloseWarning = on_close;
    if (p->thread) pthread_setspecific(mmc_thread_data_key, p->thread);
}

static void end_turn(omc_plant *p) {
    p->pool = memory_pools;
    pthread_mutex_unlock(&turn);
}

int omc_try(omc_plant *p, void (*action)(omc_plant *)) {
    /* The strings of parameters and variables are in the pool, and must stay. */
    int keeps = !p->sides || p->data->modelData->nVariablesString;
    volatile int failed = 1;
    MemPoolState mark;
    jmp_buf escape;
    take_turn(p);
    mark = omc_util_get_pool_state();
    omc_assert = on_assertion;
    omc_assert_warning = on_warning;
    omc_terminate = on_terminate;
    setZCtol(omc_hysteresis(p));
    p->thread->mmc_jumper = p->thread->simulationJumpBuffer = p->thread->globalJumpBuffer = &escape;
    p->thread->currentErrorStage = ERROR_SIMULATION;
    if (!setjmp(escape)) {
        action(p);
        failed = 0;
    }
    p->data->simulationInfo->noThrowAsserts = p->data->simulationInfo->discreteCall = 0;
    p->data->simulationInfo->solveContinuous = 0;
    if (!keeps) omc_util_restore_pool_state(mark);
    end_turn(p);
    return failed;
}

int omc_must(omc_plant *p, void (*action)(omc_plant *)) {
    if (!omc_try(p, action)) return 0;
    return zoh_fail(p->instance, "%s", p->message[0] ? p->message : "the equations fail.");
}

FILE *__real_fopen(const char *name, const char *mode);

static FILE *open_copy(const omc_plant *p, int file, const char *mode) {
    char path[4096];
    const char *folder = p->instance->resources ? p->instance->resources : "resources";
    snprintf(path, sizeof path, "%s/%s", folder, zoh_omc_model.files[file].copy);
    return __real_fopen(path, mode);
}

/* The linker sends the model's calls of fopen here, so that it reads the FMU's own copies. */
FILE *__wrap_fopen(const char *name, const char *mode) {
    int i;
    for (i = 0; omc_running && mode[0] == 'r' && i < zoh_omc_model.n_files; ++i) {
        if (!strcmp(name, zoh_omc_model.files[i].name)) return open_copy(omc_running, i, mode);
    }
    return __real_fopen(name, mode);
}

/* The runtime would abort the process for a file that it lacks. */
static int check_files(omc_plant *p) {
    const omc_model *m = &zoh_omc_model;
    int i;
    for (i = 0; i < m->n_files; ++i) {
        FILE *file = open_copy(p, i, "rb");
        if (!file) return zoh_fail(p->instance, "resources/%s is missing.", m->files[i].copy);
        fclose(file);
    }
    return 0;
}

int omc_instantiate(omc_plant *p) {
    static const fmi2CallbackFunctions callbacks = {on_fmi_log, calloc, free, NULL, NULL};
    omc_release(p);
    if (check_files(p)) return 1;
    take_turn(p);
    pthread_setspecific(mmc_thread_data_key, NULL);
    p->component = fmi2Instantiate("M", fmi2ModelExchange, MODEL_GUID, "file:///zoh-resources", &callbacks, 0, 0);
    end_turn(p);
    if (!p->component) return zoh_fail(p->instance, "OpenModelica's runtime does not start.");
    p->data = p->component->fmuData;
    p->thread = p->component->threadData;
    p->histories = omc_new_histories(p->data->modelData->nDelayExpressions);
    p->sample_number = -1;
    p->must_restart = 1;
    return 0;
}

static void destroy_objects(omc_plant *p) {
    p->data->callback->callExternalObjectDestructors(p->data, p->thread);
}

void omc_release(omc_plant *p) {
    if (!p->component) return;
    omc_free_integrator(p);
    omc_free_histories(p);
    /* After a failed start, a destructor could get an object that was never made. */
    if (p->sides && !omc_try(p, destroy_objects)) {
        take_turn(p);
        fmi2FreeInstance(p->component);
        end_turn(p);
    }
    free(p->sides);
    *p = (omc_plant){.instance = p->instance, .memory = p->memory};
}

void omc_write(omc_plant *p, int first_slot, int end_slot) {
    int slot;
    for (slot = first_slot; slot < end_slot; ++slot) {
        omc_place place = zoh_omc_model.places[slot];
        double value = p->instance->values[slot];
        if (place.type == 'R') setReal(p->component, place.reference, value);
        if (place.type == 'I') setInteger(p->component, place.reference, (int)value);
        if (place.type == 'B') setBoolean(p->component, place.reference, value != 0);
    }
}

double omc_read(const omc_plant *p, int slot) {
    omc_place place = zoh_omc_model.places[slot];
    if (place.type == 'R') return getReal(p->component, place.reference);
    if (place.type == 'I') return getInteger(p->component, place.reference);
    return place.type == 'B' && getBoolean(p->component, place.reference);
}

double omc_nominal(const omc_plant *p, int state) {
    double nominal = fabs(p->data->modelData->realVarsData[state].attribute.nominal);
    return nominal > 0 && nominal < 1e100 ? nominal : 1;
}

modelica_string zoh_OpenModelica_fmuLoadResource(threadData_t *thread, modelica_string name) {
    return strstr(MMC_STRINGDATA(name), "://") ? OpenModelica_uriToFilename_impl(thread, name, NULL)
                                               : name;
}

/* The FMU carries no table of equations, and the runtime's stand-in for one points at nothing. */
EQUATION_INFO __wrap_modelInfoGetEquation(MODEL_DATA_XML *table, size_t number) {
    return (EQUATION_INFO){.id = (int)number};
}
