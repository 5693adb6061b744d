"""The nodes' evidence as the settings name it: files, or a live source."""

import logging
from collections.abc import Mapping

from coordinator.settings import Settings
from node_agent.files.priors import read_prior
from node_agent.files.sources import Source
from node_agent.files.text import blaming
from node_agent.files.walks import Extent
from node_agent.files.wanted import Wanted
from node_agent.fusion.spaces import Space
from node_agent.fusion.vectors import Vector
from node_agent.live.messages import LiveSource
from node_agent.live.sources import sources_of_likelihoods, sources_of_readings
from node_agent.live.streams import Stream
from node_agent.names import listing

log = logging.getLogger("beliefmesh")


def read_evidence(
    settings: Settings, wanted: Wanted
) -> tuple[Mapping[str, Source | LiveSource], Space | None, list[Extent]]:
    """Return the sources of the nodes that have one, hypotheses for others, and files' extents."""
    stream, scenario = settings.evidence, settings.scenario
    if not isinstance(stream, Stream):
        return settings.evidence_files.read_with_extents(wanted)
    if stream is not settings.readings:
        space, holds_logs = space_and_prior(settings)[0], stream is settings.log_likelihoods
        return (
            sources_of_likelihoods(stream, settings.field, space, wanted, holds_logs=holds_logs),
            space,
            [],
        )
    sources = sources_of_readings(stream, settings.field, scenario.sensors, scenario.space, wanted)
    if relays := [name for name in wanted.names if name not in sources]:
        log.warning("there is no sensor for %s, which will only relay", listing(relays))
    return sources, scenario.space, []


def space_and_prior(settings: Settings) -> tuple[Space | None, Vector | None]:
    space = settings.scenario.space
    if settings.prior is None:
        return space, None
    if space is not None:
        space.as_finite("--prior is for labels and grids; a Gaussian's is its mean and sigma")
    hypotheses, weights = read_prior(settings.prior)
    if space is None:
        return hypotheses, weights
    ours = "the grid's cells" if space.axes else "the scenario's"
    with blaming(f"{settings.prior}: the prior's hypotheses are not {ours}"):
        order = hypotheses.order_for(space)
    return space, weights if order is None else weights[order]
