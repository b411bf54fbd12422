model Column "Skogestad's binary distillation column A, with constant hold-ups. Time is in minutes"
  parameter Integer n = 41 "Stages, from the reboiler to the condenser";
  parameter Integer feedStage = 21;
  parameter Real volatility = 1.5;
  parameter Real holdUp = 0.5;
  input Real L(start = 2.70629) "Reflux";
  input Real V(start = 3.20629) "Boil-up";
  output Real x[n](start = {0.01 + 0.98*(i - 1)/(n - 1) for i in 1:n}) "Light share of the liquid";
protected
  constant Real feed = 1, feedShare = 0.5;
  Real rising[n] = {V*volatility*x[i]/(1 + (volatility - 1)*x[i]) for i in 1:n};
  Real falling[n] = {(if i > feedStage then L else L + feed)*x[i] for i in 1:n};
initial equation
  der(x) = zeros(n);
equation
  holdUp*der(x[1]) = falling[2] - rising[1] - (L + feed - V)*x[1];
  for i in 2:n - 1 loop
    holdUp*der(x[i]) = falling[i + 1] - falling[i] + rising[i - 1] - rising[i]
      + (if i == feedStage then feed*feedShare else 0);
  end for;
  holdUp*der(x[n]) = rising[n - 1] - V*x[n];
end Column;
