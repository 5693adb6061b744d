"""The exchange that docs/protocol.md tells of is one that the simulator really has."""

import re

import networkx as nx

from coordinator.simulator import Weather
from node_agent.protocol import codec, wire
from node_agent.protocol.messages import (
    SETUP_EPOCH,
    Ack,
    Dismissal,
    Hello,
    Plan,
    Pulse,
    Setup,
    Status,
    Welcome,
)
from node_agent.protocol.numbering import generation_of
from node_agent.protocol.roster import indices_in
from tests.conftest import ROOT
from tests.protocol import meshes

EVIDENCE = [[[0, -1]], [[0, -2]], [[-4, 0]]]


def in_words(frame, source, target):
    if wire.is_rounds(frame):
        (message,) = wire.decode_rounds(frame, width=2)
        return f"round      {round_in_words(message.round_id)}: {message.vector.tolist()}"
    if not source:
        message = wire.decode_from_coordinator(frame)
    elif not target:
        message = wire.decode_from_node(frame)
    else:
        message = codec.unpack(frame[8:], Setup | Pulse)
    return f"{message.tag:<10} {', '.join(fields_in_words(message))}".rstrip()


def round_in_words(round_id):
    plan_number, epoch, round_ = round_id
    of_epoch = "" if epoch == SETUP_EPOCH else f"epoch {epoch}, "
    return f"plan {generation_of(plan_number)}, {of_epoch}round {round_}"


def fields_in_words(message):
    match message:
        case Hello():
            yield f"role {message.role.value}"
        case Welcome():
            yield f"neighbours {[peer.index for peer in message.peers]}"
        case Plan():
            yield f"plan {generation_of(message.number)}"
            yield f"members {list(indices_in(message.members))}"
            yield f"method {message.method}"
        case Setup():
            yield round_in_words(message.round_id)
            yield f"largest degree {message.max_degree}"
        case Pulse():
            yield from (f"wants {round_in_words(each)}" for each in message.wants)
        case Ack():
            yield f"open epoch {message.open_epoch}"
        case Dismissal():
            yield message.kind
        case Status():
            yield f"plan {generation_of(message.plan_number)}"
            if message.plan_number and message.unheard:
                yield f"unheard {list(message.unheard)}"
            if message.leaving is not None:
                yield "leaving"
            for report in message.reports.items if message.reports else ():
                yield f"report on epoch {report.epoch} without {list(indices_in(report.excluded))}"


def run_with_a_fault():
    """Return the run, and a line for each frame that was sent in it."""
    run = meshes.Watched(meshes.inputs_for(nx.path_graph(3), EVIDENCE), Weather(delay_s=0))
    lines, carry = [], run.network.carry

    def note_and_carry(source, target, frame, arrive):
        ends = f"{source or 'C'} > {target or 'C'}"
        lines.append(f"{run.network.now_s:.2f}  {ends}  {in_words(frame, source, target)}")
        carry(source, target, frame, arrive)

    def kill_in_the_first_round(host, round_id):
        if round_id[1] != SETUP_EPOCH:
            host.kill()

    run.network.carry = note_and_carry
    run.simulation.nodes["2"].tripwires.append(kill_in_the_first_round)
    return run.run(), lines


def test_the_worked_exchange_is_taken_in_order_from_a_real_run():
    page = (ROOT / "docs/protocol.md").read_text()
    told = re.findall(r"^\d+\.\d\d  \w > \w  .*", page, re.M)
    run, sent = run_with_a_fault()
    assert len(told) > 20
    later = iter(sent)
    for line in told:
        assert line in later, "\n".join([f"the run has no line {line!r} here; it has:", *sent])
    assert [belief.excluded for belief in run.returned] == [("2",), ("2",)]
    for belief in run.returned:
        assert "[{:.3f}, {:.3f}]".format(*belief.report.posterior) in page
