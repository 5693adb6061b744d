"""The text of docker-compose.yml, in the subset that docker-compose 1.29 and Compose v2 share."""

import math
from collections.abc import Sequence

import yaml

from coordinator.deploy import image, prepare
from coordinator.inputs.scenario_writer import SCENARIO_FILE
from coordinator.network.keys import COORDINATOR
from coordinator.settings import Settings
from coordinator.supervision.request import RunRequest
from node_agent.live.streams import PASSWORD_VARIABLE
from node_agent.network.endpoint import Endpoint

HEADER = "# Written by `beliefmesh compose`"
MESH_FOLDER = "mesh"
MESH_FOLDER_IN_SOURCE_TREE = "docker/mesh"
KEYS_FOLDER = "keys"
VERIFY = "verify"

_PORT, _PAGE_PORT = 7400, 8400
_SCENARIO = f"/data/{SCENARIO_FILE}"

_REACHING_OUT = (
    'extra_hosts: ["host.docker.internal:host-gateway"]',
    'logging: {driver: json-file, options: {max-size: 10m, max-file: "2"}}',
)

_FILE = """\
{header}, which replaces this file and {mesh}/ when it is run again.
#
{usage}
#   docker compose down --volumes    cleans up

x-agent: &agent
  image: {image}
  pull_policy: never
  user: "{agent}:{agent}"
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-node: &node
  <<: *agent
  depends_on:
    coordinator: {{condition: service_started}}
{of_every_node}
services:
  # Builds the image for all, and hands the agents what they could not open otherwise.
  prepare:
    <<: *agent
    build:
      context: {context}
      args: [BELIEFMESH_BASE]
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER, FSETID]
    network_mode: none
    entrypoint: [python3, -m, {prepare}]
    volumes:
{prepare_volumes}

  coordinator:
    <<: *agent
    # The umask lets the host's user, who is in the group of out/, replace the results.
    entrypoint: [sh, -c, 'umask 002 && exec beliefmesh "$$@"', sh]
    command: {coordinate}
    environment:
      BELIEFMESH_OUT_SHOWN_AS: out
{of_the_coordinator}\
    volumes:
{coordinator_volumes}
    depends_on:
      prepare: {{condition: service_completed_successfully}}

{nodes}{verify}
networks:
  default:
    internal: {is_internal}
"""

_VERIFY = """
  # The only service that sees all the data. It has no network, and starts when the run is over.
  verify:
    <<: *agent
    command: {verify}
    network_mode: none
    volumes:
{verify_volumes}
    depends_on:
      coordinator: {{condition: service_completed_successfully}}
{started_nodes}
"""

_USAGE = """\
#   docker compose up                runs the mesh, prints the result and writes out/
#   docker compose run --rm verify   the same for scripts: its exit status is the verdict"""
_LIVE_USAGE = """\
#   docker compose up --detach       starts the mesh, which keeps its history in out/
#   docker compose stop              ends it, and writes the report"""

_NODE = """\
  {service}:
    <<: *node
    hostname: {service}
    command: {command}
    volumes:
{volumes}
"""


def node_service(index: int) -> str:
    """A user's name need not be a valid host name, so services are numbered."""
    return f"node-{index}"


def page_port(settings: Settings) -> int:
    """On the host's loopback."""
    return Endpoint.of_page(settings.serve).port if settings.serve else _PAGE_PORT


def compose_file(request: RunRequest, context: str, mesh: str) -> str:
    """`context` is what the image is built from, and `mesh` holds the services' folders."""
    nodes = {node_service(index): name for index, name in enumerate(request.names)}
    keyed = [COORDINATOR, *nodes] if request.settings.keys else []
    security = ["--keys", "/keys"] if keyed else ["--insecure"]
    settings = request.settings
    coordinate = [
        "coordinate",
        _SCENARIO,
        "--listen",
        f"tcp://*:{_PORT}",
        "--out",
        "/out",
        *security,
    ]
    of_every_node, of_the_coordinator = list[str](), list[str]()
    # Compose takes a variable that has no value here from the shell, or from a file .env.
    if settings.publish:
        of_the_coordinator.append(f"  {PASSWORD_VARIABLE}:")
    if settings.is_live:
        restart = f"restart: {'on-failure' if settings.duration else 'unless-stopped'}"
        of_every_node += [restart, "environment:", f"  {PASSWORD_VARIABLE}:", *_REACHING_OUT]
        of_the_coordinator += [restart, "stop_grace_period: 1m"]
        coordinate.append("--resume")
    if settings.publish or settings.is_live:
        of_the_coordinator += _REACHING_OUT
    if settings.is_live or settings.serve:
        coordinate += ["--serve", f"0.0.0.0:{_PAGE_PORT}"]
        if keyed:
            coordinate.append("--insecure")
        of_the_coordinator.append(f'ports: ["127.0.0.1:{page_port(settings)}:{_PAGE_PORT}"]')

    def volumes(service: str, *others: str) -> str:
        keys = [f"{service}-keys:/keys:ro"] if keyed and service != VERIFY else []
        return _items([_bind(f"{mesh}/{service}", "/data"), *keys, *others])

    def node(service: str, name: str) -> str:
        options = ["--coordinator", f"tcp://{COORDINATOR}:{_PORT}", "--scenario", _SCENARIO]
        command = _command("node", *options, *security, "--", name)
        return _NODE.format(service=service, command=command, volumes=volumes(service))

    prepared = [_bind("docker-compose.yml", prepare.PROJECT_FILE), _bind("out", prepare.OUT, "rw")]
    if keyed:
        prepared.append(_bind(f"{mesh}/{KEYS_FOLDER}", prepare.HOST_KEYS))
        prepared += [f"{service}-keys:{prepare.KEY_VOLUMES}/{service}" for service in keyed]
    verify = _VERIFY.format(
        verify=_command("verify", _SCENARIO, "--out", "/out"),
        verify_volumes=volumes(VERIFY, _bind("out", "/out")),
        started_nodes="\n".join(f"      {each}: {{condition: service_started}}" for each in nodes),
    )
    text = _FILE.format(
        header=HEADER,
        mesh=mesh,
        image=image.tag(),
        agent=prepare.AGENT_ID,
        context=context,
        prepare=prepare.__name__,
        prepare_volumes=_items(prepared),
        usage=_LIVE_USAGE if settings.is_live else _USAGE,
        of_every_node="".join(f"  {line}\n" for line in of_every_node),
        of_the_coordinator="".join(f"    {line}\n" for line in of_the_coordinator),
        is_internal="false" if of_the_coordinator else "true",
        coordinate=_command(*coordinate),
        coordinator_volumes=volumes(COORDINATOR, _bind("out", "/out", "rw")),
        nodes="\n".join(node(service, name) for service, name in nodes.items()),
        verify="" if settings.is_live else verify,
    )
    if keyed:
        text += "\nvolumes:\n" + "".join(f"  {service}-keys: {{}}\n" for service in keyed)
    return text


def _bind(source: str, target: str, mode: str = "ro") -> str:
    """Mounts a path of the project. `z` labels it for SELinux, which would deny access."""
    return f"./{source}:{target}:{mode},z"


def _items(lines: Sequence[str]) -> str:
    return "\n".join(f"      - {line}" for line in lines)


def _command(*words: str) -> str:
    """Every word in quotes and with `$` doubled, so that a name stays the text that it is."""
    escaped = [word.replace("$", "$$") for word in words]
    return yaml.safe_dump(
        escaped, default_style='"', default_flow_style=True, allow_unicode=True, width=math.inf
    ).strip()
