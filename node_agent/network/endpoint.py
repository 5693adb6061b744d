"""An address as users write it."""

import ipaddress
import re
from dataclasses import dataclass

from node_agent.errors import InputError

_ENDPOINT = re.compile(r"(?:tcp://)?(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+|\*))(?::(\d{1,5}|\*))?")


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int = 0
    """0 stands for any free port."""
    is_star: bool = False
    """Whether the host was `*`, for every interface by IPv4 and IPv6. `host` is then 0.0.0.0."""

    @classmethod
    def parse(cls, text: str, option: str, *, needs_port: bool = False) -> "Endpoint":
        match = _ENDPOINT.fullmatch(str(text).strip())
        port = int(match[3]) if match and match[3] not in (None, "*") else 0
        is_bare_port = bool(match and match[2] and match[2].isdecimal())
        if (
            not match
            or is_bare_port
            or port > 65535
            or (needs_port and (not port or match[2] == "*"))
        ):
            raise InputError(f"{option} must look like tcp://HOST:PORT, not {text!r}")
        host = match[1] or match[2]
        return cls("0.0.0.0" if host == "*" else host, port, is_star=host == "*")

    @classmethod
    def of_page(cls, text: str) -> "Endpoint":
        """Parse the `[HOST:]PORT` on which the live page is to be served."""
        address = text if ":" in text.lstrip(":") else f"127.0.0.1:{text.lstrip(':')}"
        try:
            return cls.parse(address, "")
        except InputError:
            raise InputError(f"--serve must look like PORT or HOST:PORT, not {text!r}") from None

    @property
    def takes_ipv6(self) -> bool:
        return self.is_star or ":" in self.host

    def __str__(self) -> str:
        return (
            f"tcp://[{self.host}]:{self.port}"
            if ":" in self.host
            else f"tcp://{self.host}:{self.port}"
        )


def is_address(host: str) -> bool:
    """Whether the host is given by its IP address, and not by a name."""
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def is_loopback(host: str) -> bool:
    return ipaddress.ip_address(host).is_loopback if is_address(host) else host == "localhost"
