within Plants;
model BufferTank "A buffer tank, in percent of each range (Rosander and colleagues, 2012)"
  parameter Real kv(unit = "1/s") = 1/3 "Rate of the level for each percent of net flow";
  parameter Real level_start(unit = "%") = 50 "Level at the start";

  input Real q_in(unit = "%", start = 50) "Inlet flow";
  input Real q_out(unit = "%", start = 50) "Outlet flow";
  output Real level(unit = "%", start = level_start, fixed = true) "Level";
equation
  der(level) = kv*(q_in - q_out);
end BufferTank;
