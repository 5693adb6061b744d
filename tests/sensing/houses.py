"""Made-up houses, and a plain numpy filter that can be told which readings to pass over."""

import itertools
import math

import numpy as np

from tests import oracle

DEAF_BELOW_DBM = -82
PIR = "pir"


class House:
    """Five to seven rooms on a floor, a receiver in most, and a motion sensor in the first."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        cells = rng.permutation(list(itertools.product((0, 5, 10, 15), (0, 5))))
        self.rooms = {f"room{i}": cell for i, cell in enumerate(cells[: rng.integers(5, 8)])}
        with_receiver = list(self.rooms)[: rng.integers(4, len(self.rooms) + 1)]
        self.receivers = {
            f"rx{room[4:]}": self.rooms[room] + rng.uniform(-1, 1, 2) for room in with_receiver
        }
        self.walls = {
            pair: rng.normal(0, 3) for pair in itertools.product(self.rooms, self.receivers)
        }
        self.links = list(itertools.pairwise([*self.receivers, PIR]))

    def tour(self, seconds, laps):
        """The true room in each second of a visit to every room, in a random order."""
        order = [room for _ in range(laps) for room in self.rng.permutation(list(self.rooms))]
        return [str(room) for room in order for _ in range(seconds)]

    def packets(self, rooms):
        """Rows of time, node and value, at two packets a second. A room of None is outdoors."""
        rows, sway = [], np.zeros(2)
        for second, room in enumerate(rooms):
            sway = 0.8 * sway + self.rng.normal(0, 0.5, 2)
            for name, place in self.receivers.items() if room else ():
                apart = max(math.dist(self.rooms[room] + sway, place), 1)
                mean = -55 - 30 * math.log10(apart) + self.walls[room, name]
                for part in (0.25, 0.75):
                    strength = round(mean + 3 * self.rng.standard_t(6))
                    if strength > DEAF_BELOW_DBM and self.rng.random() < 0.9:
                        rows.append((second + part, name, strength))
        return rows

    @staticmethod
    def motion(are_moving):
        """The motion sensor's rows. It speaks only of changes."""
        changes = (next(run) for _, run in itertools.groupby(enumerate(are_moving), lambda x: x[1]))
        return [(second, PIR, "on" if is_moving else "off") for second, is_moving in changes]


def told_filter(folder, rows, seconds, passes_over):
    """The likeliest label in each second, from a calibration as it was learned.

    It takes silence and states at their face value, and leaves a sensor out of each second for
    which `passes_over(name, second)` is true.
    """
    table = {}
    for row in oracle.rows_of(folder / "learned.csv"):
        key = row.pop("node"), row.pop("quantity")
        labels, table[key] = list(row), np.array(list(row.values()), float)
    moves = [list(row.values())[1:] for row in oracle.rows_of(folder / "transitions.csv")]
    heard, state, belief, found = {}, "off", np.ones(len(labels)), []
    for time, name, value in rows:
        heard.setdefault((int(time), name), []).append(value)
    for second in range(seconds):
        state = heard.get((second, PIR), [state])[-1]
        logs = np.zeros(len(labels))
        for name in {name for name, _ in table if not passes_over(name, second)}:
            if name == PIR:
                own = np.log(table[name, f"is {state}"])
            elif values := heard.get((second, name)):
                off = (np.mean(values) - table[name, "mean"]) / table[name, "sigma"]
                own = np.log((1 - table[name, "silence"]) / table[name, "sigma"])
                own -= 2.5 * np.log1p(off**2 / 4)
            else:
                own = np.log(table[name, "silence"])
            logs += table[name, "weight"] * own
        belief = oracle.posterior([logs], belief)
        found.append(labels[belief.argmax()])
        belief = belief @ np.array(moves, float)
    return found
