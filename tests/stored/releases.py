"""Checks that the tests of every stored release share."""

import inspect
import pkgutil

import yaml
import zmq

from tests.commands import beliefmesh


def resolve(name):
    """Find `package.name` or `package.Class.method`, even if a module has the same name."""
    owner, _, member = name.rpartition(".")
    return getattr(pkgutil.resolve_name(owner), member)


def check_arguments(function, released):
    """Check that the longest and the shortest call that a release allowed are still allowed.

    In `released`, a `*` before a name marks it as keyword-only, and a `=` after it as optional.
    """
    if not (marked := released.split()):
        return
    signature = inspect.signature(function)
    for given in marked, [each for each in marked if not each.endswith("=")]:
        by_place = [each.strip("=") for each in given if not each.startswith("*")]
        by_name = {each.strip("*="): None for each in given if each.startswith("*")}
        assert list(signature.parameters)[: len(by_place)] == by_place
        signature.bind(*by_place, **by_name)


def check_flags(command, released):
    offered = {word.strip(",") for word in beliefmesh(command, "-h").stdout.split()}
    assert set(released.split()) - offered == set()


def commands_outside_containers(project, address):
    """Give each Compose service's arguments, with the places that it would have on this host."""
    services = yaml.safe_load((project / "docker-compose.yml").read_text())["services"]
    assert callable(pkgutil.resolve_name(services.pop("prepare")["entrypoint"][-1]).main)
    commands = {}
    for name, service in services.items():
        places = {
            "/data/scenario.toml": project / "mesh" / name,
            "/out": project / "out",
            "tcp://*:7400": address,
            "tcp://coordinator:7400": address,
            "0.0.0.0:8400": "127.0.0.1:0",
        }
        commands[name] = [places.get(word, word) for word in service["command"]]
    return commands


def reply_to(hello, address, then=()):
    """Send a stored Hello to a coordinator, and after its reply any further frames."""
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, 120_000
        socket.connect(address)
        socket.send(hello)
        reply = socket.recv()
        for frame in then:
            socket.send(frame)
    return reply


def protocol_of(frame):
    """Read the version with which a control frame of any protocol begins."""
    assert frame[:4] == b"BMCT"
    return int.from_bytes(frame[4:8], "little")
