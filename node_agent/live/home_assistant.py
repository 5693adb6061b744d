"""The retained messages by which Home Assistant discovers an estimate, and makes entities of it."""

import hashlib
import json

from node_agent.fusion.spaces import Space

_METRES = {
    "unit_of_measurement": "m",
    "state_class": "measurement",
    "suggested_display_precision": 2,
}


def discovery_messages(topic: str, space: Space) -> dict[str, str]:
    """Return one message for each entity, keyed by the topic on which to publish it.

    Home Assistant evaluates templates, and allows few characters in an id. So the user's `topic`
    appears only in plain fields, and the ids use a hash of it.
    """
    identity = f"beliefmesh_{hashlib.sha256(topic.encode()).hexdigest()[:12]}"
    entities: dict[str, tuple[str, dict[str, object]]] = {
        "estimate": ("value_json.top[0].hypothesis", {})
    }
    if axes := "xyz"[: space.axes]:
        entities = {axis: (f"value_json.top[0].{axis}", dict(_METRES)) for axis in axes}
        entities["radius"] = "value_json.radius", dict(_METRES)
    elif space.has_labels:
        percent = "(100 * value_json.top[0].probability) | round(1)"
        entities["probability"] = (
            percent,
            {"unit_of_measurement": "%", "state_class": "measurement"},
        )
    entities["heard"] = (
        "value_json.heard",
        {"state_class": "measurement", "entity_category": "diagnostic"},
    )
    return {
        f"homeassistant/sensor/{identity}_{key}/config": json.dumps(
            {
                "name": key.capitalize(),
                "unique_id": f"{identity}_{key}",
                "state_topic": topic,
                "value_template": f"{{{{ {value} if value_json.top else None }}}}",
                "availability_topic": f"{topic}/status",
                "device": {"identifiers": [identity], "name": topic, "manufacturer": "beliefmesh"},
                **more,
            }
        )
        for key, (value, more) in entities.items()
    }
