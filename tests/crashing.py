"""An FMU that fails as foreign code does: y' = u, until `fault` strikes at t = 2."""

import zipfile

DESCRIPTION = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="Fragile" guid="fragile">
  <CoSimulation modelIdentifier="Fragile" canHandleVariableCommunicationStepSize="true">
    <SourceFiles><File name="fragile.c"/></SourceFiles>
  </CoSimulation>
  <ModelVariables>
    <ScalarVariable name="u" valueReference="0" causality="input"><Real start="1"/></ScalarVariable>
    <ScalarVariable name="y" valueReference="1" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="fault" valueReference="2" causality="parameter" variability="fixed">
      <Real start="0"/>
    </ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="2" dependencies=""/></Outputs>
    <InitialUnknowns><Unknown index="2" dependencies=""/></InitialUnknowns>
  </ModelStructure>
</fmiModelDescription>
"""

CRASH, HANG, NAN = 1, 2, 3

CODE = """
#include <math.h>
#include <signal.h>
#include <stdlib.h>
void *fmi2Instantiate(void) { double *v = calloc(3, sizeof *v); v[0] = 1; return v; }
void fmi2FreeInstance(double *v) { free(v); }
int fmi2SetReal(double *v, unsigned *refs, size_t n, double *x) {
  while (n--) v[refs[n]] = x[n];
  return 0;
}
int fmi2GetReal(double *v, unsigned *refs, size_t n, double *x) {
  while (n--) x[n] = v[refs[n]];
  return 0;
}
int fmi2DoStep(double *v, double time, double step) {
  volatile int fault = time >= 2 ? (int)v[2] : 0;
  if (fault == 1) raise(SIGSEGV);
  while (fault == 2) {}
  v[1] += fault == 3 ? NAN : step * v[0];
  return 0;
}
"""
IDLE = """
GetTypesPlatform GetVersion SetDebugLogging SetupExperiment EnterInitializationMode
ExitInitializationMode Terminate Reset GetInteger GetBoolean GetString SetInteger SetBoolean
SetString GetFMUstate SetFMUstate FreeFMUstate SerializedFMUstateSize SerializeFMUstate
DeSerializeFMUstate GetDirectionalDerivative SetRealInputDerivatives GetRealOutputDerivatives
CancelStep GetStatus GetRealStatus GetIntegerStatus GetBooleanStatus GetStringStatus
"""


def write_fragile_fmu(path):
    """Write the FMU, with sources only."""
    idle = "".join(f"int fmi2{name}(void) {{ return 0; }}\n" for name in IDLE.split())
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(zipfile.ZipInfo("modelDescription.xml"), DESCRIPTION)
        archive.writestr(zipfile.ZipInfo("sources/fragile.c"), CODE + idle)
    return path
