"""Reports of runs that are simulated, or made up where a real one would take minutes."""

import html
import re

import numpy as np

from coordinator.inputs.loading import load_inputs
from coordinator.inputs.scenario import gather_settings
from coordinator.results import RunRecorder
from coordinator.session import open_record
from coordinator.simulator import Weather, parse_faults, simulate
from coordinator.supervision.news import Closed, ClosedEpoch, Part, Started
from coordinator.supervision.request import AgreedRun
from node_agent.fusion.run import Run
from node_agent.fusion.spaces import space_of
from node_agent.protocol.messages import Report

CONTRADICTORY, UNREPORTED = "contradictory", "unreported"


def simulated(out, scenario=None, kills=(), command="", **flags):
    inputs = load_inputs(gather_settings(scenario, out=out, **flags))
    with open_record(inputs, command) as record:
        simulate(inputs, record, Weather(0.0, 0.001, 0), parse_faults(kills, [], inputs.graph))
    return out / "report.html"


def made_up(out, hypotheses, posteriors, scenario=None, *, ending=RunRecorder.finish, **flags):
    """As `coordinate` would record these posteriors, knowing nothing of the evidence."""
    settings = gather_settings(scenario, out=out, **{"topology": "ring:5"} | flags)
    has_evidence = settings.evidence_files.path is not None and settings.verify
    with open_record(load_inputs(settings, with_evidence=has_evidence)) as record:
        record.take(Started(AgreedRun(1, Run(space_of(hypotheses)), None)))
        rounds = settings.rounds or record.inputs.request.tuned.rounds_for(1e-11)
        for epoch, posterior in enumerate(posteriors):
            belief = None if isinstance(posterior, str) else np.asarray(posterior, float)
            report = Report(
                epoch,
                (1 << len(record.names)) - 1,
                0,
                0,
                belief is None,
                1e-10,
                5.0,
                rounds,
                1,
                1,
                0.1,
                None,
                belief,
            )
            record.take(
                Closed(
                    [ClosedEpoch(epoch, [] if posterior is UNREPORTED else [Part({0: report})])], 0
                )
            )
        ending(record, None)
    return out / "report.html"


def table(path, labels, epochs):
    """`epochs` holds a dict of each node's log-likelihoods."""

    def line(cells):
        return ",".join('"{}"'.format(str(cell).replace('"', '""')) for cell in cells) + "\n"

    rows = [[e, node, *row] for e, heard in enumerate(epochs) for node, row in heard.items()]
    path.write_text("".join(map(line, [["epoch", "node", *labels], *rows])), "utf-8")
    return path


def words(report):
    """What the page says when it opens."""
    page = re.sub(r"<(head|template|script)>.*?</\1>", "", report.read_text("utf-8"), flags=re.S)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", re.sub("</?bdi>", "", page))).split())


def steps(report):
    """The epoch and status of each step of the slider."""
    pattern = r'<template>.*?<h3>Epoch (\d+) <span class="badge (\w+)"'
    return [(int(e), status) for e, status in re.findall(pattern, report.read_text("utf-8"))]
