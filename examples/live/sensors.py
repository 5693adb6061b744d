"""Made-up receivers that hear a trolley on its rounds. Prints NAME,VALUE lines until it is stopped.

For 15 seconds of each minute, one receiver says nothing.
"""

import csv
import math
import random
import signal
import time
from pathlib import Path

for number in signal.SIGINT, signal.SIGPIPE:
    signal.signal(number, signal.SIG_DFL)

with (Path(__file__).parent / "../tracking/sensors.csv").open() as table:
    receivers = {
        row.pop("node"): {k: float(v) for k, v in row.items()} for row in csv.DictReader(table)
    }

while True:
    t = time.monotonic()
    trolley = 15 + 11 * math.sin(t / 9), 9 + 5.5 * math.sin(t / 4.5), 1
    name, own = random.choice(list(receivers.items())[t % 60 < 15 :])
    distance = math.dist(trolley, (own["x"], own["y"], own["z"]))
    strength = own["p0"] - 10 * own["exponent"] * math.log10(max(distance, 1))
    print(f"{name},{random.gauss(strength, own['sigma']):.0f}", flush=True)
    time.sleep(0.012)
