model Polymer "Semi-batch polymerisation, after Lucia, Andersson, Brandt, Diehl and Engell (2014). Time is in hours"
  parameter Real dH = 950 "Heat of reaction, kJ/kg";
  parameter Real k0 = 7 "Rate constant";
  input Real feed(start = 0) "kg/h";
  input Real jacketInlet(start = 363.15), coolerInlet(start = 333.15);
  output Real water(start = 10000, fixed = true), monomer(start = 853, fixed = true);
  output Real polymer(start = 26.5, fixed = true), fed(start = 300, fixed = true);
  output Real T(start = 363.15, fixed = true) "In the reactor";
  output Real steel(start = 363.15, fixed = true), jacket(start = 363.15, fixed = true);
  output Real loopT(start = 308.15, fixed = true) "In the loop through the cooler";
  output Real cooler(start = 308.15, fixed = true);
  output Real adiabatic = T + dH*monomer/(5*mass) "What T would reach if the cooling failed";
  output Real shortfall = sqrt(30000 - polymer) "Its square is a linear reward for polymer";
protected
  Real mass = water + monomer + polymer;
  Real activity = k0*(4 + 28*polymer/(monomer + polymer))*monomer;
  Real inReactor = activity*exp(-8500/(8.314*T))*(1 - 200/mass) "Monomer that reacts, kg/h";
  Real inLoop = activity*exp(-8500/(8.314*loopT))*200/mass;
  Real wall = 65*(17280*water + 3600*monomer + 360*polymer)/mass "Conductance, kJ/(h K)";
  Real circulated = 1e5*(T - loopT), cooled = 3.6e6*(loopT - cooler);
equation
  der(fed) = feed;
  der(water) = 0.333*feed;
  der(monomer) = 0.667*feed - inReactor - inLoop;
  der(polymer) = inReactor + inLoop;
  5*mass*der(T) = dH*inReactor + 3*feed*(298.15 - T) + wall*(steel - T) - circulated;
  18330*der(steel) = wall*(T - steel) + wall*(jacket - steel);
  21000*der(jacket) = 1.26e6*(jacketInlet - jacket) + wall*(steel - jacket);
  1000*der(loopT) = dH*inLoop + circulated - cooled;
  4200*der(cooler) = 4.2e5*(coolerInlet - cooler) + cooled;
end Polymer;
