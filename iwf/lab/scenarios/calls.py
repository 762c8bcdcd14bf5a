"""Private calls, group calls and railway emergency calls."""

from iwf.base.side import Side
from iwf.lab.adhoc import AdhocGroup
from iwf.lab.frmcs import criteria_for
from iwf.lab.gsmr import pfn
from iwf.lab.lab import Lab
from iwf.lab.scenarios.registry import (
    DRIVERS_GROUP,
    GSMR_DRIVER,
    IN_THE_YARD,
    LEADING_DRIVER,
    REC_AREA,
    YARD_REC,
    answered,
    hears,
    scenario,
)
from iwf.lab.script import Script, Until, expect


@scenario("private-from-gsmr", Side.GSMR)
def private_from_gsmr(lab: Lab) -> Script:
    """A GSM-R driver calls the leading driver of train 311, who is in FRMCS"""
    call = lab.gsmr.call(LEADING_DRIVER, level=3, headers=[pfn(GSMR_DRIVER)])
    yield from answered(call)
    call.terminal.say(lab.phrases[Side.GSMR])
    if lab.plays(Side.FRMCS):
        yield from hears(lab, Side.FRMCS, lambda: lab.frmcs.incoming[-1].terminal.heard)
    yield from hears(lab, Side.GSMR, lambda: call.terminal.heard)
    call.hang_up(("Reason", "Q.850;cause=16"))
    if lab.plays(Side.FRMCS):
        yield Until("the FRMCS leg is cleared", lambda: lab.frmcs.incoming[-1].over)


@scenario("private-from-frmcs", Side.FRMCS)
def private_from_frmcs(lab: Lab) -> Script:
    """An FRMCS driver calls the primary controller, who is in GSM-R"""
    domains = lab.frmcs.domains
    call = lab.frmcs.call(
        f"sip:04371234501@{domains.iwf};user=gsmr",
        alias=lab.frmcs.mapper.called_to_frmcs(LEADING_DRIVER).uri,
        priority=100201,
    )
    yield from answered(call)
    call.terminal.say(lab.phrases[Side.FRMCS])
    if lab.plays(Side.GSMR):
        yield from hears(lab, Side.GSMR, lambda: lab.gsmr.incoming[-1].terminal.heard)
    yield from hears(lab, Side.FRMCS, lambda: call.terminal.heard)
    call.hang_up()
    if lab.plays(Side.GSMR):
        yield Until("the GSM-R leg is cleared", lambda: lab.gsmr.incoming[-1].over)


@scenario("forbidden", Side.GSMR)
def forbidden(lab: Lab) -> Script:
    """A GSM-R user calls a number for which interworking is forbidden"""
    call = lab.gsmr.call("+4318990001")
    yield Until("the call is refused", lambda: call.status)
    expect(call.status == 403, f"the call gets 403, not {call.status}")


@scenario("rec-from-gsmr", Side.GSMR)
def rec_from_gsmr(lab: Lab) -> Script:
    """A GSM-R driver raises a railway emergency call, and an FRMCS controller replies"""
    rec = lab.gsmr.raise_group(REC_AREA, headers=[pfn(GSMR_DRIVER)])
    yield Until("the IWF joins the REC", lambda: rec.dispatchers)
    rec.say(lab.phrases[Side.GSMR])
    if lab.plays(Side.FRMCS):
        groups = lab.frmcs.groups
        yield Until("FRMCS has the REC", lambda: groups and groups[-1].members)
        expect(groups[-1].alerting, "FRMCS has the alert")
        yield from hears(lab, Side.FRMCS, lambda: groups[-1].heard)
    yield from hears(lab, Side.GSMR, lambda: rec.heard)
    yield Until("the IWF mutes again", lambda: rec.controls[-2:] == ["unmute", "mute"])
    rec.end()
    if lab.plays(Side.FRMCS):
        yield Until("the alert is cancelled", lambda: not groups[-1].alerting)
        yield Until("the IWF has left", lambda: not groups[-1].members)


@scenario("rec-from-frmcs", Side.FRMCS)
def rec_from_frmcs(lab: Lab) -> Script:
    """An FRMCS user raises a railway emergency call in an area, and a GSM-R controller replies"""
    alias = lab.frmcs.mapper.called_to_frmcs(LEADING_DRIVER).uri
    yield from _rec_reaches(lab, lab.frmcs.raise_rec("West-Junction", alias=alias), REC_AREA)


@scenario("rec-by-location", Side.FRMCS)
def rec_by_location(lab: Lab) -> Script:
    """An FRMCS driver's emergency call names no area, and reaches the one that the train is in"""
    alias = lab.frmcs.mapper.called_to_frmcs(LEADING_DRIVER).uri
    yield from _rec_reaches(lab, lab.frmcs.raise_rec(alias=alias, at=IN_THE_YARD), YARD_REC)


def _rec_reaches(lab: Lab, rec: AdhocGroup, number: str) -> Script:
    yield Until("the IWF joins the REC", lambda: rec.members)
    if lab.plays(Side.GSMR):
        yield Until("GSM-R has the REC", lambda: lab.gsmr.running(number), timeout=15)
        vgcs = lab.gsmr.group_calls[-1]
        yield Until("the IWF is its dispatcher", lambda: vgcs.dispatchers)
    yield 0.1
    rec.say(lab.phrases[Side.FRMCS], rec.info.calling_user_id or "")
    if lab.plays(Side.GSMR):
        yield from hears(lab, Side.GSMR, lambda: vgcs.heard)
    yield from hears(lab, Side.FRMCS, lambda: rec.heard)
    yield Until("the floor is idle", lambda: rec.floor.holder is None)
    rec.end()
    if lab.plays(Side.GSMR):
        yield Until("the GSM-R REC is killed", lambda: vgcs.killed)


@scenario("group-from-frmcs", Side.FRMCS)
def group_from_frmcs(lab: Lab) -> Script:
    """An FRMCS controller calls the drivers in two GSM-R areas"""
    criteria = criteria_for("FRMCS_CT_MULTITRAIN_NORMAL", "West-Junction", "West-Yard")
    group = lab.frmcs.new_group(criteria, "sip:desk.1@mcx.rail.example", priority=100201)
    call = group.invite(lab.frmcs.gcrep)
    yield from answered(call)
    yield 0.1
    group.say(lab.phrases[Side.FRMCS])
    if lab.plays(Side.GSMR):
        areas = list(lab.gsmr.group_calls)[-2:]
        expect(areas[0].number == DRIVERS_GROUP, "the drivers' group is called")
        yield from hears(lab, Side.GSMR, lambda: areas[1].heard)
    group.end()
    if lab.plays(Side.GSMR):
        yield Until("both group calls are killed", lambda: all(area.killed for area in areas))
