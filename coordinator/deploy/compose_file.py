"""The text of docker-compose.yml, in the subset that docker-compose 1.29 and Compose v2 share."""

import math
from collections.abc import Sequence

import yaml

from coordinator.deploy import image, prepare
from coordinator.network.keys import COORDINATOR
from coordinator.supervision.terms import RunRequest

HEADER = "# Written by `beliefmesh compose`"
MESH_FOLDER = "mesh"
MESH_FOLDER_IN_SOURCE_TREE = "docker/mesh"
KEYS_FOLDER = "keys"
SCENARIO_FILE = "scenario.toml"
VERIFY = "verify"

_PORT = 7400
_SCENARIO = f"/data/{SCENARIO_FILE}"

_FILE = """\
{header}, which replaces this file and {mesh}/ when it is run again.
#
#   docker compose up                runs the mesh, prints the result and writes out/
#   docker compose run --rm verify   the same for scripts: its exit status is the verdict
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
    volumes:
{coordinator_volumes}
    depends_on:
      prepare: {{condition: service_completed_successfully}}

{nodes}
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

networks:
  default:
    internal: true
"""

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


def compose_file(request: RunRequest, context: str, mesh: str) -> str:
    """`context` is what the image is built from, and `mesh` holds the services' folders."""
    nodes = {node_service(index): name for index, name in enumerate(request.names)}
    keyed = [COORDINATOR, *nodes] if request.settings.keys else []
    security = ["--keys", "/keys"] if keyed else ["--insecure"]

    def volumes(service: str, *others: str) -> str:
        keys = [f"{service}-keys:/keys:ro"] if keyed and service != VERIFY else []
        return _items([f"./{mesh}/{service}:/data:ro", *keys, *others])

    def node(service: str, name: str) -> str:
        options = ["--coordinator", f"tcp://{COORDINATOR}:{_PORT}", "--scenario", _SCENARIO]
        command = _command("node", *options, *security, "--", name)
        return _NODE.format(service=service, command=command, volumes=volumes(service))

    prepared = [f"./docker-compose.yml:{prepare.PROJECT_FILE}:ro", f"./out:{prepare.OUT}"]
    if keyed:
        prepared.append(f"./{mesh}/{KEYS_FOLDER}:{prepare.HOST_KEYS}:ro")
        prepared += [f"{service}-keys:{prepare.KEY_VOLUMES}/{service}" for service in keyed]
    text = _FILE.format(
        header=HEADER,
        mesh=mesh,
        image=image.tag(),
        agent=prepare.AGENT_ID,
        context=context,
        prepare=prepare.__name__,
        prepare_volumes=_items(prepared),
        coordinate=_command(
            "coordinate", _SCENARIO, "--listen", f"tcp://*:{_PORT}", "--out", "/out", *security
        ),
        coordinator_volumes=volumes(COORDINATOR, "./out:/out"),
        nodes="\n".join(node(service, name) for service, name in nodes.items()),
        verify=_command("verify", _SCENARIO, "--out", "/out"),
        verify_volumes=volumes(VERIFY, "./out:/out:ro"),
        started_nodes="\n".join(f"      {each}: {{condition: service_started}}" for each in nodes),
    )
    if keyed:
        text += "\nvolumes:\n" + "".join(f"  {service}-keys: {{}}\n" for service in keyed)
    return text


def _items(lines: Sequence[str]) -> str:
    return "\n".join(f"      - {line}" for line in lines)


def _command(*words: str) -> str:
    """Every word in quotes and with `$` doubled, so that a name stays the text that it is."""
    escaped = [word.replace("$", "$$") for word in words]
    return yaml.safe_dump(
        escaped, default_style='"', default_flow_style=True, allow_unicode=True, width=math.inf
    ).strip()
