model Chain "Masses in a row on stiffening springs, tied to a wall, pushed at the middle and the end"
  parameter Integer n = 6 "Number of masses";
  input Real u1(start = 0) "Force on the last mass";
  input Real u2(start = 0) "Force on the mass after the middle";
  output Real p[n](each start = 0, each fixed = true) "Displacements";
  output Real v[n](each start = 0, each fixed = true) "Velocities";
protected
  Real stretch[n] = {p[i] - (if i > 1 then p[max(i - 1, 1)] else 0) for i in 1:n};
  Real tension[n] = {2*stretch[i] + stretch[i]^3/2 for i in 1:n};
equation
  der(p) = v;
  for i in 1:n - 1 loop
    der(v[i]) = tension[i + 1] - tension[i] - v[i]/10 + (if i == div(n, 2) + 1 then u2 else 0);
  end for;
  der(v[n]) = u1 - tension[n] - v[n]/10;
end Chain;
