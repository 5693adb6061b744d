"""A virtual clock, and a network that loses, delays and reorders frames by a seed."""

import heapq
import itertools
import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from node_agent.errors import InputError


@dataclass(frozen=True)
class Weather:
    loss: float = 0.0
    delay_s: float = 0.001
    """The mean delay of a frame. Each frame takes between half and one and a half times this."""
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 <= self.loss < 1:
            raise InputError(f"--loss must be at least 0 and below 1, not {self.loss}")
        if not 0 <= self.delay_s < math.inf:
            raise InputError(f"--delay must be 0 or more milliseconds, not {self.delay_s * 1000}")


class VirtualNetwork:
    """Hosts are known by name. The coordinator's is empty, which no node's can be."""

    def __init__(self, weather: Weather) -> None:
        self.weather = weather
        self.now_s = 0.0
        self.random = random.Random(weather.seed)
        self.frames = self.bytes = 0
        self._cuts: set[tuple[str, str]] = set()
        self._events: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = itertools.count()

    def at(self, time_s: float, action: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._events, (time_s, next(self._order), action, arguments))

    def step(self) -> bool:
        """Move the clock on to the next event and run it. Return False if there is none."""
        if not self._events:
            return False
        time_s, _, action, arguments = heapq.heappop(self._events)
        self.now_s = max(self.now_s, time_s)
        action(*arguments)
        return True

    def carry(
        self, source: str, target: str, frame: bytes, arrive: Callable[[bytes], None]
    ) -> None:
        self.frames += 1
        self.bytes += len(frame)
        if (source, target) not in self._cuts and self.random.random() >= self.weather.loss:
            self.at(self.now_s + self.weather.delay_s * (0.5 + self.random.random()), arrive, frame)

    def cut(self, first: str, second: str, *, both_ways: bool = True) -> None:
        self._cuts.add((first, second))
        if both_ways:
            self._cuts.add((second, first))

    def links(self, first: str, second: str) -> bool:
        """Whether frames pass both ways."""
        return self._cuts.isdisjoint([(first, second), (second, first)])

    def mend(self, first: str, second: str) -> None:
        self._cuts -= {(first, second), (second, first)}
