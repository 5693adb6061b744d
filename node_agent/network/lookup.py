"""Turns host names into addresses, in threads that nobody has to wait for.

A silent name server blocks a lookup for many seconds, and nothing can interrupt it.
"""

import contextlib
import ipaddress
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from node_agent.network.endpoint import Endpoint, is_address

Answer = TypeVar("Answer")

# Every address gets a short try first, so that a dead one costs little.
_KNOCK_WAITS_S = (0.25, 3.0)


def in_background(look_up: Callable[[], Answer]) -> Future[Answer]:
    """Start a lookup in a daemon thread. An executor's threads would hold up the exit."""
    answer: Future[Answer] = Future()

    def run() -> None:
        try:
            answer.set_result(look_up())
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=run, name="beliefmesh-lookup", daemon=True).start()
    return answer


def addresses_within(host: str, timeout_s: float) -> list[str]:
    """Wait for the host's addresses, and return them with IPv4 first, or raise `OSError`."""
    if is_address(host):
        return [str(ipaddress.ip_address(host))]
    answer = in_background(lambda: _addresses_of(host))
    try:
        return answer.result(min(timeout_s, threading.TIMEOUT_MAX))
    except TimeoutError:
        raise OSError("the name server does not answer") from None


def address_to_dial(endpoint: Endpoint, previous: str | None) -> str:
    """Return the first of a name's addresses that takes a connection. This blocks.

    The search begins after the `previous` one, so that each gets its turn. If none answers, it is
    the previous one again, or else the first with a route.
    """
    found = _addresses_of(endpoint.host)
    found = [address for address in found if _has_route(address, endpoint.port)] or found
    if len(found) > 1:
        first = found.index(previous) + 1 if previous in found else 0
        for wait_s in _KNOCK_WAITS_S:
            for address in found[first:] + found[:first]:
                with contextlib.suppress(OSError):
                    socket.create_connection((address, endpoint.port), wait_s).close()
                    return address
    return previous if previous in found else found[0]


def own_address_towards(address: str, port: int) -> str:
    """Return this host's address on the route to another, or raise `OSError` if there is none."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect((address, port))  # This picks a route, and sends nothing.
        return str(probe.getsockname()[0])


def _has_route(address: str, port: int) -> bool:
    try:
        own_address_towards(address, port)
    except OSError:
        return False
    return True


def _addresses_of(name: str) -> list[str]:
    try:
        found = socket.getaddrinfo(name, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        is_silence = getattr(error, "errno", None) == socket.EAI_AGAIN
        cause = "the name server does not answer" if is_silence else "the host name is unknown"
        raise OSError(cause) from None
    addresses = dict.fromkeys(str(entry[4][0]) for entry in found)
    return sorted(addresses, key=lambda address: ":" in address)
