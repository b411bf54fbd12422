package Constructs "One small model for each construct. In each, y has a closed form."
  partial model Case
    output Real y;
  end Case;

  partial model Decay "x = exp(-time)"
    extends Case;
    Real x(start = 1, fixed = true);
  equation
    der(x) = -x;
  end Decay;

  package Parts
    constant Real gravity = 9.81;
    type Length = Real(unit = "m", start = 3);
    type Mode = enumeration(off, low, high);
    connector RealInput = input Real;
    connector RealOutput = output Real;

    connector Pin
      Real v;
      flow Real i;
    end Pin;

    connector Port
      Real p;
      flow Real m;
      stream Real h;
    end Port;

    record Line
      Real slope = 1;
      Real offset = 0;
    end Line;

    record Point
      Real a;
      Real b;
    end Point;

    block Lag
      parameter Real T = 1;
      RealInput u;
      RealOutput y(start = 0, fixed = true);
    equation
      T*der(y) + y = u;
    end Lag;

    block Twice
      RealInput u;
      RealOutput y = 2*u;
    end Twice;

    partial model TwoPin
      Pin p, n;
      Real v = p.v - n.v;
    equation
      p.i + n.i = 0;
    end TwoPin;

    model Resistor
      extends TwoPin;
      parameter Real R = 1;
    equation
      v = R*p.i;
    end Resistor;

    model Capacitor
      extends TwoPin;
      parameter Real C = 1;
    equation
      C*der(v) = p.i;
    end Capacitor;

    model Battery
      extends TwoPin;
    equation
      v = 1;
    end Battery;

    model Ground
      Pin p;
    equation
      p.v = 0;
    end Ground;

    model Vessel
      parameter Real p, h;
      Port port;
    equation
      port.p = p + port.m;
      port.h = h;
    end Vessel;

    model Falling
      outer parameter Real g;
      Real v(start = 0, fixed = true);
    equation
      der(v) = g;
    end Falling;

    model Filtered
      replaceable Lag filter;
    equation
      filter.u = 1;
    end Filtered;

    partial package Liquid
      constant Real density;
    end Liquid;

    package Water
      extends Liquid(density = 1000);
    end Water;

    package Oil
      extends Liquid(density = 800);
    end Oil;

    model Tank
      replaceable package Fluid = Water constrainedby Liquid;
      Real mass = Fluid.density*time;
    end Tank;
  end Parts;

  package Functions
    function horner
      input Real c[:];
      input Real x;
      output Real y;
    algorithm
      y := 0;
      for i in 1:size(c, 1) loop
        y := y*x + c[i];
      end for;
    end horner;

    function polar
      input Real a;
      input Real b;
      output Real radius;
      output Real angle;
    algorithm
      radius := sqrt(a^2 + b^2);
      angle := atan2(b, a);
    end polar;

    function scaled
      input Real x;
      input Real gain = 2;
      input Real offset = gain;
      output Real y;
    algorithm
      y := gain*x + offset;
    end scaled;

    function heron
      input Real x;
      output Real root;
    algorithm
      root := x;
      while abs(root^2 - x) > 1e-12*x loop
        root := (root + x/root)/2;
      end while;
    end heron;

    function firstAbove
      input Real x;
      input Real limits[:];
      output Real y;
    algorithm
      y := -1;
      for i in 1:size(limits, 1) loop
        if limits[i] > x then
          y := limits[i];
          break;
        end if;
      end for;
    end firstAbove;

    function clipped
      input Real x;
      output Real y;
    algorithm
      if x > 1 then
        y := 1;
        return;
      end if;
      y := x;
    end clipped;

    function power
      input Real x;
      input Integer n;
      output Real y;
    algorithm
      y := if n == 0 then 1 else x*power(x, n - 1);
    end power;

    function lookUp
      input Real table[:, 2];
      input Real x;
      output Real y;
    protected
      Integer k = 1;
    algorithm
      for i in 2:size(table, 1) - 1 loop
        if x >= table[i, 1] then
          k := i;
        end if;
      end for;
      y := table[k, 2] + (x - table[k, 1])*(table[k + 1, 2] - table[k, 2])/(table[k + 1, 1] - table[k, 1]);
    end lookUp;

    function along
      input Parts.Line line;
      input Real x;
      output Parts.Point point;
    algorithm
      point.a := x;
      point.b := line.slope*x + line.offset;
    end along;
  end Functions;

  model AnyArrangement
    extends Case(y(start = 1, fixed = true));
    Real q;
  equation
    0 = q + 2*der(y);
    y = q/4;
  end AnyArrangement;

  model DependentParameters
    extends Case(y(start = first, fixed = true));
    parameter Real first = 2*rate;
    parameter Real rate = sqrt(square);
    parameter Real square = 4;
  equation
    der(y) = -rate*y;
  end DependentParameters;

  model Modifiers
    extends Case;
    Parts.Lag lag(T = 2, y(start = 3), u = 1);
  equation
    y = lag.y;
  end Modifiers;

  model Imports
    import Constructs.Parts.gravity;
    import F = Constructs.Functions;
    extends Case;
  equation
    y = F.scaled(gravity*time);
  end Imports;

  model DerivedType
    extends Case;
    Parts.Length s;
  equation
    der(s) = 1;
    y = s;
  end DerivedType;

  model RedeclaredComponent
    extends Case;
    Parts.Filtered part(redeclare Parts.Lag filter(T = 0.5));
  equation
    y = part.filter.y;
  end RedeclaredComponent;

  model RedeclaredPackage
    extends Case;
    Parts.Tank tank(redeclare package Fluid = Parts.Oil);
  equation
    y = tank.mass;
  end RedeclaredPackage;

  model InnerOuter
    extends Case;
    inner parameter Real g = 3;
    Parts.Falling stone;
  equation
    y = stone.v;
  end InnerOuter;

  model Records
    extends Case;
    parameter Parts.Line line(slope = 3, offset = 1);
    Parts.Point point;
  equation
    point = Functions.along(line, time);
    y = point.a + point.b;
  end Records;

  model Enumerations
    extends Case;
    parameter Parts.Mode last = Parts.Mode.high;
    Parts.Mode mode = if time < 0.9 then Parts.Mode.off else last;
  equation
    y = if mode == Parts.Mode.off then -1 else Integer(last);
  end Enumerations;

  model ConditionalComponent
    extends Case;
    parameter Boolean slow = false;
    Parts.Lag lag if slow;
    Parts.Twice twice if not slow;
  protected
    Parts.RealOutput given = time;
    Parts.RealOutput result;
  equation
    connect(given, lag.u);
    connect(given, twice.u);
    connect(lag.y, result);
    connect(twice.y, result);
    y = result;
  end ConditionalComponent;

  model FlowConnectors
    extends Case;
    Parts.Battery battery;
    Parts.Resistor resistor(R = 2);
    Parts.Capacitor capacitor;
    Parts.Ground ground;
  equation
    connect(battery.p, resistor.p);
    connect(resistor.n, capacitor.p);
    connect(capacitor.n, battery.n);
    connect(ground.p, battery.n);
    y = capacitor.v;
  end FlowConnectors;

  model StreamConnectors
    extends Case;
    Parts.Vessel high(p = 5, h = 7), low(p = 1, h = 2);
  equation
    connect(high.port, low.port);
    der(y) = low.port.m*actualStream(low.port.h);
  end StreamConnectors;

  model ComponentArray
    extends Case;
    Parts.Lag lag[3];
  equation
    lag[1].u = 1;
    for i in 2:3 loop
      connect(lag[i - 1].y, lag[i].u);
    end for;
    y = lag[3].y;
  end ComponentArray;

  model ForEquation "Long enough for rumoca to leave placeholders inside"
    extends Case;
    parameter Integer n = 6;
    Real x[n];
  equation
    der(x[1]) = 1;
    for i in 2:n loop
      der(x[i]) = i*x[i - 1];
    end for;
    y = x[n];
  end ForEquation;

  model NestedForEquation
    extends Case;
    Real x[4, 5];
  equation
    for i in 1:4, j in 1:5 loop
      der(x[i, j]) = 10*i + j;
    end for;
    y = x[3, 4] - x[2, 3]/100;
  end NestedForEquation;

  model Slices
    extends Case;
    Real x[4];
  equation
    der(x[1]) = 1;
    der(x[2:end]) = x[1:end - 1];
    y = x[end:-2:1]*{6, 2};
  end Slices;

  model MatrixProducts
    extends Case;
    parameter Real A[2, 2] = [0, 1; -4, 0];
    Real x[2](start = {1, 0}, each fixed = true);
  equation
    der(x) = A*x;
    y = {1, 0}*(transpose(A)*A^2)*x;
  end MatrixProducts;

  model Reductions
    extends Case;
    Real v[3] = {i*time for i in 1:3};
  equation
    y = sum(v) + product(v) + max(v) - min(v) + sum(v[i]^2 for i in 1:2);
  end Reductions;

  model TwoIterators
    extends Case;
    Real m[2, 2] = {10*i + j for j in 1:2, i in 1:2};
  equation
    y = m[1, 2];
  end TwoIterators;

  model ArrayFunctions
    extends Case;
    Real a[3] = cross({1, 0, 0}, {0, time, 0}) + linspace(0, 1, 3);
    Real b[5] = cat(1, a .* a, fill(2, 1), ones(1));
    Real m[3, 3] = diagonal(a) + identity(3);
  equation
    y = sum(b) + m[3, 3];
  end ArrayFunctions;

  model VariableSubscript
    extends Case;
    parameter Real levels[3] = {5, 7, 11};
    Integer stage = integer(time/0.9) + 1;
  equation
    y = levels[stage];
  end VariableSubscript;

  model ElementaryFunctions
    extends Case;
  equation
    y = sin(time) + tanh(time)*log(1 + time) + asin(time/3) + abs(1 - time)^1.5 + log10(2 + time);
  end ElementaryFunctions;

  model Rounding
    extends Case;
    Real s = time - 1.1;
  equation
    y = floor(s) + 10*ceil(s) + 100*div(s, 0.7) + mod(s, 0.7) - 2*rem(s, 0.7);
  end Rounding;

  model SmoothNoEventHomotopy
    extends Case;
  equation
    der(y) = smooth(0, noEvent(if time < 1 then time else 1)) + homotopy(2, 100);
  end SmoothNoEventHomotopy;

  model FunctionWithLoop
    extends Case;
  equation
    y = Functions.horner({2, -1, 3}, time);
  end FunctionWithLoop;

  model SeveralOutputs
    extends Case;
    Real radius, angle;
  equation
    (radius, angle) = Functions.polar(1, time);
    y = radius + 10*angle;
  end SeveralOutputs;

  model NamedAndDefaultArguments
    extends Case;
  equation
    y = Functions.scaled(gain = 5, x = time) + sum(Functions.scaled({time, 1}));
  end NamedAndDefaultArguments;

  model WhileLoop
    extends Case;
  equation
    y = Functions.heron(1 + 50*time);
  end WhileLoop;

  model BreakAndReturn
    extends Case;
  equation
    y = Functions.firstAbove(time, {0.6, 1.3, 1.9}) + 10*Functions.clipped(time);
  end BreakAndReturn;

  model Recursion
    extends Case;
  equation
    y = Functions.power(time, 5);
  end Recursion;

  model TableInFunction
    extends Case;
    parameter Real table[:, 2] = [0, 0; 0.6, 3; 1.4, 1; 2, 4];
  equation
    y = Functions.lookUp(table, time);
  end TableInFunction;

  model AlgorithmSection
    extends Case;
    Real term;
  algorithm
    y := 0;
    term := 1;
    for i in 1:3 loop
      term := term*time/i;
      y := y + term;
    end for;
    if y > 3 then
      y := 3;
    end if;
  end AlgorithmSection;

  model InitialAlgorithm
    extends Case;
  initial algorithm
    y := 2;
    y := y^2 + 1;
  equation
    der(y) = -y;
  end InitialAlgorithm;

  model Aliases
    extends Case;
    Real a, b(start = 2, fixed = true), c;
  equation
    a + b = 0;
    c = -a;
    der(a) = c;
    y = a;
  end Aliases;

  model LinearLoop
    extends Decay;
    Real a, b;
  equation
    a + b + y = 6*x;
    a - b = x;
    a + 2*b - y = 4*x;
  end LinearLoop;

  model LoopWithVanishingCoefficients
    extends Case;
    Real other;
  equation
    cos(time)*y - sin(time)*other = 1;
    sin(time)*y + cos(time)*other = 2;
  end LoopWithVanishingCoefficients;

  model NonlinearLoop
    extends Decay;
    Real a(start = 1);
  equation
    a*exp(y) = 2*x*exp(x);
    a = 2*y;
  end NonlinearLoop;

  model StartValueChoosesTheRoot
    extends Case(y(start = -1));
  equation
    y^2 = 1 + time;
  end StartValueChoosesTheRoot;

  model ParallelCapacitors "Index 2"
    extends Case(y(start = 1, fixed = true));
    Real v, i1, i2;
  equation
    der(y) = i1;
    3*der(v) = i2;
    2*v = y;
    i1 + i2 = -y;
  end ParallelCapacitors;

  model PrescribedMotion "Index 3, and no state is left"
    extends Case;
    Real s, v;
  equation
    s = sin(2*time);
    v = der(s);
    3*der(v) = y;
  end PrescribedMotion;

  model DerivativeOfExpression
    extends Case(y(start = 1, fixed = true));
  equation
    der((1 + time)*y) = 0;
  end DerivativeOfExpression;

  model SteadyStart
    extends Case;
  initial equation
    der(y) = 0;
  equation
    der(y) = 4 + time - y;
  end SteadyStart;

  model NonlinearStart
    extends Case(y(start = 1));
  initial equation
    y^3 + y = 10;
  equation
    der(y) = -y;
  end NonlinearStart;

  model FreeParameter
    extends Case(y(start = 2, fixed = true));
    parameter Real k(fixed = false);
  initial equation
    der(y) = -1;
  equation
    der(y) = -k*y;
  end FreeParameter;

  model IfExpression
    extends Decay;
  equation
    der(y) = if x > 0.5 then 1 elseif time < 1.6 then 0 else -1;
  end IfExpression;

  model IfEquation
    extends Decay;
  equation
    if x > 0.5 then
      y = x;
    else
      2*y + x = 0;
    end if;
  end IfEquation;

  model WhenElsewhen
    extends Decay(y(start = -1, fixed = true));
  equation
    when x < 0.5 then
      y = time;
    elsewhen time > 1.6 then
      y = 10*pre(y);
    end when;
  end WhenElsewhen;

  model WhenTrueFromTheStart
    extends Case(y(start = 1, fixed = true));
  equation
    when time > -1 then
      y = 2;
    end when;
  end WhenTrueFromTheStart;

  model WhenInitial
    extends Decay;
  equation
    when {initial(), time > 1.1} then
      y = pre(y) + x;
    end when;
  end WhenInitial;

  model Sample
    extends Decay;
  equation
    when sample(0, 0.45) then
      y = pre(y) + x;
    end when;
  end Sample;

  model Reinit
    extends Case;
    Real x[2];
  equation
    der(x) = {1, 1};
    when x[2] > 0.9 then
      reinit(x[2], pre(x[2]) - 0.9);
    end when;
    y = x[2];
  end Reinit;

  model PreOfAlgebraic
    extends Case;
    Real jumping = if time < 0.9 then time else 10;
  equation
    when time >= 0.9 then
      y = pre(jumping);
    end when;
  end PreOfAlgebraic;

  model EdgeAndChange
    extends Case;
    Boolean high = sin(5*time + 0.1) > 0;
    Integer rises, changes;
  initial equation
    pre(high) = true;
  equation
    when edge(high) then
      rises = pre(rises) + 1;
    end when;
    when change(high) then
      changes = pre(changes) + 1;
    end when;
    y = 10*rises + changes;
  end EdgeAndChange;

  model WhenInAlgorithm
    extends Case;
    Integer count;
  algorithm
    when sample(0.1, 0.5) then
      count := count + 1;
      y := y + count;
    end when;
  end WhenInAlgorithm;

  model HomotopyChoosesTheBranch "Of three solutions, the simplified form leads to the lowest"
    extends Case;
    Boolean wasOver(start = false, fixed = true) = v < -1.5 or pre(wasOver);
    Real v;
  equation
    v = homotopy(if 10*v > 1 then 1 elseif 10*v < -1 then -1 else 10*v, -2);
    y = v + (if wasOver then 100 else 0);
  end HomotopyChoosesTheBranch;

  model IdealDiode "The switch depends on its own position"
    extends Case;
    Boolean off;
    Real s, v;
  equation
    off = s < 0;
    v = if off then s else 0;
    y = if off then 0 else s;
    sin(4*time) = v + 2*y;
  end IdealDiode;
end Constructs;
