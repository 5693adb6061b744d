"""Writes this example's tables: a made-up flight, ranged by six anchors, with a few outliers."""

import math
import random
from pathlib import Path

HERE = Path(__file__).parent
ANCHORS = {
    "sw-low": (0, 0, 0.3),
    "se-high": (12, 0, 5),
    "ne-low": (12, 9, 0.3),
    "nw-high": (0, 9, 5),
    "south": (6, 0, 2.5),
    "roof": (6, 5, 6),
}
rng = random.Random(0)

sensors = [
    "node,x,y,z,bias,sigma",
    *(f"{name},{x},{y},{z},0,0.1" for name, (x, y, z) in ANCHORS.items()),
]
readings, truth = ["time,anchor,range"], ["time,x,y,z"]
for step in range(150):
    t = 0.2 * step + 0.1
    place = 6 + 4 * math.cos(t / 3), 4.5 + 3 * math.sin(t / 3), 1 + t / 10
    truth.append(f"{t:.1f}," + ",".join(f"{value:.3f}" for value in place))
    for name, anchor in ANCHORS.items():
        reflection = rng.uniform(1, 4) * (rng.random() < 0.03)
        readings.append(
            f"{t:.1f},{name},{math.dist(place, anchor) + rng.gauss(0, 0.1) + reflection:.2f}"
        )

for name, lines in {"sensors": sensors, "readings": readings, "truth": truth}.items():
    (HERE / f"{name}.csv").write_text("\n".join([*lines, ""]))
