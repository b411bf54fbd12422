model Reactor "An exothermic stirred tank, in minutes (Henson and Seborg); unstable at 350 K"
  input Real Tc(unit = "K", start = 300) "Temperature of the coolant";
  output Real c(unit = "mol/l", start = 0.5, fixed = true) "Concentration";
  output Real T(unit = "K", start = 350, fixed = true) "Temperature";
  Real rate = 7.2e10*exp(-8750/T)*c "Rate of the reaction";
equation
  der(c) = 1 - c - rate;
  der(T) = 350 - T + 209.2*rate + 2.092*(Tc - T);
end Reactor;
