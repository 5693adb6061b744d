"""Runs fault schedules. `python -m tests.protocol.campaign FIRST COUNT` runs many."""

import gc
import logging
import sys
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from tests.protocol.schedules import schedule_for


def run_schedule(seed):
    """Raises if anything is amiss. Returns what happened, to be counted."""
    schedule = schedule_for(seed)
    try:
        with np.errstate(all="ignore"):
            schedule.play()
            if schedule.returned:  # or else `play` has made sure that none was due
                schedule.check_the_rule()
            schedule.check_the_record()
    except Exception as error:
        error.add_note(f"replay with: python -m tests.protocol.campaign {seed} 1")
        raise
    reports = [belief.report for belief in schedule.returned]
    happened = Counter(str(word) for fault in schedule.struck for word in fault)
    happened[schedule.kind] = 1
    happened["over 16 nodes"] = int(len(schedule.names) > 16)
    happened["beliefs"] = len(reports)
    happened["beliefs with exclusions"] = sum(bool(report.excluded) for report in reports)
    return happened


def _set_up_worker():
    logging.disable()
    gc.freeze()  # or every full collection walks through scipy and networkx
    gc.set_threshold(20_000)


def _outcome(seed):
    try:
        return run_schedule(seed)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        print(f"seed {seed}: {place.name}, line {place.lineno}: {error!r:.200}", flush=True)
        return Counter(failed=1)


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    if count == 1:
        print(run_schedule(first))
        sys.exit()
    with ProcessPoolExecutor(initializer=_set_up_worker) as pool:
        total = sum(pool.map(_outcome, range(first, first + count), chunksize=20), Counter())
    print(f"{count} schedules, {total['failed']} failed: {dict(total)}")
    sys.exit(bool(total["failed"]))
