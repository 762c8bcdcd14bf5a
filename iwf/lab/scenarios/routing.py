"""Calls and texts whose number does not say where they go, and what a cab radio reports."""

from collections.abc import Iterator
from contextlib import contextmanager

from iwf.base.side import Side
from iwf.lab.gsmr import pfn, user_to_user
from iwf.lab.lab import Lab
from iwf.lab.scenarios.registry import GSMR_DRIVER, answered, scenario
from iwf.lab.script import Script, Until, expect
from iwf.legs.text import Disposition
from iwf.mapping.address import Address
from iwf.mcx.dialect import info_of
from iwf.sip.message import Message

ROAMING_DRIVER = "04329000101"  # of train 90001, which runs in both networks
YARD_CONTROLLER, CONFIRMATION_CENTRE = "04371234601", "+4317701612"
# Elements of User-to-User (TS 102 610).
_FUNCTION = "05064023214305F1"  # 04321234501
_IN_THE_YARD = "060E6060002206000006400000000060"  # 48.2 N, 16.2 E
_ALARM = "0B0411610024"  # of engine 11160042
_CONFIRMATION = "030D2C010032000000050021432599"  # 30 s in REC 12345299, until 5 s ago


@contextmanager
def _no_alias_is_held(lab: Lab) -> Iterator[None]:
    holder_of, lab.frmcs.holder_of = lab.frmcs.holder_of, lambda _: None
    try:
        yield
    finally:
        lab.frmcs.holder_of = holder_of


@scenario("either-call", Side.GSMR, both=True)
def either_call(lab: Lab) -> Script:
    """A call for train 90001 finds nobody in FRMCS, and goes on in GSM-R"""
    with _no_alias_is_held(lab):
        call = lab.gsmr.call(ROAMING_DRIVER, level=3, headers=[pfn(GSMR_DRIVER)])
        yield from answered(call)
    far = lab.gsmr.incoming[-1]
    expect(far.up and far.invite and ROAMING_DRIVER in far.invite.uri, "GSM-R has the call")
    call.hang_up(("Reason", "Q.850;cause=16"))
    yield Until("the other leg is cleared", lambda: far.over)


@scenario("either-text", Side.GSMR, both=True)
def either_text(lab: Lab) -> Script:
    """A text for train 90001 finds nobody in FRMCS, and is delivered in GSM-R"""
    text = "Wait at signal B."
    with _no_alias_is_held(lab):
        sent = lab.ip_sm_gw.send(ROAMING_DRIVER, text)
        yield Until("the text is answered", lambda: sent.status)
    inbox = lab.ip_sm_gw.inbox
    expect(inbox and inbox[-1].text == text, f"GSM-R has the text, which got {sent.status}")
    if lab.site.config.settings.gsmr.message_format == "cpim":
        yield Until("the sender learns that it was read", lambda: Disposition.READ in sent.reports)


@scenario("controller-by-location", Side.GSMR)
def controller_by_location(lab: Lab) -> Script:
    """A GSM-R driver in the yard dials 1200, and reaches the yard's controller in FRMCS"""
    call = lab.gsmr.call("1200", level=3, headers=[user_to_user(f"00{_FUNCTION}{_IN_THE_YARD}")])
    yield from answered(call)
    if lab.plays(Side.FRMCS) and lab.site.config.settings.calls.controller_call == "private":
        invite, wanted = lab.frmcs.incoming[-1].invite, lab.frmcs.mapper.called_to_frmcs
        called = info_of(invite).called_alias if invite else None
        expect(called == wanted(YARD_CONTROLLER).uri, f"the yard is called, not {called}")
    call.hang_up(("Reason", "Q.850;cause=16"))


@scenario("safety-alarm", Side.GSMR)
def safety_alarm(lab: Lab) -> Script:
    """A driver safety device trips in GSM-R, and the FRMCS controller reads which engine it is"""
    data = user_to_user(f"00{_FUNCTION}{_ALARM}{_IN_THE_YARD}")
    call = lab.gsmr.call("1200", level=3, headers=[data])
    yield from answered(call)
    if lab.plays(Side.FRMCS):
        inbox = lab.mcdata.inbox
        yield Until("the alarm is read", lambda: inbox and "engine 11160042" in inbox[-1].text)
    call.hang_up(("Reason", "Q.850;cause=16"))


@scenario("confirmation", Side.FRMCS, both=True)
def confirmation(lab: Lab) -> Script:
    """A radio confirms an emergency call by way of FRMCS, and the centre in GSM-R accepts it"""
    data, accepted = user_to_user(f"00{_CONFIRMATION}{_FUNCTION}"), user_to_user("000300")
    on_call, lab.gsmr.on_call = lab.gsmr.on_call, lambda centre: centre.hang_up(accepted)
    try:
        call = lab.frmcs.call(f"sip:0431612@{lab.frmcs.domains.iwf};user=gsmr", headers=[data])
        yield Until("the call is cleared", lambda: call.status)
    finally:
        lab.gsmr.on_call = on_call
    invite, ending = lab.gsmr.incoming[-1].invite, call.ending
    expect(invite and Address.parse(invite.uri).user == CONFIRMATION_CENTRE, "the centre is called")
    expect(invite and invite.get(data[0]) == data[1], "the centre has the confirmation")
    expect(isinstance(ending, Message) and ending.get(data[0]) == accepted[1], "it is answered")
