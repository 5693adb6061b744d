"""Writes this example's logs. Everything in them is made up.

Someone carries a Bluetooth tag through a flat. Four receivers log its signal strength, and a
motion sensor in the kitchen reports when it changes state.
"""

import math
import random
from datetime import datetime, timedelta
from pathlib import Path

HERE = Path(__file__).parent
ROOMS = {"hall": (5, 4), "kitchen": (1.5, 6), "lounge": (8.5, 6), "bedroom": (8, 1)}
OUT = ""  # Nobody hears the tag outside the flat, and the truth has no room for it.
RECEIVERS = {"door": (5, 5), "fridge": (0, 7), "tv": (10, 7), "bedside": (9, 0)}


def walk(start: datetime, stays: list[tuple[str, int]], seed: int) -> tuple[list[str], list[str]]:
    """The log's lines, and the true room in each second."""
    rng, log, truth, was_moving = random.Random(seed), [], [], None
    rooms = [room for room, seconds in stays for _ in range(seconds)]
    x, y = ROOMS[rooms[0]]
    for second, room in enumerate(rooms):
        now = start + timedelta(seconds=second)
        truth.append(f"{now.isoformat()},{room}")
        if room == OUT:
            continue
        x += 0.5 * (ROOMS[room][0] - x) + rng.gauss(0, 0.6)
        y += 0.5 * (ROOMS[room][1] - y) + rng.gauss(0, 0.6)
        for name, place in RECEIVERS.items():
            strength = -55 - 28 * math.log10(max(math.dist((x, y), place), 1)) + rng.gauss(0, 5)
            strength -= 20 * (rng.random() < 0.03)  # a body in the way
            if strength > -88 and rng.random() < 0.85:
                stamp = now + timedelta(milliseconds=rng.randrange(1000))
                log.append(f"{stamp.isoformat(timespec='milliseconds')},{name},{strength:.0f}")
        if (
            second % 5 == 0
            and (moving := rng.random() < (0.8 if room == "kitchen" else 0.03)) != was_moving
        ):
            log.append(
                f"{now.isoformat(timespec='milliseconds')},motion,{'on' if moving else 'off'}"
            )
            was_moving = moving
    return sorted(log), truth


def save(name: str, header: str, lines: list[str]) -> None:
    (HERE / name).write_text("\n".join([header, *lines, ""]))


tour = [
    (room, seconds)
    for other in ("kitchen", "lounge", "bedroom")
    for room, seconds in (("hall", 15), (other, 50))
]
log, truth = walk(datetime(2025, 3, 4, 10), tour * 2, seed=1)
save("walk.csv", "timestamp,sensor,value", log)
save("walk-rooms.csv", "timestamp,room", truth)

evening = [
    ("hall", 10),
    ("lounge", 70),
    ("hall", 8),
    ("kitchen", 90),
    ("hall", 12),
    (OUT, 120),
    ("hall", 10),
    ("bedroom", 50),
]
log, truth = walk(datetime(2025, 3, 4, 19), evening, seed=2)
save("evening.csv", "timestamp,sensor,value", log)
save("evening-rooms.csv", "timestamp,room", truth)
