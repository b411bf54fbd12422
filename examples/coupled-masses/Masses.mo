package Masses "Two masses between springs, cut in two at the spring that joins them"
  model Anchored "A mass on a damped spring, pushed by a drive and pulled by its neighbour"
    parameter Real m(unit = "kg") = 1 "Mass";
    parameter Real c(unit = "N/m") = 4 "Stiffness of the spring to the wall";
    parameter Real d(unit = "N.s/m") = 2 "Damping";
    input Real drive(unit = "N", start = 0) "Force of the drive";
    input Real pull(unit = "N", start = 0) "Force of the joining spring";
    output Real x(unit = "m", start = 0, fixed = true) "Position";
    Real v(unit = "m/s", start = 0, fixed = true) "Velocity";
  equation
    der(x) = v;
    m*der(v) = drive + pull - c*x - d*v;
  end Anchored;

  model Trailing "A mass that hangs on the joining spring. Its author works in millimetres"
    parameter Real m(unit = "kg") = 0.5 "Mass";
    parameter Real c(unit = "N/mm") = 0.006 "Stiffness of the joining spring";
    parameter Real d(unit = "N.s/mm") = 0.0008 "Damping";
    input Real anchor(unit = "mm", start = 0) "Position of the spring's other end";
    input Real load(unit = "N", start = 0) "Outer force on the mass";
    output Real x(unit = "mm", start = 0, fixed = true) "Position";
    output Real pull(unit = "N") "Force of the spring on its other end";
    Real v(unit = "mm/s", start = 0, fixed = true) "Velocity";
  equation
    pull = c*(x - anchor);
    der(x) = v;
    m*der(v)/1000 = load - pull - d*v;
  end Trailing;
end Masses;
