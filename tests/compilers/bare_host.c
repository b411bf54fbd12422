/* A host with no Python, for sanitizers and for Wine. It is linked to an FMI 2 FMU.
 *
 * Usage: bare_host GUID STOP_TIME OUTPUT_REFERENCE DIFFERENTIABLE. It prints the last output twice:
 * as reached at first, and again from a state that it serialised halfway. */
#include <stdio.h>
#include <stdlib.h>

#include "fmi2Functions.h"

#define STEPS 20
#define CHECK(call) do { if ((call) > fmi2Warning) { puts(#call); return 1; } } while (0)

static int finish(fmi2Component fmu, int first, int last, double step) {
    for (; first < last; ++first) CHECK(fmi2DoStep(fmu, first * step, step, fmi2False));
    return 0;
}

int main(int count, char **words) {
    fmi2CallbackFunctions no_logger = {0};
    fmi2Component fmu = fmi2Instantiate("a", fmi2CoSimulation, words[1], "", &no_logger, 0, 0);
    fmi2ValueReference output = (fmi2ValueReference)atoi(words[3]), unknown = 1000000, time = 0;
    fmi2FMUstate state = NULL;
    double step = atof(words[2]) / STEPS, first, again, seed = 1;
    size_t size;
    char *bytes;
    if (count != 5 || !fmu || fmi2DoStep(fmu, 0, 1, 0) != fmi2Error) return 2;
    CHECK(fmi2SetupExperiment(fmu, fmi2False, 0, 0, fmi2False, 0));
    CHECK(fmi2EnterInitializationMode(fmu));
    CHECK(fmi2ExitInitializationMode(fmu));
    if (fmi2GetReal(fmu, &unknown, 1, &first) != fmi2Error) return 2;
    if (atoi(words[4])) {
        CHECK(fmi2GetDirectionalDerivative(fmu, &output, 1, &time, 1, &seed, &first));
    }
    if (finish(fmu, 0, STEPS / 2, step)) return 1;
    CHECK(fmi2GetFMUstate(fmu, &state));
    CHECK(fmi2SerializedFMUstateSize(fmu, state, &size));
    bytes = malloc(size);
    CHECK(fmi2SerializeFMUstate(fmu, state, bytes, size));
    CHECK(fmi2FreeFMUstate(fmu, &state));
    if (finish(fmu, STEPS / 2, STEPS, step)) return 1;
    CHECK(fmi2GetReal(fmu, &output, 1, &first));
    CHECK(fmi2Reset(fmu));
    CHECK(fmi2DeSerializeFMUstate(fmu, bytes, size, &state));
    CHECK(fmi2SetFMUstate(fmu, state));
    CHECK(fmi2FreeFMUstate(fmu, &state));
    if (finish(fmu, STEPS / 2, STEPS, step)) return 1;
    CHECK(fmi2GetReal(fmu, &output, 1, &again));
    CHECK(fmi2Terminate(fmu));
    fmi2FreeInstance(fmu);
    free(bytes);
    printf("%.17g %.17g\n", first, again);
    return 0;
}
