"""Every message of the protocol. docs/protocol.md tells how they are used.

Any message may be lost, repeated or overtaken. So each one states how things stand, not what
has changed, and whoever misses one gets it again by asking or by waiting.

The wire knows a message by its `tag`, and a field by its place.

The three modules here hold the messages by who sends them to whom. Other code imports them from
this package. It has no `__all__`, because messages are not among the names that releases keep.
"""

from node_agent.protocol.messages.between_neighbours import EVERYONE as EVERYONE
from node_agent.protocol.messages.between_neighbours import SETUP_EPOCH as SETUP_EPOCH
from node_agent.protocol.messages.between_neighbours import Branch as Branch
from node_agent.protocol.messages.between_neighbours import NeighbourControl as NeighbourControl
from node_agent.protocol.messages.between_neighbours import Pulse as Pulse
from node_agent.protocol.messages.between_neighbours import Round as Round
from node_agent.protocol.messages.between_neighbours import RoundId as RoundId
from node_agent.protocol.messages.between_neighbours import Setup as Setup
from node_agent.protocol.messages.between_neighbours import Snapshot as Snapshot
from node_agent.protocol.messages.between_neighbours import Total as Total
from node_agent.protocol.messages.between_neighbours import Wave as Wave
from node_agent.protocol.messages.from_coordinator import NO_HORIZON as NO_HORIZON
from node_agent.protocol.messages.from_coordinator import Ack as Ack
from node_agent.protocol.messages.from_coordinator import Dismissal as Dismissal
from node_agent.protocol.messages.from_coordinator import FromCoordinator as FromCoordinator
from node_agent.protocol.messages.from_coordinator import Line as Line
from node_agent.protocol.messages.from_coordinator import Pace as Pace
from node_agent.protocol.messages.from_coordinator import Peer as Peer
from node_agent.protocol.messages.from_coordinator import Plan as Plan
from node_agent.protocol.messages.from_coordinator import PlannedLink as PlannedLink
from node_agent.protocol.messages.from_coordinator import Welcome as Welcome
from node_agent.protocol.messages.from_coordinator import WhoAreYou as WhoAreYou
from node_agent.protocol.messages.to_coordinator import Hello as Hello
from node_agent.protocol.messages.to_coordinator import Report as Report
from node_agent.protocol.messages.to_coordinator import Reports as Reports
from node_agent.protocol.messages.to_coordinator import Role as Role
from node_agent.protocol.messages.to_coordinator import Status as Status
from node_agent.protocol.messages.to_coordinator import ToCoordinator as ToCoordinator
