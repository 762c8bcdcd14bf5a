"""Each node is stopped and started again while SIPp makes calls."""

import signal
from pathlib import Path

import pytest

from iwf.base.side import Side
from tests.cluster.rig import KAMAILIO, PEERS, inside
from tests.judges.sipp.player import Sipp
from tests.server.rig import until

pytestmark = pytest.mark.interop

SCENARIOS = Path(__file__).parent / "scenarios"
RATE = 10


def sipp(cluster, name, side, directory, *options):
    place = ("-i", PEERS[side], "-mi", PEERS[side], "-rsa", f"{KAMAILIO[side]}:5060")
    # A message out of turn is dropped, as if lost. The call still has to reach its end.
    patient = ("-default_behaviors", "none", "-recv_timeout", "20s")
    with inside(cluster.peers):
        scenario, options = SCENARIOS / f"{name}.xml", (*place, *patient, *options)
        return Sipp(scenario, directory, *options, port=5060, to=5060, calls=100_000)


def test_a_rolling_restart_under_load_fails_no_call(cluster, tmp_path, capsys):
    with (
        sipp(cluster, "mcptt-answers", Side.FRMCS, tmp_path) as mcptt,
        sipp(cluster, "mgcf-calls", Side.GSMR, tmp_path, "-r", RATE, "-l", 1000) as mgcf,
    ):
        for node in cluster.nodes:
            until(lambda: min(cluster.call_counts()) >= RATE)
            node.iwf.process.terminate()
            assert node.iwf.process.wait(20) == 0
            node.start()
            until(lambda: cluster.kamailio.is_up(node) == [True, True])  # noqa: B023

        mgcf.process.send_signal(signal.SIGUSR1)  # it ends after its last call
        calls = mgcf.succeeded()
        mcptt.process.send_signal(signal.SIGUSR1)

        for player in (mgcf, mcptt):
            counts = player.succeeded(), int(player.statistics["TotalCallCreated"])
            assert counts == (calls, calls), player.complaints

    moved = [sum(node.hosts[Side.GSMR] in note for note in mgcf.notes) for node in cluster.nodes]
    with capsys.disabled():
        print(f"\nRolling restart: {calls} calls, none failed, {sum(moved)} hand-overs")
    assert min(moved) >= RATE / 2
    until(lambda: cluster.call_counts() == [0, 0] and not cluster.redis.keys("call"))
