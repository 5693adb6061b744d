# Written by `beliefmesh compose`, which replaces this file and docker/mesh/ when it is run again.
#
#   docker compose up                runs the mesh, prints the result and writes out/
#   docker compose run --rm verify   the same for scripts: its exit status is the verdict
#   docker compose down --volumes    cleans up

x-agent: &agent
  image: beliefmesh:0.3.0
  pull_policy: never
  user: "10001:10001"
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-node: &node
  <<: *agent
  depends_on:
    coordinator: {condition: service_started}

services:
  # Builds the image for all, and hands the agents what they could not open otherwise.
  prepare:
    <<: *agent
    build:
      context: .
      args: [BELIEFMESH_BASE]
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER, FSETID]
    network_mode: none
    entrypoint: [python3, -m, coordinator.deploy.prepare]
    volumes:
      - ./docker-compose.yml:/project/docker-compose.yml:ro,z
      - ./out:/out:rw,z

  coordinator:
    <<: *agent
    # The umask lets the host's user, who is in the group of out/, replace the results.
    entrypoint: [sh, -c, 'umask 002 && exec beliefmesh "$$@"', sh]
    command: ["coordinate", "/data/scenario.toml", "--listen", "tcp://*:7400", "--out", "/out", "--insecure"]
    environment:
      BELIEFMESH_OUT_SHOWN_AS: out
    volumes:
      - ./docker/mesh/coordinator:/data:ro,z
      - ./out:/out:rw,z
    depends_on:
      prepare: {condition: service_completed_successfully}

  node-0:
    <<: *node
    hostname: node-0
    command: ["node", "--coordinator", "tcp://coordinator:7400", "--scenario", "/data/scenario.toml", "--insecure", "--", "kitchen"]
    volumes:
      - ./docker/mesh/node-0:/data:ro,z

  node-1:
    <<: *node
    hostname: node-1
    command: ["node", "--coordinator", "tcp://coordinator:7400", "--scenario", "/data/scenario.toml", "--insecure", "--", "dining"]
    volumes:
      - ./docker/mesh/node-1:/data:ro,z

  node-2:
    <<: *node
    hostname: node-2
    command: ["node", "--coordinator", "tcp://coordinator:7400", "--scenario", "/data/scenario.toml", "--insecure", "--", "hall"]
    volumes:
      - ./docker/mesh/node-2:/data:ro,z

  node-3:
    <<: *node
    hostname: node-3
    command: ["node", "--coordinator", "tcp://coordinator:7400", "--scenario", "/data/scenario.toml", "--insecure", "--", "garage"]
    volumes:
      - ./docker/mesh/node-3:/data:ro,z

  node-4:
    <<: *node
    hostname: node-4
    command: ["node", "--coordinator", "tcp://coordinator:7400", "--scenario", "/data/scenario.toml", "--insecure", "--", "lounge"]
    volumes:
      - ./docker/mesh/node-4:/data:ro,z

  node-5:
    <<: *node
    hostname: node-5
    command: ["node", "--coordinator", "tcp://coordinator:7400", "--scenario", "/data/scenario.toml", "--insecure", "--", "study"]
    volumes:
      - ./docker/mesh/node-5:/data:ro,z

  node-6:
    <<: *node
    hostname: node-6
    command: ["node", "--coordinator", "tcp://coordinator:7400", "--scenario", "/data/scenario.toml", "--insecure", "--", "stairs"]
    volumes:
      - ./docker/mesh/node-6:/data:ro,z

  node-7:
    <<: *node
    hostname: node-7
    command: ["node", "--coordinator", "tcp://coordinator:7400", "--scenario", "/data/scenario.toml", "--insecure", "--", "bedroom"]
    volumes:
      - ./docker/mesh/node-7:/data:ro,z

  node-8:
    <<: *node
    hostname: node-8
    command: ["node", "--coordinator", "tcp://coordinator:7400", "--scenario", "/data/scenario.toml", "--insecure", "--", "bathroom"]
    volumes:
      - ./docker/mesh/node-8:/data:ro,z

  # The only service that sees all the data. It has no network, and starts when the run is over.
  verify:
    <<: *agent
    command: ["verify", "/data/scenario.toml", "--out", "/out"]
    network_mode: none
    volumes:
      - ./docker/mesh/verify:/data:ro,z
      - ./out:/out:ro,z
    depends_on:
      coordinator: {condition: service_completed_successfully}
      node-0: {condition: service_started}
      node-1: {condition: service_started}
      node-2: {condition: service_started}
      node-3: {condition: service_started}
      node-4: {condition: service_started}
      node-5: {condition: service_started}
      node-6: {condition: service_started}
      node-7: {condition: service_started}
      node-8: {condition: service_started}

networks:
  default:
    internal: true
