# Real GSM-R equipment in the place of the simulator: that side's network becomes the LAN on one of
# this machine's interfaces. See docs/reference/test-network.md.
#
#   GSMR_INTERFACE=eth1 docker compose -f docker-compose.yml -f deploy/lab/real-gsmr.yml up --wait
services:
  gsmr:
    profiles: [simulated]

networks:
  gsmr:
    internal: false
    driver: macvlan
    driver_opts:
      parent: "${GSMR_INTERFACE:?name the interface that faces the GSM-R equipment}"
