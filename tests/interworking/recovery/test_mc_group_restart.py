import pytest

from iwf.lab.adhoc import CONTROLLER
from iwf.mcx.dialect import info_of
from tests.interworking.recovery.test_restart import restart
from tests.interworking.rig import GCREP, WORDS, heard_once

TRACK_WORKERS, WORKERS_GROUP = "sip:track-workers@mcx.rail.example", "0435012346560"


@pytest.mark.parametrize("origin", ["gsmr", "frmcs"])
def test_a_prearranged_call_outlives_a_restart_and_then_a_lost_leg(world, origin):
    if origin == "gsmr":
        world.gsmr.raise_group(WORKERS_GROUP, level=3)
    else:
        world.frmcs.mc_group(TRACK_WORKERS, CONTROLLER).invite(GCREP)
    world.wait(3)
    group, vgcs = world.frmcs.groups[-1], world.gsmr.group_calls[-1]
    restart(world)
    world.wait(1)
    group.members[0].hang_up(("Reason", "Q.850;cause=41"))
    world.wait(3)
    assert info_of(group.members[0].invite).session_type == "prearranged"
    vgcs.say(WORDS)
    world.wait(3)
    assert heard_once(group.heard)
    group.end()
    world.wait(2)
    assert vgcs.killed and world.stored() == {}
