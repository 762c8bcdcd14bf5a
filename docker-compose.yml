# A test network: an IWF between a simulated GSM-R network and a simulated FRMCS network.
#
#   docker compose up --build --wait
#   docker compose run --rm runner
#
# deploy/lab/iwf.toml has the same addresses. docs/reference/test-network.md tells how to put real
# equipment in the place of either simulator. The profile "cluster" is a second test network,
# with two nodes behind Kamailio; see docs/reference/cluster.md.
name: iwf-lab

# Each image is built by one service, since builds that run together cannot write the same tag.
include: [deploy/gateway/compose.yml]  # the profile "gateway"

x-service: &service
  image: gsmr-frmcs-iwf
  pull_policy: never
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes:
    - &configuration ./deploy/lab:/lab/deploy/lab:ro
    - &tables ./mapping:/lab/mapping:ro
  working_dir: /lab/deploy/lab

x-cluster: &cluster
  <<: *service
  profiles: [cluster]
  volumes: [&cluster-files "./deploy/cluster:/lab/deploy/cluster:ro", *tables]
  working_dir: /lab/deploy/cluster

x-cluster-tools: &cluster-tools
  <<: *cluster
  image: gsmr-frmcs-iwf-cluster
  working_dir: /var/lib/cluster

# After SIGTERM an IWF lets its calls end, for up to calls.drain_timeout.
x-drain: &drain 150s

x-health: &health
  interval: 15s
  timeout: 10s
  retries: 3
  start_period: 30s

services:
  iwf:
    <<: *service
    build: .
    command: [serve]
    stop_grace_period: *drain
    volumes: [*configuration, *tables, "state:/var/lib/iwf"]
    networks:
      gsmr: {ipv4_address: "${GSMR_PREFIX:-192.0.2}.10"}
      frmcs: {ipv4_address: "${FRMCS_PREFIX:-198.51.100}.10"}
    healthcheck: &ready
      <<: *health
      test:
        - CMD
        - python3
        - -c
        - from urllib.request import urlopen; urlopen("http://127.0.0.1:8080/readyz", timeout=5)

  gsmr:
    <<: *service
    command: [lab, network, gsmr]
    networks:
      gsmr: {ipv4_address: "${GSMR_PREFIX:-192.0.2}.20"}
    healthcheck:
      <<: *health
      test: [CMD, iwf, lab, ping, gsmr]

  frmcs:
    <<: *service
    command: [lab, network, frmcs]
    networks:
      frmcs: {ipv4_address: "${FRMCS_PREFIX:-198.51.100}.20"}
    healthcheck:
      <<: *health
      test: [CMD, iwf, lab, ping, frmcs]

  # Begins each scenario on one side; the simulator or the equipment on the other side answers.
  runner:
    <<: *service
    profiles: [scenarios]
    entrypoint: [sh, run-scenarios.sh]
    environment:
      GSMR_ADDRESS: &gsmr-runner "${GSMR_PREFIX:-192.0.2}.30"
      FRMCS_ADDRESS: &frmcs-runner "${FRMCS_PREFIX:-198.51.100}.30"
    networks:
      gsmr: {ipv4_address: *gsmr-runner}
      frmcs: {ipv4_address: *frmcs-runner}
    depends_on:
      iwf: {condition: service_healthy}
      gsmr: {condition: service_healthy, required: false}
      frmcs: {condition: service_healthy, required: false}

  # The cluster, with simulators of its own. deploy/cluster has the same addresses.
  kamailio:
    <<: *cluster-tools
    build: deploy/cluster
    command: [kamailio, -DD, -m, "256", -Y, /var/lib/cluster]
    volumes: ["./deploy/cluster:/etc/kamailio:ro", "kamailio:/var/lib/cluster"]
    networks:
      gsmr: {ipv4_address: "${GSMR_PREFIX:-192.0.2}.40"}
      frmcs: {ipv4_address: "${FRMCS_PREFIX:-198.51.100}.40"}
    healthcheck:
      <<: *health
      test: [CMD, kamcmd, -s, "unixs:/var/lib/cluster/kamailio_ctl", core.uptime]

  redis:
    <<: *cluster-tools
    command: [redis-server, /lab/deploy/cluster/redis.conf]
    volumes: [*cluster-files, "redis:/var/lib/cluster"]
    networks:
      store: {ipv4_address: &redis 203.0.113.50}
    healthcheck:
      <<: *health
      test: [CMD, redis-cli, -h, *redis, ping]

  node1:
    <<: *cluster
    command: [serve, --config, node1.toml]
    stop_grace_period: *drain
    volumes: [*cluster-files, *tables, "node1:/var/lib/iwf"]
    networks:
      gsmr: {ipv4_address: "${GSMR_PREFIX:-192.0.2}.41"}
      frmcs: {ipv4_address: "${FRMCS_PREFIX:-198.51.100}.41"}
      store: {ipv4_address: 203.0.113.41}
    healthcheck: *ready
    depends_on: &node-needs
      kamailio: {condition: service_healthy}
      redis: {condition: service_healthy}

  node2:
    <<: *cluster
    command: [serve, --config, node2.toml]
    stop_grace_period: *drain
    volumes: [*cluster-files, *tables, "node2:/var/lib/iwf"]
    networks:
      gsmr: {ipv4_address: "${GSMR_PREFIX:-192.0.2}.42"}
      frmcs: {ipv4_address: "${FRMCS_PREFIX:-198.51.100}.42"}
      store: {ipv4_address: 203.0.113.42}
    healthcheck: *ready
    depends_on: *node-needs

  cluster-gsmr:
    <<: *cluster
    command: [lab, network, gsmr]
    networks:
      gsmr: {ipv4_address: "${GSMR_PREFIX:-192.0.2}.50"}
    healthcheck:
      <<: *health
      test: [CMD, iwf, lab, ping, gsmr]

  cluster-frmcs:
    <<: *cluster
    command: [lab, network, frmcs]
    networks:
      frmcs: {ipv4_address: "${FRMCS_PREFIX:-198.51.100}.50"}
    healthcheck:
      <<: *health
      test: [CMD, iwf, lab, ping, frmcs]

  cluster-runner:
    <<: *cluster
    profiles: [cluster-scenarios]
    entrypoint: [sh, ../lab/run-scenarios.sh]
    volumes: [*cluster-files, *configuration, *tables]
    environment:
      GSMR_ADDRESS: &gsmr-cluster-runner "${GSMR_PREFIX:-192.0.2}.60"
      FRMCS_ADDRESS: &frmcs-cluster-runner "${FRMCS_PREFIX:-198.51.100}.60"
    networks:
      gsmr: {ipv4_address: *gsmr-cluster-runner}
      frmcs: {ipv4_address: *frmcs-cluster-runner}

networks:
  gsmr:
    internal: true
    ipam:
      config: [{subnet: "${GSMR_PREFIX:-192.0.2}.0/24"}]
  frmcs:
    internal: true
    ipam:
      config: [{subnet: "${FRMCS_PREFIX:-198.51.100}.0/24"}]
  store:
    internal: true
    ipam:
      config: [{subnet: 203.0.113.0/24}]

volumes:
  state:
  kamailio:
  redis:
  node1:
  node2:
