/* Reading, writing and differentiating variables by value reference. */
#include <limits.h>
#include <math.h>
#include <string.h>

#include "zoh_calls.h"

static int well_formed(zoh_instance *instance, zoh_selection selection, const void *values) {
    if (selection.n_references != selection.n_values) {
        zoh_refuse(instance, "each variable is a scalar, but the number of values differs.");
    } else if (selection.n_values && (!selection.references || !values)) {
        zoh_refuse(instance, "an array is NULL.");
    } else {
        return 1;
    }
    return 0;
}

static const zoh_variable *find(zoh_instance *instance, unsigned reference, zoh_format format) {
    static const zoh_type types[] = {ZOH_REAL, ZOH_INTEGER, ZOH_BOOLEAN, ZOH_BOOLEAN,
                                     ZOH_OTHER_TYPE};
    if (reference < zoh_interface.n_variables &&
        zoh_interface.variables[reference].type == types[format]) {
        return &zoh_interface.variables[reference];
    }
    zoh_refuse(instance, "no variable of this type has the value reference %u.", reference);
    return NULL;
}

static int refresh(zoh_instance *instance, const zoh_variable *variable) {
    if (variable->kind == ZOH_PARAMETER || variable->kind == ZOH_INPUT) return 0;
    if (instance->state->mode != ZOH_INSTANTIATED) return zoh_body.refresh(instance, variable);
    return zoh_refuse(instance, "\"%s\" has no value before initialisation.", variable->name);
}

zoh_status zoh_get(zoh_instance *instance, const char *call, zoh_selection selection,
                   zoh_format format, void *values) {
    size_t i;
    if (!zoh_enter(instance, call, ZOH_ANY_MODE)) return ZOH_ERROR;
    if (!well_formed(instance, selection, values)) return ZOH_ERROR;
    for (i = 0; i < selection.n_values; ++i) {
        const zoh_variable *variable = find(instance, selection.references[i], format);
        double value;
        if (!variable || refresh(instance, variable)) return ZOH_ERROR;
        value = instance->values[variable->slot];
        if (format == ZOH_DOUBLES) {
            ((double *)values)[i] = value;
        } else if (format == ZOH_BYTE_FLAGS) {
            ((unsigned char *)values)[i] = value != 0;
        } else if (format == ZOH_INT_FLAGS) {
            ((int *)values)[i] = value != 0;
        } else if (value >= INT_MIN && value <= INT_MAX) {
            ((int *)values)[i] = (int)floor(value + 0.5);
        } else {
            return zoh_refuse(instance, "\"%s\" is %g, which no Integer holds.", variable->name,
                              value);
        }
    }
    return instance->status;
}

static double element(const void *values, zoh_format format, size_t i) {
    switch (format) {
    case ZOH_DOUBLES: return ((const double *)values)[i];
    case ZOH_INTS: return ((const int *)values)[i];
    case ZOH_INT_FLAGS: return ((const int *)values)[i] != 0;
    default: return ((const unsigned char *)values)[i] != 0;
    }
}

static const char *objection(const zoh_variable *variable, int mode, double value) {
    if (variable->kind == ZOH_PARAMETER) {
        if (mode & ZOH_RUNNING) return "is a parameter, which is fixed after initialisation";
        return isnan(value) ? "must be a number" : NULL;
    }
    if (variable->kind == ZOH_INPUT || (variable->kind == ZOH_STATE && mode & ZOH_EXCHANGING)) {
        return isfinite(value) ? NULL : "must be finite";
    }
    return "is calculated, and cannot be set";
}

zoh_status zoh_set(zoh_instance *instance, const char *call, zoh_selection selection,
                   zoh_format format, const void *values) {
    size_t i;
    if (!zoh_enter(instance, call, ZOH_INSTANTIATED | ZOH_INITIALISING | ZOH_RUNNING)) {
        return ZOH_ERROR;
    }
    if (!well_formed(instance, selection, values)) return ZOH_ERROR;
    for (i = 0; i < selection.n_values; ++i) {
        const zoh_variable *variable = find(instance, selection.references[i], format);
        const char *why_not;
        double value;
        if (!variable) return ZOH_ERROR;
        value = element(values, format, i);
        why_not = objection(variable, instance->state->mode, value);
        if (why_not) return zoh_refuse(instance, "\"%s\" %s.", variable->name, why_not);
        if (instance->values[variable->slot] != value) {
            instance->values[variable->slot] = value;
            instance->state->fresh = 0;
        }
    }
    return ZOH_OK;
}

static int sow(zoh_instance *instance, zoh_selection knowns, const double *seeds) {
    int initialising = instance->state->mode == ZOH_INITIALISING;
    size_t i;
    memset(instance->tangents, 0, zoh_interface.n_values * sizeof(double));
    for (i = 0; i < knowns.n_values; ++i) {
        const zoh_variable *known = find(instance, knowns.references[i], ZOH_DOUBLES);
        if (!known) return 1;
        /* While initialising, states are unknowns. */
        if (known->kind == (initialising ? ZOH_STATE : ZOH_PARAMETER) ||
            (known->kind == ZOH_CALCULATED && known->slot != ZOH_TIME)) {
            return zoh_refuse(instance, "\"%s\" is not a known in this mode.", known->name);
        }
        instance->tangents[known->slot] += seeds[i];
    }
    return 0;
}

zoh_status zoh_differentiate(zoh_instance *instance, const char *call, zoh_selection unknowns,
                             zoh_selection knowns, const double *seeds, double *tangents) {
    size_t i;
    if (!zoh_body.differentiate) return zoh_unsupported(instance, call);
    if (!zoh_enter(instance, call, ZOH_INITIALISING | ZOH_RUNNING | ZOH_TERMINATED) ||
        !well_formed(instance, unknowns, tangents) || !well_formed(instance, knowns, seeds) ||
        zoh_body.refresh(instance, &zoh_interface.variables[0]) || /* may use the tangents */
        sow(instance, knowns, seeds) || zoh_body.differentiate(instance)) {
        return ZOH_ERROR;
    }
    for (i = 0; i < unknowns.n_values; ++i) {
        const zoh_variable *unknown = find(instance, unknowns.references[i], ZOH_DOUBLES);
        if (!unknown) return ZOH_ERROR;
        tangents[i] = instance->tangents[unknown->slot];
        if (!isfinite(tangents[i])) {
            zoh_report(instance, ZOH_WARNING, "\"%s\" has no finite slope here.", unknown->name);
        }
    }
    return instance->status;
}
