"""The retained messages by which Home Assistant discovers an estimate, and makes entities of it."""

import hashlib
import json

from node_agent.fusion.run import Run

_METRES = {
    "unit_of_measurement": "m",
    "state_class": "measurement",
    "suggested_display_precision": 2,
}
_Entity = tuple[str, dict[str, object]]
"""This is the expression that gives an entity's state, and the rest of its configuration."""


def discovery_messages(topic: str, run: Run) -> dict[str, str]:
    """Return one message for each entity, keyed by the topic on which to publish it.

    Home Assistant evaluates templates, and allows few characters in an id. So the user's `topic`
    appears only in plain fields, and the ids use a hash of it.
    """
    identity = f"beliefmesh_{hashlib.sha256(topic.encode()).hexdigest()[:12]}"
    return {
        f"homeassistant/sensor/{identity}_{key}/config": json.dumps(
            {
                "name": key.capitalize(),
                "unique_id": f"{identity}_{key}",
                "state_topic": topic,
                "value_template": f"{{{{ {value} }}}}",
                "availability_topic": f"{topic}/status",
                "device": {"identifiers": [identity], "name": topic, "manufacturer": "beliefmesh"},
                **more,
            }
        )
        for key, (value, more) in _entities(run).items()
    }


def _entities(run: Run) -> dict[str, _Entity]:
    """List the entities. Those of the answer have no value unless the target is present."""
    entities: dict[str, _Entity] = {}
    has_answer = "value_json.top"
    if run.has_sensors:
        entities["presence"] = "value_json.presence", {}
        has_answer += " and value_json.presence == 'present'"
    for key, (value, more) in _answer_entities(run).items():
        entities[key] = f"{value} if {has_answer} else None", more
    entities["heard"] = (
        "value_json.heard if value_json.top else None",
        {"state_class": "measurement", "entity_category": "diagnostic"},
    )
    return entities


def _answer_entities(run: Run) -> dict[str, _Entity]:
    entities: dict[str, _Entity] = {}
    if axes := "xyz"[: run.space.axes]:
        entities = {axis: (f"value_json.top[0].{axis}", dict(_METRES)) for axis in axes}
        entities["radius"] = "value_json.radius", dict(_METRES)
        return entities
    entities["estimate"] = "value_json.top[0].hypothesis", {}
    if run.space.has_labels:
        # The state must be a number, so it stops at 99.9 where a page would say ">99.9%".
        percent = "[(100 * value_json.top[0].probability) | round(1), 99.9] | min"
        entities["probability"] = (
            percent,
            {"unit_of_measurement": "%", "state_class": "measurement"},
        )
    return entities
