"""A node's side of the protocol, as a state machine that does no I/O.

Frames and the time go into `machine.NodeMachine`, and `effects` come out of it. The machine adds
up vectors with its neighbours, and leaves what they mean to `node_agent.epochs`. docs/protocol.md
follows one run message by message, and docs/architecture.md has a glossary.

In these modules "we" is the node that runs the code, and the *program* is whatever gives it
evidence and takes its beliefs. A *beat* is the usual time between two signs of life (`timing`).

Where things are:

    machine     takes each frame, call and tick, and passes it to the right component
    phases      says what a node may do in each phase of its life
    components  builds what a node has from its start
    work        holds what a node has only once it has a plan: the runner and the healer
    contact     remembers what the coordinator has said, and notices its silence
    reporter    decides what to tell the coordinator and when; `reports` keeps what it still owes
    deadlines   decides when a node stops waiting
    links       watches the neighbours, by sending and receiving pulses
    runner      takes the node through its epochs; `exchanges` has the rounds of each
    tasks       defines what the runner asks of the node's program, and what it delivers
    mailbox     holds the messages of rounds, and sends lost ones again
    history     keeps the latest sums and belief, for the neighbours that missed them
    healing     makes a plan together with the neighbours, when the coordinator cannot
    messages    defines every message; `wire` and `codec` turn them into frames and back

How a node gets through a fault:

1. A message is lost. The runner waits for it, so `Work.ask_for_late_messages` asks the sender in
   a pulse, and the sender's `Mailbox.resend` answers. Nothing else changes.
2. A neighbour or a link dies. Asking brings nothing, and after a timeout `Links.tick` marks the
   neighbour as unheard. The `Reporter` tells the coordinator, which sends a plan with a higher
   number to the nodes that can still reach each other.
3. The coordinator is silent too. `Contact.is_orphan` is then true, so the `Healer` starts a wave,
   in which the nodes build a spanning tree and make the new plan themselves.
4. Whoever made the plan, `EpochRunner.adopt` drops the rounds under way and sets the plan up. In
   that `Regularization` the nodes agree on one snapshot of finished sums, and so on the epoch
   at which the plan starts.
5. A node that is behind that epoch catches up from the snapshot, which its `History` holds. The
   runner then asks for the evidence of the dropped epochs again, and sums it under the new plan.
   Each sum names the nodes that it leaves out.
6. The `ReportBook` keeps each report until the coordinator has the epoch on record. A coordinator
   that comes back therefore learns what happened while it was away.

How a node gets through its own restart:

1. It remembers nothing, and says hello with a new incarnation. Only a coordinator can admit it,
   and does so once the earlier process of that name is lost.
2. Its first plan says that it `joins_late`, and gives its new address to its neighbours, who dial
   it in `Links.locate`.
3. In the set-up it receives the snapshot, which has the current belief, and it begins at the epoch
   at which the plan starts.
"""
