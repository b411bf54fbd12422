model Motor "A permanent-magnet DC motor that drives a load"
  parameter Real R(unit = "Ohm") = 1.2 "Resistance of the winding";
  parameter Real L(unit = "H") = 0.02 "Inductance of the winding";
  parameter Real k(unit = "N.m/A") = 0.1 "Torque constant";
  parameter Real J(unit = "kg.m2") = 0.002 "Inertia";
  parameter Real friction(unit = "N.m.s/rad") = 2e-5 "Viscous friction";
  input Real voltage(unit = "V", start = 10) "Terminal voltage";
  input Real load(unit = "N.m", start = 0) "Load torque";
  output Real speed(unit = "rad/s") "Speed of the shaft";
  output Real current(unit = "A") "Current in the winding";
initial equation
  der(speed) = 0;
  der(current) = 0;
equation
  L*der(current) = voltage - R*current - k*speed;
  J*der(speed) = k*current - friction*speed - load;
end Motor;
