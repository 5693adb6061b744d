"""The coordinator's side of the protocol, as a state machine that does no I/O.

A driver (`network/server.py`, or the simulator) gives a `Supervisor` frames and the time, and
carries out the effects that come back. The supervisor never sees evidence. It decides who fuses
with whom, and collects the nodes' reports into closed epochs for the record.

Start reading at `supervisor.py`, which hands each input to one of three jobs:

- `admission.py` lets nodes in and decides when the run starts. `agreement.py` settles what all
  nodes must share.
- `active_run.py` looks after the running mesh. `ledger.py` closes epochs. `replanning.py` decides
  when new plans are due, `link_watch.py` tells it which links are down, and `plan_making.py` and
  `pace.py` make the plans. `absences.py` explains losses that the coordinator did not witness.
- `ending.py` releases the nodes that are done, and decides when the run is over.

The three share the `Roster` of `Member`s, the `Timekeeper` and the `Outbox`. `request.py` has the
types that go in, and `news.py` those that come out.

This is how the mesh gets through each kind of fault:

A node dies.
    Its neighbours wait for its vectors, so the epoch stalls. After a timeout without a status,
    `Supervisor.tick` marks the member `LOST`, and the ledger stops waiting for its reports.
    `Replanner.is_due` sees that a plan includes a lost member, and `ActiveRun.review` sends the
    others plans with a higher number. They fuse the unfinished epoch again without the lost
    node, and their reports name it as excluded.
A link fails.
    Both of its nodes still reach the coordinator, and at least one lists the other as unheard in
    its status. The replanner plans around the link. If that splits the mesh, each part gets its
    own plans, and the parts of a recorded run are kept in step so that they can merge later.
A node or a link comes back.
    A lost member's next status makes it `WAITING`; a restarted process says hello first. A link
    works again when both ends hear each other. In each case the replanner makes new plans.
The coordinator dies, or is cut off.
    The nodes fuse on, keep their reports, and mend faults by themselves with a wave. A resumed
    coordinator answers their statuses with `WhoAreYou`, admits them again, takes the time from
    them, and waits up to a timeout for the rest before it plans or closes an epoch. A member
    that reports a plan number above the coordinator's latest is `HEALED`. The replanner leaves
    such members alone until it can reach all that they fuse with, and then takes them over.
A message is lost.
    The nodes repeat their hellos and statuses, and each answer says how things stand. A plan is
    sent again until a status shows its number. Reports are asked for again from the first gap.
"""
