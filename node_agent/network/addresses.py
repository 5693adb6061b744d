"""Chooses where to listen, and which address to give to others.

These functions block while they look a name up, so they are called only at the start.
"""

import contextlib
import ipaddress
import time
from dataclasses import replace

from node_agent.errors import InputError, MeshError
from node_agent.network.endpoint import Endpoint, is_loopback
from node_agent.network.lookup import addresses_within, own_address_towards

_LOOKUP_RETRY_S = 0.25
_LISTEN_LOOKUP_S = 60.0
_ADVERTISE_LOOKUP_S = 5.0


def listening_endpoint(wanted: Endpoint, *, protected: bool) -> Endpoint:
    """Return `wanted` with its host as an IP address.

    An address beyond loopback must be `protected`: there are keys, or the user has waived them.
    """
    try:
        address = addresses_within(wanted.host, _LISTEN_LOOKUP_S)[0]
    except OSError as error:
        raise InputError(f"cannot listen on {wanted}: {error}") from None
    if not protected and not is_loopback(address):
        raise InputError(
            f"listening on {address}, beyond loopback, needs --keys (see `beliefmesh keys`) "
            "or, on a network that you trust, --insecure"
        )
    return replace(wanted, host=address)


def interface_towards(coordinator: Endpoint, timeout_s: float) -> str:
    """Return this host's address on the route to the coordinator.

    This keeps trying for `timeout_s`, because the name or the route may not be up yet.
    """
    deadline_s = time.monotonic() + timeout_s
    while True:
        try:
            wait_s = max(deadline_s - time.monotonic(), _LOOKUP_RETRY_S)
            *preferred, last = addresses_within(coordinator.host, wait_s)
            for address in preferred:
                with contextlib.suppress(OSError):
                    return own_address_towards(address, coordinator.port)
            return own_address_towards(last, coordinator.port)
        except OSError as error:
            if time.monotonic() >= deadline_s:
                raise MeshError(
                    f"no way to the coordinator at {coordinator} in {timeout_s:g} s: "
                    f"{error.strerror or error}"
                ) from None
        time.sleep(_LOOKUP_RETRY_S)


def advertised_endpoint(bound: Endpoint, advertise: Endpoint | None, interface: str) -> Endpoint:
    """Return what neighbours are to dial, given the interface that leads to the coordinator."""
    if advertise:
        chosen = Endpoint(advertise.host, advertise.port or bound.port)
    elif not ipaddress.ip_address(bound.host).is_unspecified:
        chosen = Endpoint(bound.host, bound.port)
    elif ":" in interface and not bound.takes_ipv6:
        raise InputError(
            f"{bound.host} is for IPv4 alone, and this node reaches the coordinator by IPv6; "
            f"set --listen to 'tcp://*:{bound.port}', or --advertise to an IPv4 address"
        )
    else:
        chosen = Endpoint(interface, bound.port)
    try:
        address = addresses_within(chosen.host, _ADVERTISE_LOOKUP_S)[0]
    except OSError:  # The neighbours may know a name that this host does not.
        address = chosen.host
    if address in ("0.0.0.0", "::") or (is_loopback(address) and not is_loopback(interface)):
        raise InputError(
            f"{chosen.host} leads to {address}, where no other host can reach this node; "
            f"set {'--advertise' if advertise else '--listen'} to an address such as {interface}"
        )
    return chosen
