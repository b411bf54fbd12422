"""Write inlet.csv: a made-up feed with changes of production rate, trips, drift and noise."""

from pathlib import Path

import numpy as np
from scipy.signal import lfilter

random = np.random.default_rng(1)
time = np.arange(601)

changes = np.cumsum(random.integers(25, 70, size=20))
rates = np.concatenate([[50], random.uniform(30, 88, size=len(changes))])
flow = rates[np.searchsorted(changes, time, side="right")]
for trip in (170, 430):  # the unit upstream stops for a few seconds
    flow[trip : trip + 8] = 5
flow += lfilter([1], [1, -0.95], random.normal(0, 0.7, len(time)))
flow += random.normal(0, 1.5, len(time))

table = np.column_stack([time, flow.clip(0, 100)])
path = Path(__file__).with_name("inlet.csv")
np.savetxt(path, table, ["%d", "%.2f"], ",", header="time [s],flow [%]", comments="")
