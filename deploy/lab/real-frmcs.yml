# Real FRMCS equipment in the place of the simulator: that side's network becomes the LAN on one of
# this machine's interfaces. See docs/reference/test-network.md.
#
#   FRMCS_INTERFACE=eth1 docker compose -f docker-compose.yml -f deploy/lab/real-frmcs.yml up --wait
services:
  frmcs:
    profiles: [simulated]

networks:
  frmcs:
    internal: false
    driver: macvlan
    driver_opts:
      parent: "${FRMCS_INTERFACE:?name the interface that faces the FRMCS equipment}"
