"""`run` on a recording. Prints the seconds from its first plan until the last epoch is in --out."""

import sys
import time
from pathlib import Path

from coordinator import session
from coordinator.inputs.loading import load_inputs
from coordinator.settings import Settings
from coordinator.supervision.news import Closed, News, Planned

topology, method, evidence, out = sys.argv[1:]
inputs = load_inputs(
    Settings(topology, log_likelihoods=Path(evidence), method=method, out=Path(out))
)
times_s: list[float] = []


def note(news: News) -> None:
    if isinstance(news, Planned | Closed):
        times_s.append(time.perf_counter())


with session.open_record(inputs) as record:
    record.watchers.append(note)
    session.launch(inputs, record)
print(times_s[-1] - times_s[0])
