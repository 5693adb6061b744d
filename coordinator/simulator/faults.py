"""`--kill NAME@ROUND` and `--cut A,B@ROUND`."""

from collections.abc import Iterable
from dataclasses import dataclass

import networkx as nx

from node_agent.errors import InputError
from node_agent.names import clean_name, suggestion


@dataclass(frozen=True)
class Fault:
    """One node to kill, or the two ends of a link to cut, when one of them enters the round."""

    nodes: tuple[str, ...]
    round: int

    def __str__(self) -> str:
        return f"--{'kill' if len(self.nodes) == 1 else 'cut'} {','.join(self.nodes)}@{self.round}"


def parse_faults(kills: Iterable[str], cuts: Iterable[str], graph: nx.Graph) -> list[Fault]:
    faults = []
    for text in kills:
        name, round_ = _split(text, "--kill", "NAME@ROUND")
        if name not in graph:
            raise InputError(f"--kill {text}: there is no node {name!r}{suggestion(name, graph)}")
        faults.append(Fault((name,), round_))
    for text in cuts:
        ends, round_ = _split(text, "--cut", "A,B@ROUND")
        # A name may itself hold a comma.
        pairs = ((ends[:i].strip(), ends[i + 1 :].strip()) for i, c in enumerate(ends) if c == ",")
        if (link := next((pair for pair in pairs if graph.has_edge(*pair)), None)) is None:
            raise InputError(f"--cut {text}: there is no link {ends!r} in the topology")
        faults.append(Fault(link, round_))
    return faults


def _split(text: str, flag: str, form: str) -> tuple[str, int]:
    subject, _, round_ = text.rpartition("@")
    if not (subject.strip() and round_.strip().isdecimal() and len(round_) < 20):
        raise InputError(f"{flag} must look like {form}, not {text!r}")
    return clean_name(subject), int(round_)
