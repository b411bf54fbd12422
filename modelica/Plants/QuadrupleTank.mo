within Plants;
model QuadrupleTank "The modified quadruple tank (Mohd Azam and Jorgensen)"
  parameter Real A(unit = "cm2") = 380.1327 "Cross-section of each tank";
  parameter Real a(unit = "cm2") = 1.2272 "Cross-section of each outlet pipe";
  parameter Real g(unit = "cm/s2") = 981 "Acceleration of gravity";
  parameter Real rho(unit = "g/cm3") = 1 "Density of the liquid";
  parameter Real gamma1(unit = "1", min = 0, max = 1) = 0.45 "Share of F1 that goes to tank 1";
  parameter Real gamma2(unit = "1", min = 0, max = 1) = 0.40 "Share of F2 that goes to tank 2";

  input Real F1(unit = "cm3/s", start = 300) "Flow of pump 1, to tanks 1 and 4";
  input Real F2(unit = "cm3/s", start = 300) "Flow of pump 2, to tanks 2 and 3";
  input Real F3(unit = "cm3/s", start = 250) "Disturbance flow into tank 3";
  input Real F4(unit = "cm3/s", start = 250) "Disturbance flow into tank 4";
  output Real h1(unit = "cm") "Level of tank 1";
  output Real h2(unit = "cm") "Level of tank 2";
  output Real h3(unit = "cm") "Level of tank 3";
  output Real h4(unit = "cm") "Level of tank 4";

  Real m1(unit = "g", nominal = 1e4) "Mass in tank 1";
  Real m2(unit = "g", nominal = 1e4) "Mass in tank 2";
  Real m3(unit = "g", nominal = 1e4) "Mass in tank 3";
  Real m4(unit = "g", nominal = 1e4) "Mass in tank 4";
  Real q1(unit = "cm3/s") "Flow out of tank 1";
  Real q2(unit = "cm3/s") "Flow out of tank 2";
  Real q3(unit = "cm3/s") "Flow from tank 3 to tank 1";
  Real q4(unit = "cm3/s") "Flow from tank 4 to tank 2";
protected
  constant Real h_small(unit = "cm") = 1e-5 "Level below which an outflow is linear";
initial equation
  // The steady state of the first inputs: each tank's outflow equals its inflow.
  2*g*h1 = ((gamma1*F1 + (1 - gamma2)*F2 + F3)/a)^2;
  2*g*h2 = ((gamma2*F2 + (1 - gamma1)*F1 + F4)/a)^2;
  2*g*h3 = (((1 - gamma2)*F2 + F3)/a)^2;
  2*g*h4 = (((1 - gamma1)*F1 + F4)/a)^2;
equation
  m1 = rho*A*h1;
  m2 = rho*A*h2;
  m3 = rho*A*h3;
  m4 = rho*A*h4;
  // The square root has an infinite slope at zero, so an outflow turns linear just above it.
  q1 = a*sqrt(2*g)*sqrt(max(h1, h_small))*min(h1/h_small, 1);
  q2 = a*sqrt(2*g)*sqrt(max(h2, h_small))*min(h2/h_small, 1);
  q3 = a*sqrt(2*g)*sqrt(max(h3, h_small))*min(h3/h_small, 1);
  q4 = a*sqrt(2*g)*sqrt(max(h4, h_small))*min(h4/h_small, 1);
  der(m1) = rho*(gamma1*F1 + q3 - q1);
  der(m2) = rho*(gamma2*F2 + q4 - q2);
  der(m3) = rho*((1 - gamma2)*F2 + F3 - q3);
  der(m4) = rho*((1 - gamma1)*F1 + F4 - q4);
end QuadrupleTank;
