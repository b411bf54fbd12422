model Column "Wood and Berry's methanol-water column (1973), in deviations from its operating point"
  constant Real minute(unit = "s") = 60;
  input Real reflux(start = 0) "lb/min";
  input Real steam(start = 0) "lb/min";
  input Real feed(start = 0) "lb/min";
  output Real top = sum(part[1:3]) "Methanol in the distillate, in percent by weight";
  output Real bottom = sum(part[4:6]) "Methanol in the bottoms, in percent by weight";
  Real part[6](each start = 0, each fixed = true) "The answer of each output to each input";
  Real late_steam = delay(steam, 3*minute) "As both ends of the column feel it";
equation
  16.7*minute*der(part[1]) + part[1] = 12.8*delay(reflux, 1*minute);
  21.0*minute*der(part[2]) + part[2] = -18.9*late_steam;
  14.9*minute*der(part[3]) + part[3] = 3.8*delay(feed, 8.1*minute);
  10.9*minute*der(part[4]) + part[4] = 6.6*delay(reflux, 7*minute);
  14.4*minute*der(part[5]) + part[5] = -19.4*late_steam;
  13.2*minute*der(part[6]) + part[6] = 4.9*delay(feed, 3.4*minute);
end Column;
