model TwoNodes "A house as its air and one heavy mass"
  parameter Real C_air(unit = "kJ/K", min = 0) = 3500 "Of the air, the radiator and the furniture";
  parameter Real C_mass(unit = "kJ/K", min = 0) = 25000 "Of the walls and floors";
  parameter Real G_mass(unit = "kW/K", min = 0) = 1 "From the air to the mass";
  parameter Real G_windows(unit = "kW/K", min = 0) = 0.06 "From the air to the outside";
  parameter Real G_walls(unit = "kW/K", min = 0) = 0.065 "The same through walls and gaps";
  input Real heat(unit = "kW") "From the radiator";
  input Real T_out(unit = "degC") "Outdoor air";
  output Real T_air(unit = "degC", start = 19, fixed = true) "Indoor air";
  Real T_mass(unit = "degC", start = 19, fixed = true) "Walls and floors";
equation
  C_air*der(T_air) = heat - G_mass*(T_air - T_mass) - (G_windows + G_walls)*(T_air - T_out);
  C_mass*der(T_mass) = G_mass*(T_air - T_mass);
end TwoNodes;
