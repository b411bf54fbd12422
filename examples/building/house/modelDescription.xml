<?xml version="1.0" encoding="UTF-8"?>
<!-- House.fmu is this folder, zipped: python -m zipfile -c ../House.fmu modelDescription.xml sources -->
<fmiModelDescription fmiVersion="2.0" modelName="House" guid="zoh-example-house"
                     description="A house with a radiator, walls, draughts and sun">
  <CoSimulation modelIdentifier="House" canHandleVariableCommunicationStepSize="true">
    <SourceFiles><File name="house.c"/></SourceFiles>
  </CoSimulation>
  <UnitDefinitions><Unit name="kW"/><Unit name="degC"/><Unit name="kW/K"/></UnitDefinitions>
  <ModelVariables>
    <ScalarVariable name="heat" valueReference="0" causality="input" description="To the radiator">
      <Real start="2" unit="kW" min="0" max="9"/>
    </ScalarVariable>
    <ScalarVariable name="T_out" valueReference="1" causality="input" description="Outdoor air">
      <Real start="0" unit="degC"/>
    </ScalarVariable>
    <ScalarVariable name="sun" valueReference="2" causality="input" description="Through the windows">
      <Real start="0" unit="kW"/>
    </ScalarVariable>
    <ScalarVariable name="T" valueReference="3" causality="output" description="Indoor air">
      <Real unit="degC"/>
    </ScalarVariable>
    <ScalarVariable name="G_windows" valueReference="7" causality="parameter" variability="fixed"
                    description="The windows' conductance">
      <Real start="0.06" unit="kW/K"/>
    </ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="4" dependencies=""/></Outputs>
    <InitialUnknowns><Unknown index="4" dependencies=""/></InitialUnknowns>
  </ModelStructure>
</fmiModelDescription>
