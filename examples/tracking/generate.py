"""Writes this folder's CSV files: a cart that carries a radio tag through a warehouse."""

import csv
import itertools
import math
from pathlib import Path

import numpy as np

SENSORS = {
    "dock": (1.5, 2.0),
    "gate": (10.5, 1.0),
    "packing": (19.0, 2.5),
    "returns": (28.5, 1.5),
    "aisle-1": (7.0, 9.5),
    "aisle-2": (15.0, 7.5),
    "aisle-3": (23.0, 10.0),
    "office": (2.0, 16.5),
    "stairs": (13.5, 17.0),
    "cold-room": (27.5, 16.5),
}
SENSOR_HEIGHT, TAG_HEIGHT, RADIO_REACH = 3.0, 1.0, 11.2
P0, EXPONENT, SIGMA, SHARE_MISSED = -42.0, 2.4, 2.0, 0.1
EPOCHS = 40


def write(name: str, header: str, rows: list[tuple[object, ...]]) -> None:
    with Path(__file__).with_name(name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header.split(","), *rows])


random = np.random.default_rng(1)
truth, readings = [], []
for epoch in range(EPOCHS):
    along = epoch / (EPOCHS - 1)
    x, y = round(3 + 23 * along, 2), round(9 - 4.8 * math.sin(2.45 * math.pi * along + 0.6), 2)
    truth.append((epoch, x, y, TAG_HEIGHT))
    for node, place in SENSORS.items():
        distance = math.dist((*place, SENSOR_HEIGHT), (x, y, TAG_HEIGHT))
        strength = random.normal(P0 - 10 * EXPONENT * math.log10(distance), SIGMA)
        if random.random() > SHARE_MISSED:
            readings.append((epoch, node, round(strength, 1)))

pairs = itertools.combinations(SENSORS, 2)
links = [(a, b) for a, b in pairs if math.dist(SENSORS[a], SENSORS[b]) <= RADIO_REACH]
sensors = [(node, *place, SENSOR_HEIGHT, P0, EXPONENT, SIGMA) for node, place in SENSORS.items()]
write("links.csv", "source,target", links)
write("sensors.csv", "node,x,y,z,p0,exponent,sigma", sensors)
write("readings.csv", "epoch,node,value", readings)
write("truth.csv", "epoch,x,y,z", truth)
