within Plants;
model TwoTanks "Two tanks in series (Aliyev and Gatzke, 2009)"
  parameter Real A1(unit = "m2") = 1 "Cross-section of tank 1";
  parameter Real A2(unit = "m2") = 2 "Cross-section of tank 2";
  parameter Real k2(unit = "m(5/2)/s") = 3 "Coefficient of the valve between the tanks";
  parameter Real k3(unit = "m(5/2)/s") = 4 "Coefficient of the outlet valve";
  parameter Real h1_start(unit = "m") = 16 "Level of tank 1 at the start";
  parameter Real h2_start(unit = "m") = 9 "Level of tank 2 at the start";

  input Real F1(unit = "m3/s", start = 12) "Feed to tank 1";
  input Real F_extra(unit = "m3/s", start = 0) "Disturbance flow into tank 1";
  output Real h1(unit = "m", start = h1_start, fixed = true) "Level of tank 1";
  output Real h2(unit = "m", start = h2_start, fixed = true) "Level of tank 2";

  Real q1(unit = "m3/s") "Flow from tank 1 to tank 2";
  Real q2(unit = "m3/s") "Flow out of tank 2";
protected
  constant Real h_small(unit = "m") = 1e-5 "Level below which an outflow is linear";
equation
  // The square root has an infinite slope at zero, so an outflow turns linear just above it.
  q1 = k2*sqrt(max(h1, h_small))*min(h1/h_small, 1);
  q2 = k3*sqrt(max(h2, h_small))*min(h2/h_small, 1);
  A1*der(h1) = F1 + F_extra - q1;
  A2*der(h2) = q1 - q2;
end TwoTanks;
