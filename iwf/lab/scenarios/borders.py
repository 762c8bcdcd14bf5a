"""Priorities without a row, identities with letters, and another GSM-R network."""

from iwf.base.side import Side
from iwf.gsmr.uui import functional_number
from iwf.lab.lab import Lab
from iwf.lab.scenarios.registry import answered, scenario
from iwf.lab.script import Script, Until, expect
from iwf.mapping.address import Address

_CONTROLLER = "04371234501"
_DUTCH_CONTROLLER = "03171234501"


def _at_iwf(lab: Lab, number: str) -> str:
    return f"sip:{number}@{lab.frmcs.domains.iwf};user=gsmr"


@scenario("priority-by-category", Side.FRMCS)
def priority_by_category(lab: Lab) -> Script:
    """An FRMCS call in a sub-category of the emergencies has the highest level in GSM-R"""
    call = lab.frmcs.call(_at_iwf(lab, _CONTROLLER), priority=101101)
    yield from answered(call)
    if lab.plays(Side.GSMR):
        invite = lab.gsmr.incoming[-1].invite
        expect(invite and invite.get("Resource-Priority") == "q735.0", "the call has level 0")
    call.hang_up()
    if lab.plays(Side.GSMR):
        yield Until("the GSM-R leg is cleared", lambda: lab.gsmr.incoming[-1].over)


@scenario("train-with-letters", Side.FRMCS)
def train_with_letters(lab: Lab) -> Script:
    """The driver of IC1234 calls a GSM-R controller, who is shown train 1234"""
    call = lab.frmcs.call(_at_iwf(lab, _CONTROLLER), alias="sip:IC1234.Leading%20driver@0081")
    yield from answered(call)
    if lab.plays(Side.GSMR):
        invite = lab.gsmr.incoming[-1].invite
        shown = functional_number(tuple(invite.lines("User-to-User"))) if invite else None
        expect(shown and shown[0].endswith("20123401"), f"GSM-R is shown train 1234, not {shown}")
    call.hang_up()
    if lab.plays(Side.GSMR):
        yield Until("the GSM-R leg is cleared", lambda: lab.gsmr.incoming[-1].over)


@scenario("across-the-border", Side.FRMCS)
def across_the_border(lab: Lab) -> Script:
    """An FRMCS driver calls and writes to a controller in another GSM-R network, at its domain"""
    domain = lab.frmcs.mapper.gsmr_domain(_DUTCH_CONTROLLER)
    call = lab.frmcs.call(_at_iwf(lab, _DUTCH_CONTROLLER))
    yield from answered(call)
    sent = lab.mcdata.send(_at_iwf(lab, _DUTCH_CONTROLLER), "Train 311 is at the border.")
    yield Until("the text is answered", lambda: sent.status, 30)
    expect(sent.status in (200, 202), f"the text is accepted, but it got {sent.status}")
    call.hang_up()
    if not lab.plays(Side.GSMR):
        return
    network, gateway = lab.neighbours.get(domain, lab.gsmr), lab.gateways.get(domain, lab.ip_sm_gw)
    expect(network.incoming and gateway.inbox, f"the peers of {domain} have the call and the text")
    for request in (network.incoming[-1].invite, gateway.inbox[-1].request):
        expect(request and Address.parse(request.uri).host == domain, f"it is sent to {domain}")
    yield Until("the GSM-R leg is cleared", lambda: network.incoming[-1].over)
    if lab.site.config.settings.gsmr.message_format == "cpim":
        yield Until("the sender has its reports", lambda: len(sent.reports) == 2)
