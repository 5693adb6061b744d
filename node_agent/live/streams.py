"""Where live messages come from, or go to, as users write it: `-`, or an MQTT address."""

import re
from dataclasses import dataclass
from urllib.parse import unquote

from node_agent.errors import InputError

PASSWORD_VARIABLE = "BELIEFMESH_MQTT_PASSWORD"
NODE = "{node}"
_FORM = "mqtt://[USER@]HOST[:PORT]/TOPIC"
_ADDRESS = re.compile(
    r"mqtt(?P<tls>s?)://(?:(?P<user>[^/:]+)@)?(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<host>[\w.-]{1,253}))"
    r"(?::(?P<port>[0-9]{1,5}))?/(?P<topic>[^\0-\x1f\x7f-\x9f\ud800-\udfff]{1,4000})",
    re.IGNORECASE,
)
_HAS_PASSWORD = re.compile(r"[^/]*//[^/:]*:(?![0-9]*/).*@")
_FILTER = re.compile(r"(([^/+#]*|\+)/)*([^/+#]*|\+|#)")


@dataclass(frozen=True)
class Stream:
    """This is a topic at an MQTT broker, or standard input if `host` is empty."""

    text: str
    host: str = ""
    port: int = 0
    user: str | None = None
    has_tls: bool = False
    topic: str = ""

    @staticmethod
    def is_meant_by(text: str) -> bool:
        """Whether an option's value names a stream, and not a file."""
        return text == "-" or text.lower().startswith(("mqtt:", "mqtts:"))

    @classmethod
    def parse(cls, text: str, option: str) -> "Stream":
        """Parse the value of `option`. No error quotes the text, since it may hold a password."""
        if text == "-":
            return cls(text)
        if _HAS_PASSWORD.match(text):
            raise InputError(f"{option} must hold no password; put that in {PASSWORD_VARIABLE}")
        match = _ADDRESS.fullmatch(text)
        port = int(match["port"] or (8883 if match["tls"] else 1883)) if match else 0
        if match is None or not 0 < port < 65536:
            raise InputError(f"{option} must look like {_FORM}, or the same with mqtts")
        if not _FILTER.fullmatch(match["topic"]):
            raise InputError(
                f"in the topic of {option}, + must stand for a whole level, and # for the last"
            )
        user = match["user"] and unquote(match["user"])
        return cls(
            text, match["ipv6"] or match["host"], port, user, bool(match["tls"]), match["topic"]
        )

    def __str__(self) -> str:
        return self.text

    def topic_for(self, name: str) -> str:
        """Return the topic with a node's name in place of `{node}`."""
        if NODE in self.topic and re.search("[+#]", name):
            raise InputError(
                f"node {name!r} cannot stand in an MQTT topic, where + and # are wildcards"
            )
        return self.topic.replace(NODE, name)
