"""The files of deploy/cluster against docker-compose.yml and each other."""

import re

import pytest

from iwf.base.side import Side
from iwf.config import load_config
from iwf.sip.transport import Hop
from tests.cluster.rig import FILES, NODE_SETS
from tests.deploy.compose import load

NODES = ("node1", "node2")


def address(service, network):
    return load()["services"][service]["networks"][network]["ipv4_address"]


def listed(number):
    return re.findall(rf"(?m)^{number} sip:(\S+)", (FILES / "dispatcher.list").read_text())


def places(hops):
    return [f"{hop.host}:{hop.port}" for hop in hops]


@pytest.mark.parametrize("side", Side)
def test_the_files_have_the_addresses_of_the_services(side):
    lab = load_config(FILES / "iwf.toml").settings.side(side)
    kamailio = re.findall(rf'listen = (\S+) name "{side}_', (FILES / "site.cfg").read_text())
    assert lab.listen == kamailio
    assert {Hop.parse(text).host for text in kamailio} == {address("kamailio", side)}
    for role, hops in enumerate(lab.peer_lists().values(), 1):
        assert listed(NODE_SETS[side] + role) == places(hops)
        assert hops[0].host == address(f"cluster-{side}", side)
    assert listed(NODE_SETS[side] + 3) == [address("cluster-runner", side)]

    for name, entry in zip(NODES, listed(NODE_SETS[side]), strict=True):
        settings = load_config(FILES / f"{name}.toml").settings
        assert settings.side(side).listen == [f"udp:{entry}"]
        assert settings.media.bind_address(side) == address(name, side) == entry.split(":")[0]
        peers = settings.side(side).peer_lists().values()
        assert {str(hop) for hops in peers for hop in hops} == {kamailio[0]}
        assert f"//{address('redis', 'store')}:" in settings.state.url.get_secret_value()


def test_the_nodes_differ_only_in_their_addresses():
    first, second = ((FILES / f"{name}.toml").read_text() for name in NODES)
    assert first.replace(".41", ".42").replace("Node 1", "Node 2") == second
