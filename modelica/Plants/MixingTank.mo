within Plants;
model MixingTank "A stirred tank that mixes two feeds (Chauhan, 2023)"
  parameter Real A(unit = "m2") = 0.5 "Cross-section of the tank";
  parameter Real k(unit = "m(5/2)/s") = 0.125 "Coefficient of the outlet valve";
  parameter Real C1(unit = "kmol/m3") = 0.2 "Concentration of feed 1";
  parameter Real C2(unit = "kmol/m3") = 0.5 "Concentration of feed 2";
  parameter Real H_start(unit = "m") = 1.44 "Level at the start";
  parameter Real C_start(unit = "kmol/m3") = 0.4 "Concentration at the start";

  input Real F1(unit = "m3/s", start = 0.05) "Flow of feed 1";
  input Real F2(unit = "m3/s", start = 0.1) "Flow of feed 2";
  output Real H(unit = "m", start = H_start, fixed = true) "Level";
  output Real C(unit = "kmol/m3", start = C_start, fixed = true) "Concentration in the tank";

  Real q(unit = "m3/s") "Flow out of the tank";
protected
  constant Real H_small(unit = "m") = 1e-5 "Level below which the tank counts as empty";
equation
  // An empty tank would have an outflow of infinite slope, and no concentration.
  q = k*sqrt(max(H, H_small))*min(H/H_small, 1);
  A*der(H) = F1 + F2 - q;
  A*max(H, H_small)*der(C) = F1*(C1 - C) + F2*(C2 - C);
end MixingTank;
