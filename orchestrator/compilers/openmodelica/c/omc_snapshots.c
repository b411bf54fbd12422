/* Copies all that OpenModelica's runtime remembers to the instance's memory, and back. */
#include "omc_plant.h"

typedef struct {
    char *next, *end;
    int to_memory;
} cursor;

static void copy(cursor *c, void *items, size_t count, size_t size) {
    size_t bytes = count * size;
    if (bytes && c->next + bytes <= c->end) {
        memcpy(c->to_memory ? c->next : items, c->to_memory ? items : c->next, bytes);
    }
    c->next += bytes;
}

#define COPY(items, count) copy(&c, items, (size_t)(count), sizeof *(items))

int omc_copy_state(omc_plant *p, int to_memory) {
    const MODEL_DATA *sizes = p->data->modelData;
    SIMULATION_INFO *info = p->data->simulationInfo;
    SIMULATION_DATA *now = p->data->localData[0];
    char *first = (char *)(p->memory + 1);
    cursor c = {first, first + (size_t)zoh_omc_model.n_saved * sizeof(double), to_memory};
    int i;
    COPY(&now->timeValue, 1);
    COPY(now->realVars, sizes->nVariablesReal);
    COPY(now->integerVars, sizes->nVariablesInteger);
    COPY(now->booleanVars, sizes->nVariablesBoolean);
    COPY(info->realParameter, sizes->nParametersReal);
    COPY(info->integerParameter, sizes->nParametersInteger);
    COPY(info->booleanParameter, sizes->nParametersBoolean);
    COPY(info->relations, sizes->nRelations);
    COPY(info->relationsPre, sizes->nRelations);
    COPY(info->storedRelations, sizes->nRelations);
    COPY(info->mathEventsValuePre, sizes->nMathEvents);
    COPY(info->nextSampleTimes, sizes->nSamples);
    COPY(p->settled, p->capacity);
    COPY(&p->n_settled, 1);
    for (i = 0; i < sizes->nNonLinearSystems; ++i) {
        NONLINEAR_SYSTEM_DATA *loop = info->nonlinearSystemData + i;
        COPY(loop->nlsxExtrapolation, loop->size);
        COPY(&loop->solved, 1);
    }
    for (i = 0; i < sizes->nStateSets; ++i) {
        COPY(info->stateSetData[i].rowPivot, info->stateSetData[i].nDummyStates);
        COPY(info->stateSetData[i].colPivot, info->stateSetData[i].nCandidates);
    }
    if (c.next > c.end) return zoh_fail(p->instance, "the state is too large to be saved.");
    storePreValues(p->data);
    overwriteOldSimulationData(p->data);
    p->must_restart = 1;
    return 0;
}
