model VaryingValve "Plants.TwoTanks, with the coefficient of the middle valve as an input"
  parameter Real A1(unit = "m2") = 1 "Cross-section of tank 1";
  parameter Real A2(unit = "m2") = 2 "Cross-section of tank 2";
  parameter Real k3 = 4 "Coefficient of the outlet valve";
  parameter Real h1_start(unit = "m") = 16 "Level of tank 1 at the start";
  parameter Real h2_start(unit = "m") = 9 "Level of tank 2 at the start";

  input Real F1(unit = "m3/s", start = 12) "Feed to tank 1";
  input Real F_extra(unit = "m3/s", start = 0) "Disturbance flow into tank 1";
  input Real k2(start = 3) "Coefficient of the valve between the tanks";
  output Real h1(unit = "m", start = h1_start, fixed = true) "Level of tank 1";
  output Real h2(unit = "m", start = h2_start, fixed = true) "Level of tank 2";
equation
  A1*der(h1) = F1 + F_extra - k2*sqrt(max(h1, 0));
  A2*der(h2) = k2*sqrt(max(h1, 0)) - k3*sqrt(max(h2, 0));
end VaryingValve;
