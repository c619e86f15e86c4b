# A name server, the simulated iCub and the node: docker compose -f docker/compose.yaml up --build
# All three share the name server's loopback, so nothing leaves it. For a real robot, see docs/running.md.
services:
  yarpserver:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: wbd-node
    init: true
    command: ["yarpserver"]
  simulator:
    image: wbd-node
    pull_policy: never
    network_mode: service:yarpserver
    depends_on: [yarpserver]
    command: ["sim", "--scenario", "touch"]
  node:
    image: wbd-node
    pull_policy: never
    network_mode: service:yarpserver
    depends_on: [yarpserver]
    command: ["run", "--autoconnect"]
