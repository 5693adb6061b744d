# Written by `beliefmesh compose`, which replaces this file and mesh/ when it is run again.
#
#   docker compose up --detach       starts the mesh, which keeps its history in out/
#   docker compose stop              ends it, and writes the report
#   docker compose down --volumes    cleans up

x-agent: &agent
  image: beliefmesh:0.2.0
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
  restart: unless-stopped
  environment:
    BELIEFMESH_MQTT_PASSWORD:
  extra_hosts: ["host.docker.internal:host-gateway"]
  logging: {driver: json-file, options: {max-size: 10m, max-file: "2"}}

services:
  # Builds the image for all, and hands the agents what they could not open otherwise.
  prepare:
    <<: *agent
    build:
      context: ./image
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
    command: ["coordinate", "/data/scenario.toml", "--listen", "tcp://*:7400", "--out", "/out", "--insecure", "--resume", "--serve", "0.0.0.0:8400"]
    environment:
      BELIEFMESH_OUT_SHOWN_AS: out
    restart: unless-stopped
    stop_grace_period: 1m
    extra_hosts: ["host.docker.internal:host-gateway"]
    logging: {driver: json-file, options: {max-size: 10m, max-file: "2"}}
    ports: ["127.0.0.1:8400:8400"]
    volumes:
      - ./mesh/coordinator:/data:ro,z
      - ./out:/out:rw,z
    depends_on:
      prepare: {condition: service_completed_successfully}

  node-0:
    <<: *node
    hostname: node-0
    command: ["node", "--coordinator", "tcp://coordinator:7400", "--scenario", "/data/scenario.toml", "--insecure", "--", "door"]
    volumes:
      - ./mesh/node-0:/data:ro,z

  node-1:
    <<: *node
    hostname: node-1
    command: ["node", "--coordinator", "tcp://coordinator:7400", "--scenario", "/data/scenario.toml", "--insecure", "--", "desk"]
    volumes:
      - ./mesh/node-1:/data:ro,z

  node-2:
    <<: *node
    hostname: node-2
    command: ["node", "--coordinator", "tcp://coordinator:7400", "--scenario", "/data/scenario.toml", "--insecure", "--", "motion"]
    volumes:
      - ./mesh/node-2:/data:ro,z

networks:
  default:
    internal: false
