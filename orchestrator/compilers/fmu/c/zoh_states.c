/* Saving, restoring and serialising the state of an instance. */
#include <stdlib.h>
#include <string.h>

#include "zoh_calls.h"

/* FNV-1a, over all that follows the checksum itself. */
static unsigned long long checksum(const void *state) {
    const unsigned char *bytes = state;
    unsigned long long hash = 14695981039346656037ULL;
    size_t i, size = zoh_state_size();
    for (i = sizeof hash; i < size; ++i) hash = (hash ^ bytes[i]) * 1099511628211ULL;
    return hash;
}

static int enter(zoh_instance *instance, const char *call) {
    if (!zoh_body.release || zoh_body.save) return zoh_enter(instance, call, ZOH_ANY_MODE);
    zoh_unsupported(instance, call);
    return 0;
}

static int is_ours(zoh_instance *instance, const zoh_state *saved) {
    if (saved && !memcmp(saved->token, instance->state->token, sizeof saved->token) &&
        saved->co_simulation == instance->state->co_simulation) {
        return 1;
    }
    zoh_refuse(instance, "this is no state of this FMU and interface.");
    return 0;
}

static zoh_status copy_to(zoh_instance *instance, void **saved, const void *state) {
    if (!saved) return zoh_refuse(instance, "the place for the state is NULL.");
    if (*saved && !is_ours(instance, *saved)) return ZOH_ERROR;
    if (!*saved) *saved = malloc(zoh_state_size());
    if (!*saved) return zoh_refuse(instance, "there is not enough memory.");
    memcpy(*saved, state, zoh_state_size());
    return ZOH_OK;
}

zoh_status zoh_save(zoh_instance *instance, const char *call, void **saved) {
    if (!enter(instance, call)) return ZOH_ERROR;
    if (zoh_body.save && zoh_body.save(instance)) return ZOH_ERROR;
    return copy_to(instance, saved, instance->state);
}

zoh_status zoh_restore(zoh_instance *instance, const char *call, const void *saved) {
    if (!enter(instance, call) || !is_ours(instance, saved)) return ZOH_ERROR;
    memcpy(instance->state, saved, zoh_state_size());
    return zoh_body.restore && zoh_body.restore(instance) ? ZOH_ERROR : ZOH_OK;
}

zoh_status zoh_forget(zoh_instance *instance, const char *call, void **saved) {
    if (!enter(instance, call)) return ZOH_ERROR;
    if (!saved || !*saved) return ZOH_OK;
    if (!is_ours(instance, *saved)) return ZOH_ERROR;
    free(*saved);
    *saved = NULL;
    return ZOH_OK;
}

zoh_status zoh_measure(zoh_instance *instance, const char *call, const void *saved, size_t *size) {
    if (!enter(instance, call) || !is_ours(instance, saved)) return ZOH_ERROR;
    if (!size) return zoh_refuse(instance, "the place for the size is NULL.");
    *size = zoh_state_size();
    return ZOH_OK;
}

zoh_status zoh_serialise(zoh_instance *instance, const char *call, const void *saved, void *bytes,
                         size_t size) {
    unsigned long long hash;
    if (!enter(instance, call) || !is_ours(instance, saved)) return ZOH_ERROR;
    if (!bytes || size < zoh_state_size()) return zoh_refuse(instance, "the buffer is too small.");
    hash = checksum(saved);
    memcpy(bytes, saved, zoh_state_size());
    memcpy(bytes, &hash, sizeof hash);
    return ZOH_OK;
}

zoh_status zoh_deserialise(zoh_instance *instance, const char *call, const void *bytes, size_t size,
                           void **saved) {
    zoh_state head;
    if (!enter(instance, call)) return ZOH_ERROR;
    if (!bytes || size < zoh_state_size()) return zoh_refuse(instance, "the state is cut short.");
    memcpy(&head, bytes, sizeof head); /* the bytes need not be aligned */
    if (!is_ours(instance, &head)) return ZOH_ERROR;
    if (head.checksum != checksum(bytes)) return zoh_refuse(instance, "the state is damaged.");
    if (saved) *saved = NULL; /* only an output here, which hosts leave unset */
    return copy_to(instance, saved, bytes);
}
