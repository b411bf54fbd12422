"""The Modelica Standard Library's examples, in zoh and in OpenModelica's own simulator."""
