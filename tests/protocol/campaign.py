"""Runs fault schedules. `python -m tests.protocol.campaign FIRST COUNT` runs many.

A third argument, such as `sensors`, keeps to the schedules that have the space of that name.
"""

import gc
import itertools
import logging
import sys
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from tests.protocol.schedules import checks
from tests.protocol.schedules.drawing import LATER_PASS, draw
from tests.protocol.schedules.playing import play_of


def run_schedule(seed, variations=None):
    """Raises if anything is amiss. Returns what happened, to be counted."""
    play = play_of(draw(seed, variations))
    try:
        with np.errstate(all="ignore"):
            play.run()
            contested = checks.check_beliefs(play)
            checks.check_verdicts(play)
            present = checks.check_present_beliefs(play)
            checks.check_the_record(play)
    except Exception as error:
        if variations is None:
            error.add_note(f"replay with: python -m tests.protocol.campaign {seed} 1")
        raise
    return _what_happened(play) + Counter(
        {"handovers between trackers": contested, "beliefs held to the truth": present}
    )


def seeds_with(space_name, first=0):
    """Yields the seeds, from `first` on, whose schedules have this space."""
    return (seed for seed in itertools.count(first) if draw(seed).space.name == space_name)


def run_schedules(seeds):
    """As `run_schedule`, for many in this process."""
    thresholds = gc.get_threshold()
    _collect_garbage_rarely()
    try:
        return sum(map(run_schedule, seeds), Counter())
    finally:
        gc.set_threshold(*thresholds)
        gc.unfreeze()


def _what_happened(play):
    schedule, beliefs = play.schedule, play.beliefs
    happened = Counter(word for phase_and_fault in play.striker.struck for word in phase_and_fault)
    happened[schedule.kind] = 1
    happened[" by ".join([schedule.space.name, *(schedule.space.motion or ())])] = 1
    happened["over 16 nodes"] = int(len(play.mesh.names) > 16)
    happened["beliefs"] = len(beliefs)
    happened["beliefs with exclusions"] = sum(bool(belief.excluded) for belief in beliefs)
    of_passes = [belief for belief in beliefs if belief.verdict and belief.verdict.sums > 1]
    happened["beliefs of several passes"] = len(of_passes)
    happened["handed sums of several passes"] = sum(belief.was_handed for belief in of_passes)
    happened["tracks found anew"] = sum(belief.verdict.is_found_anew for belief in of_passes)
    if any(phase == LATER_PASS for phase, _ in play.striker.struck):
        happened[f"{LATER_PASS}, {'live' if play.is_live else schedule.kind}"] = 1
    if play.is_live:
        happened["live epochs on record"] = len(play.mesh.epochs_on_record())
    return happened


def _set_up_worker():
    logging.disable()
    _collect_garbage_rarely()


def _collect_garbage_rarely():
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
    first, count = map(int, sys.argv[1:3])
    endless = seeds_with(sys.argv[3], first) if sys.argv[3:] else itertools.count(first)
    seeds = list(itertools.islice(endless, count))
    if count == 1:
        print(run_schedule(seeds[0]))
        sys.exit()
    with ProcessPoolExecutor(initializer=_set_up_worker) as pool:
        total = sum(pool.map(_outcome, seeds, chunksize=20), Counter())
    print(f"{count} schedules, {total['failed']} failed: {dict(total)}")
    sys.exit(bool(total["failed"]))
