"""Where to listen, and which address to give to others."""

import ipaddress
import socket
import time

from node_agent.errors import InputError, MeshError
from node_agent.network.endpoint import Endpoint, is_loopback

_LOOKUP_RETRY_S = 0.25


def resolve(host: str) -> str | None:
    """The host's address, IPv4 if it has one. None if the name is unknown for now."""
    try:
        return str(ipaddress.ip_address(host))
    except ValueError:
        pass
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return None
    return str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])


def listening_endpoint(wanted: Endpoint, *, protected: bool) -> Endpoint:
    """`wanted` by IP address. `protected` means that there are keys, or the user waived them."""
    address = resolve(wanted.host)
    if address is None:
        raise InputError(f"cannot listen on {wanted}: the host name is unknown")
    if not protected and not is_loopback(address):
        raise InputError(
            f"listening on {address}, beyond loopback, needs --keys (see `beliefmesh keys`) "
            "or, on a network that you trust, --insecure"
        )
    return Endpoint(address, wanted.port)


def interface_towards(coordinator: Endpoint, timeout_s: float) -> str:
    """This host's address on the way to the coordinator, whose name or route may not be up yet."""
    deadline_s = time.monotonic() + timeout_s
    while True:
        cause = "its name is unknown"
        if (address := resolve(coordinator.host)) is not None:
            family = socket.AF_INET6 if ":" in address else socket.AF_INET
            try:
                with socket.socket(family, socket.SOCK_DGRAM) as probe:
                    probe.connect((address, coordinator.port))  # picks a route; sends nothing
                    return str(probe.getsockname()[0])
            except OSError as error:
                cause = error.strerror or str(error)
        if time.monotonic() >= deadline_s:
            raise MeshError(
                f"no way to the coordinator at {coordinator} in {timeout_s:g} s: {cause}"
            )
        time.sleep(_LOOKUP_RETRY_S)


def advertised_endpoint(bound: Endpoint, advertise: Endpoint | None, interface: str) -> Endpoint:
    """What neighbours are to dial, given the interface that leads to the coordinator."""
    host = interface if ipaddress.ip_address(bound.host).is_unspecified else bound.host
    chosen = (
        Endpoint(advertise.host, advertise.port or bound.port)
        if advertise
        else Endpoint(host, bound.port)
    )
    address = resolve(chosen.host) or chosen.host
    if address in ("0.0.0.0", "::") or (is_loopback(address) and not is_loopback(interface)):
        raise InputError(
            f"{chosen.host} leads to {address}, where no other host can reach this node; "
            f"set {'--advertise' if advertise else '--listen'} to an address such as {interface}"
        )
    return chosen
