/* Stands in for the generated header of this name, so that the body and OpenModelica's own FMI
 * layer are compiled once for all models. Every model is translated under the name M. */
#ifndef M_FMU_H
#define M_FMU_H

#include "simulation_data.h"

#define MODEL_IDENTIFIER M
#define MODEL_GUID "zoh"
#define NUMBER_OF_STATES 0
#define NUMBER_OF_EVENT_INDICATORS 0
#define NUMBER_OF_REALS 0
#define NUMBER_OF_REAL_INPUTS 0
#define NUMBER_OF_INTEGERS 0
#define NUMBER_OF_STRINGS 0
#define NUMBER_OF_BOOLEANS 0
#define NUMBER_OF_EXTERNALFUNCTIONS 0
#define FMI2_FUNCTION_PREFIX M_
#define fmu2_model_interface_setupDataStruc M_setupDataStruc

#include "fmi/fmi2Functions.h" /* its own copy, which applies the prefix */
#include "fmi-export/fmu2_model_interface.h"
#include "fmi-export/fmu_read_flags.h"

/* It would take a new key for thread-local data for each instance, and a process has few. */
#define mmc_init_nogc() ((void)0)

void M_setupDataStruc(DATA *, threadData_t *);
void setStartValues(ModelInstance *);
void setDefaultStartValues(ModelInstance *);
void eventUpdate(ModelInstance *, fmi2EventInfo *);
fmi2Real getReal(ModelInstance *, const fmi2ValueReference);
fmi2Integer getInteger(ModelInstance *, const fmi2ValueReference);
fmi2Boolean getBoolean(ModelInstance *, const fmi2ValueReference);
fmi2String getString(ModelInstance *, const fmi2ValueReference);
fmi2Status setReal(ModelInstance *, const fmi2ValueReference, const fmi2Real);
fmi2Status setInteger(ModelInstance *, const fmi2ValueReference, const fmi2Integer);
fmi2Status setBoolean(ModelInstance *, const fmi2ValueReference, const fmi2Boolean);
fmi2Status setString(ModelInstance *, const fmi2ValueReference, fmi2String);
fmi2Status setExternalFunction(ModelInstance *, const fmi2ValueReference, const void *);
fmi2ValueReference mapInputReference2InputNumber(const fmi2ValueReference);
fmi2ValueReference mapOutputReference2OutputNumber(const fmi2ValueReference);
fmi2ValueReference mapOutputReference2RealOutputDerivatives(const fmi2ValueReference);
fmi2ValueReference mapInitialUnknownsdependentIndex(const fmi2ValueReference);
fmi2ValueReference mapInitialUnknownsIndependentIndex(const fmi2ValueReference);

#endif
