"""Calls in MC groups, and what else a group call carries: floor priority, location and ringing."""

from iwf.base.side import Side
from iwf.gsmr.position import position_in
from iwf.lab.adhoc import CONTROLLER
from iwf.lab.frmcs import REC_PRIORITY, criteria_for
from iwf.lab.gsmr import pfn, user_to_user
from iwf.lab.lab import Lab
from iwf.lab.scenarios.registry import (
    DRIVERS_GROUP,
    GSMR_DRIVER,
    IN_THE_YARD,
    answered,
    hears,
    scenario,
)
from iwf.lab.script import Script, Until, expect
from iwf.mapping.tables import Position
from iwf.mcx.wire import location
from iwf.sip.multipart import parts_of

TRACK_WORKERS, WORKERS_GROUP = "sip:track-workers@mcx.rail.example", "0435012346560"
SHUNTING, SHUNTING_IN_THE_YARD = "LAB_CT_SHUNTING_EMERGENCY", "0435012346599"
GSMR_CONTROLLER = "04371234501"
_MULTITRAIN, _DRIVERS_BROADCAST = "FRMCS_CT_MULTITRAIN_NORMAL", "0435112345200"
_DRIVER_IN_THE_YARD = "0005064023214305F1060E6060002206000006400000000060"  # PFN and eLDA
_A_FEW_METRES = 1e-4  # degrees


@scenario("prearranged-from-gsmr", Side.GSMR)
def prearranged_from_gsmr(lab: Lab) -> Script:
    """A GSM-R track worker calls a group that is a pre-arranged group in FRMCS"""
    vgcs = lab.gsmr.raise_group(WORKERS_GROUP, level=3, headers=[pfn(GSMR_DRIVER)])
    yield Until("the IWF joins the group call", lambda: vgcs.dispatchers)
    vgcs.say(lab.phrases[Side.GSMR])
    if lab.plays(Side.FRMCS):
        group = lab.frmcs.groups[-1]
        expect(group.id == TRACK_WORKERS, "the pre-arranged group is called")
        yield from hears(lab, Side.FRMCS, lambda: group.heard)
    vgcs.end()
    if lab.plays(Side.FRMCS):
        yield Until("the IWF has left", lambda: not group.members)


@scenario("prearranged-from-frmcs", Side.FRMCS)
def prearranged_from_frmcs(lab: Lab) -> Script:
    """An FRMCS controller calls a pre-arranged group, which has members in GSM-R"""
    group = lab.frmcs.mc_group(TRACK_WORKERS, CONTROLLER, priority=100201)
    yield from answered(group.invite(lab.frmcs.gcrep))
    yield 0.1
    group.say(lab.phrases[Side.FRMCS])
    if lab.plays(Side.GSMR):
        vgcs = lab.gsmr.group_calls[-1]
        expect(vgcs.number == WORKERS_GROUP, "the track workers' group is called")
        yield from hears(lab, Side.GSMR, lambda: vgcs.heard)
    group.end()
    if lab.plays(Side.GSMR):
        yield Until("the group call is killed", lambda: vgcs.killed)


@scenario("controller-takes-floor", Side.GSMR, both=True)
def controller_takes_floor(lab: Lab) -> Script:
    """A GSM-R controller calls the drivers, and interrupts one who talks in FRMCS"""
    vgcs = lab.gsmr.raise_group(DRIVERS_GROUP, level=3, headers=[pfn(GSMR_CONTROLLER)])
    yield Until("the IWF joins the group call", lambda: vgcs.dispatchers)
    group = lab.frmcs.groups[-1]
    group.floor.take(driver := "sip:cab.4711@mcx.rail.example")
    yield Until("GSM-R is unmuted for the driver", lambda: "unmute" in vgcs.controls)
    vgcs.say(lab.phrases[Side.GSMR])
    yield Until("the driver loses the floor", lambda: group.floor.holder != driver, timeout=2)
    vgcs.end()
    yield Until("the IWF has left", lambda: not group.members)


@scenario("broadcast-from-frmcs", Side.FRMCS)
def broadcast_from_frmcs(lab: Lab) -> Script:
    """An FRMCS controller broadcasts to the drivers, which in GSM-R is call type 51"""
    criteria = criteria_for(_MULTITRAIN, "West-Junction")
    group = lab.frmcs.new_group(criteria, CONTROLLER, priority=100201, broadcast=True)
    yield from answered(group.invite(lab.frmcs.gcrep))
    if lab.plays(Side.GSMR):
        expect(lab.gsmr.running(_DRIVERS_BROADCAST), "the drivers' broadcast is called")
    group.end()
    if lab.plays(Side.GSMR):
        yield Until("the broadcast is killed", lambda: lab.gsmr.group_calls[-1].killed)


@scenario("shunting-emergency", Side.GSMR, both=True)
def shunting_emergency(lab: Lab) -> Script:
    """A shunting emergency crosses each way with its own call type and the initiator's position"""
    vgcs = lab.gsmr.raise_group(SHUNTING_IN_THE_YARD, headers=[user_to_user(_DRIVER_IN_THE_YARD)])
    groups = lab.frmcs.groups
    yield Until("FRMCS has the call", lambda: groups and groups[-1].members)
    group, invite = groups[-1], groups[-1].members[0].invite
    expect(SHUNTING in (group.info.criteria or ""), "it has the call type for shunting")
    expect(invite and _in_the_yard(location.read(parts_of(invite))), "FRMCS gets the position")
    vgcs.end()
    yield Until("it is over in FRMCS", lambda: not (group.alerting or group.members))

    group = lab.frmcs.new_group(criteria_for(SHUNTING), priority=REC_PRIORITY)
    group.location = [location.write(IN_THE_YARD)]
    group.alert(lab.frmcs.gcrep)
    yield from answered(group.invite(lab.frmcs.gcrep))
    yield Until("GSM-R has group 599", lambda: lab.gsmr.running(SHUNTING_IN_THE_YARD))
    vgcs = lab.gsmr.group_calls[-1]
    yield Until("the IWF is its dispatcher", lambda: vgcs.dispatchers)
    invite = vgcs.dispatchers[0].invite
    expect(invite and _in_the_yard(position_in(invite.lines("User-to-User"))), "GSM-R gets it too")
    group.end()
    yield Until("the GSM-R call is killed", lambda: vgcs.killed)


def _in_the_yard(position: Position | None) -> bool:
    return position is not None and all(
        abs(got - wanted) < _A_FEW_METRES for got, wanted in zip(position, IN_THE_YARD, strict=True)
    )


@scenario("group-rings", Side.GSMR, both=True)
def group_rings(lab: Lab) -> Script:
    """A GSM-R driver calls a group, and is told that it rings in FRMCS"""
    switches = lab.frmcs.switches
    before, switches.rings = switches.rings, True
    try:
        vgcs = lab.gsmr.raise_group("0435012346555", level=2, headers=[pfn(GSMR_DRIVER)])
        yield from answered(call := vgcs.legs[0])
    finally:
        switches.rings = before
    expect(any(response.status == 180 for response in call.responses), "it rings first")
    group = lab.frmcs.groups[-1]
    vgcs.end()
    yield Until("the IWF has left", lambda: not group.members)
