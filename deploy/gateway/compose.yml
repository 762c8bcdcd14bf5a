# The bench of `iwf gateway demo`, with the same addresses, in containers:
#
#   docker compose --profile gateway up --build --wait gateway-train gateway-rbc
#
# docs/guides/gateway.md goes on from there. The first start writes the configurations and the
# certificates to a volume.

x-host: &host
  profiles: [gateway]
  build: {context: ../.., dockerfile: deploy/gateway/Dockerfile}
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["gateway-bench:/bench:ro"]

x-gateway: &gateway
  <<: *host
  cap_add: [NET_ADMIN]
  devices: [/dev/net/tun]
  sysctls: {net.ipv4.ip_forward: 1, net.ipv6.conf.all.forwarding: 1}
  depends_on: {gateway-domain: {condition: service_healthy}}

x-health: &health {interval: 2s, timeout: 5s, retries: 30}

services:
  gateway-files:
    <<: *host
    command: [sh, -c, "test -e domain.toml || iwf gateway init --bench ."]
    volumes: ["gateway-bench:/bench"]
    network_mode: none

  gateway-domain:
    <<: *host
    command: [iwf, gateway, domain, --config, domain.toml]
    depends_on: {gateway-files: {condition: service_completed_successfully}}
    networks:
      gateway-core: {ipv4_address: 10.71.2.10}
    healthcheck: {<<: *health, test: [CMD, curl, -fsS, "http://127.0.0.1:8083/status"]}

  gateway-onboard:
    <<: *gateway
    command: [iwf, gateway, onboard, --config, onboard.toml]
    networks:
      gateway-train: {ipv4_address: 10.71.1.2, ipv6_address: "fd71:1::2"}
      gateway-core: {ipv4_address: 10.71.2.11}
    healthcheck: {<<: *health, test: [CMD, curl, -fsS, "http://127.0.0.1:8081/readyz"]}

  gateway-trackside:
    <<: *gateway
    command: [iwf, gateway, trackside, --config, trackside.toml]
    networks:
      gateway-track: {ipv4_address: 10.71.3.2, ipv6_address: "fd71:3::2"}
      gateway-core: {ipv4_address: 10.71.2.12}
    healthcheck: {<<: *health, test: [CMD, curl, -fsS, "http://127.0.0.1:8082/readyz"]}

  gateway-train:
    <<: *host
    cap_add: [NET_ADMIN, NET_RAW]
    command:
      - sh
      - -ec
      - |
        ip route add 10.72.0.0/16 via 10.71.1.2
        ip route add fd72::/64 via fd71:1::2
        ip route add 10.71.3.0/24 via 10.71.1.2
        ip route add fd71:3::/64 via fd71:1::2
        exec sleep infinity
    depends_on: {gateway-onboard: {condition: service_healthy}}
    networks:
      gateway-train: {ipv4_address: 10.71.1.10, ipv6_address: "fd71:1::10"}

  gateway-rbc:
    <<: *host
    cap_add: [NET_ADMIN, NET_RAW]
    command:
      - sh
      - -ec
      - |
        ip route add 10.73.0.0/16 via 10.71.3.2
        ip route add fd73::/64 via fd71:3::2
        exec sleep infinity
    depends_on: {gateway-trackside: {condition: service_healthy}}
    networks:
      gateway-track: {ipv4_address: 10.71.3.10, ipv6_address: "fd71:3::10"}

networks:
  gateway-core:
    internal: true
    ipam:
      config: [{subnet: 10.71.2.0/24}]
  # These two carry the virtual addresses, which an internal network's filter would drop.
  gateway-train:
    enable_ipv6: true
    driver_opts: &closed {com.docker.network.bridge.enable_ip_masquerade: "false"}
    ipam:
      config: [{subnet: 10.71.1.0/24}, {subnet: "fd71:1::/64"}]
  gateway-track:
    enable_ipv6: true
    driver_opts: *closed
    ipam:
      config: [{subnet: 10.71.3.0/24}, {subnet: "fd71:3::/64"}]

volumes:
  gateway-bench:
