"""What a node has from its start, before it knows the run."""

from node_agent.protocol.clock import MeshClock
from node_agent.protocol.contact import Contact
from node_agent.protocol.drops import DropLog
from node_agent.protocol.effects import Effect, Warn
from node_agent.protocol.links import Links
from node_agent.protocol.mailbox import Mailbox
from node_agent.protocol.messages import Hello
from node_agent.protocol.phases import Lifecycle
from node_agent.protocol.timing import Alarm, Timing


class Components:
    """The objects that `NodeMachine` shares with its `Reporter`, `Deadlines` and `Work`.

    None of them is ever replaced, and each changes only through its own methods.
    """

    def __init__(self, hello: Hello, now_s: float) -> None:
        self.effects: list[Effect] = []
        self.lifecycle = Lifecycle()
        self.alarm = Alarm(now_s)
        self.timing = Timing()
        self.clock = MeshClock()
        self.links = Links(hello, self.timing, self.clock, self.effects)
        self.contact = Contact(hello, self.timing, self.clock, self.effects, now_s)
        # The mailbox is here because a neighbour's first round may overtake this node's plan.
        self.mailbox = Mailbox(self.links, self.timing)
        self._drops = DropLog()

    def log_drop(self, cause: object, *, routine: bool = False) -> None:
        """Log why a message was dropped, unless too many such lines have been logged."""
        if text := self._drops.note(cause, routine):
            self.effects.append(Warn(text, routine))
