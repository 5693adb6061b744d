"""Decides when a node stops waiting for others, so that it never hangs."""

from node_agent.errors import MeshError
from node_agent.protocol.components import Components
from node_agent.protocol.messages import Plan


class Deadlines:
    """The limits on three waits: for a first plan, for a node with data, and for a dismissal."""

    def __init__(
        self, node: Components, coordinator: str, join_timeout_s: float, now_s: float
    ) -> None:
        self._node = node
        self._coordinator = coordinator
        self._join_timeout_s = join_timeout_s
        self._waiting_since_s = now_s

    def restart(self, now_s: float) -> None:
        """Count the wait from now, because the node is fusing data or has just begun to leave."""
        self._waiting_since_s = now_s

    def may_go(self, epoch: int | None, now_s: float) -> bool:
        """Whether a leaving node may go without the coordinator's dismissal.

        `epoch` is the first epoch that the node has not finished.
        """
        timing, contact = self._node.timing, self._node.contact
        waited_s = now_s - self._waiting_since_s
        if contact.welcome is None and waited_s > timing.ask_after_s:
            return True  # It never joined, so nobody is waiting for it.
        if waited_s > timing.patience_s + timing.timeout_s:
            return True
        # A coordinator that has only just died may yet be resumed, and will want our reports.
        is_coordinator_gone = now_s - contact.heard_at_s > 2 * timing.timeout_s
        is_needed = epoch is not None and self._node.links.anyone_needs(epoch)
        return is_coordinator_gone and not is_needed

    def reason_to_give_up(self, plan: Plan | None, now_s: float) -> MeshError | None:
        """Return the error with which a node that is not leaving must now fail, if there is one.

        A node whose part has data never gives up, since it can fuse without the coordinator. For
        such a node this call restarts the wait, which thus runs from when the data was lost.
        """
        silence_s = now_s - self._node.contact.heard_at_s
        no_answer = f"no answer from the coordinator at {self._coordinator} for {silence_s:.0f} s"
        if plan is None:
            return MeshError(no_answer) if silence_s > self._join_timeout_s else None
        if plan.has_data:
            self.restart(now_s)
        elif min(silence_s, now_s - self._waiting_since_s) > self._node.timing.patience_s:
            return MeshError(f"no node with data can be reached, and there is {no_answer}")
        return None
