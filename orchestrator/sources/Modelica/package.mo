package Modelica "Stands in for the standard library where that is not installed: units and constants"
end Modelica;
