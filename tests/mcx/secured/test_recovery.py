"""A protected REC after a restart and a takeover."""

from functools import partial

import pytest

from iwf.keys.ssrcs import SsrcLedger
from iwf.mcx.floor_indices import FloorIndices
from iwf.media.agreement import MasterKey
from tests.interworking import rig
from tests.interworking.recovery import nodes
from tests.mcx.secured.rig import GROUP, arguments


@pytest.mark.parametrize(
    ("shared", "ssrc_given"), [(False, False), (False, True), (True, True)], ids=str
)
@pytest.mark.interop
def test_it_is_heard_without_the_gms_and_repeats_no_key_stream(
    logs, monkeypatch, shared, ssrc_given
):
    monkeypatch.setattr(nodes, "config", partial(rig.config, **arguments()))
    world = nodes.World(shared)
    world.switches.frmcs.demands_floor_ssrc = ssrc_given
    first = world.start()
    world.wait(2)
    call = world.gsmr.raise_group(rig.WEST)
    world.wait(3)
    group, gms = world.frmcs.groups[0], world.frmcs.secured.gms
    assert world.both_hear(call, group)
    key, gms.refuse = gms.keys_of(GROUP)[0], 503
    assert key.secret.hex() not in repr(world.stored("groupkey/")) + repr(world.stored())
    first.kill()
    world.send_to(world.start("10.0.0.2" if shared else "10.0.0.1"))
    world.wait(15)
    (leg,) = group.legs[:1]
    assert group.members == [leg] and world.both_hear(call, group)

    def sent_to(port):
        return [data for data, _, to in world.packets if to[1] == port]

    speech = [(p[8:12], p[2:4], p[-4:]) for p in sent_to(leg.terminal.port)]
    floor = [(p[4:8], p[-8:-4]) for p in sent_to(leg.terminal.floor_port)]
    for nonces, sources in ((speech, 2), (floor, 1 if ssrc_given else 2)):  # SSRC and index
        assert len(set(nonces)) == len(nonces) and len({each[0] for each in nonces}) == sources


def test_no_two_processes_count_in_one_window():
    key, ledger = MasterKey("AEAD_AES_128_GCM", bytes(28)), SsrcLedger(None)
    first, second, third = (FloorIndices(ledger) for _ in range(3))
    stored = max(first.window for _ in range(5000) if first.count())
    second.take_over(7, stored, key, lambda: None)
    third.take_over(7, stored, key, lambda: None)  # the second died before it stored the call
    assert 5000 < second.start < third.start and second.ssrc == third.ssrc == 7
