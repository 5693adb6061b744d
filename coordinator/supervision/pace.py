"""How many epochs may be under way at once, which is what keeps all memory flat."""

import math

from coordinator.supervision.request import RunRequest
from node_agent.fusion.run import Run
from node_agent.limits import MIB, OVERLAP_BYTES_MAX
from node_agent.protocol.messages import Pace

_BATCH_MAX, _DEPTH_MAX, _WINDOW_MAX = 128, 64, 512
_OVERLAP_BYTES_IN_ALL = 64 * MIB
_WINDOW_BYTES_AT_NODE, _WINDOW_BYTES_IN_ALL = 4 * MIB, 256 * MIB
_REPORTS_HELD_MAX = 200_000


def pace_of(request: RunRequest, run: Run) -> Pace:
    """Return the largest batch, depth and window that stay within the limits on memory."""
    nodes = len(request.names)
    vector_bytes = 8 * run.width
    # Until an epoch is on record, each node keeps its posterior. The coordinator keeps a report
    # from each node, and a posterior from each node that sends them.
    senders = nodes if request.wants_every_belief else 1
    vectors_held = min(_WINDOW_BYTES_AT_NODE, _WINDOW_BYTES_IN_ALL // senders) // vector_bytes
    window = max(2, min(vectors_held, _REPORTS_HELD_MAX // nodes, _WINDOW_MAX))
    vectors_under_way = min(OVERLAP_BYTES_MAX, _OVERLAP_BYTES_IN_ALL // nodes) // vector_bytes
    # Epochs cannot overlap if the terms of each depend on the belief of the one before.
    at_once = 1 if run.space.terms_need_prior else max(1, vectors_under_way)
    if run.period_s is None or not run.is_live:
        return Pace(batch=min(at_once, window // 2, _BATCH_MAX), depth=1, window=window)
    # A live belief that is over half a timeout late is of little use. So no more epochs overlap
    # than begin in that time, and nodes that fall further behind pass epochs over.
    in_time = max(2, math.ceil(request.settings.timeout / 2 / run.period_s))
    return Pace(batch=1, depth=min(at_once, in_time, _DEPTH_MAX), window=window)
