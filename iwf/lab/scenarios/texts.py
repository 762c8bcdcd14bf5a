"""Text messages and their reports."""

from collections import deque

from iwf.base.side import Side
from iwf.lab.gsmr import pfn
from iwf.lab.lab import Lab
from iwf.lab.scenarios.registry import GSMR_DRIVER, LEADING_DRIVER, scenario
from iwf.lab.script import Script, Until, expect
from iwf.lab.text import Received, Sent
from iwf.legs.text import Disposition

_BOTH = [Disposition.DELIVERED, Disposition.READ]


def _crosses(
    sent: Sent, inbox: deque[Received] | None, text: str, reports: list[Disposition]
) -> Script:
    yield Until("the text is answered", lambda: sent.status, 30)
    expect(sent.status in (200, 202), f"the text is accepted, but it got {sent.status}")
    if inbox is not None:
        expect(inbox and inbox[-1].text == text, "the text arrives unchanged")
        yield Until("the sender has its reports", lambda: sent.reports == reports)


@scenario("text-from-gsmr", Side.GSMR)
def text_from_gsmr(lab: Lab) -> Script:
    """A GSM-R driver writes to the leading driver of train 311, and learns that it was read"""
    text = "Güterzug hält vor Signal A.\nΚαλό ταξίδι 🚆"
    sent = lab.ip_sm_gw.send(LEADING_DRIVER, text, headers=[pfn(GSMR_DRIVER)])
    yield from _crosses(sent, lab.mcdata.inbox if lab.plays(Side.FRMCS) else None, text, _BOTH)


@scenario("sms-from-gsmr", Side.GSMR)
def sms_from_gsmr(lab: Lab) -> Script:
    """An SMS in three parts, last part first, reaches an FRMCS desk and gets a status report"""
    text = "Speed restriction [40 km/h] from km 12.4 to km 13.1, près du dépôt. " * 2 + "Over."
    sent = lab.ip_sm_gw.send("+4318820001", text, format_="sms")
    inbox = lab.mcdata.inbox if lab.plays(Side.FRMCS) else None
    yield from _crosses(sent, inbox, text, [Disposition.DELIVERED])


@scenario("text-from-frmcs", Side.FRMCS)
def text_from_frmcs(lab: Lab) -> Script:
    """An FRMCS driver writes to the primary controller, who is in GSM-R"""
    text = "Train 311 is ready to depart. Grüße 🚆"
    alias = lab.frmcs.mapper.called_to_frmcs(LEADING_DRIVER).uri
    sent = lab.mcdata.send(f"sip:04371234501@{lab.frmcs.domains.iwf};user=gsmr", text, alias=alias)
    reports = {"cpim": _BOTH, "sms": _BOTH[:1], "text": []}
    expected = reports[lab.site.config.settings.gsmr.message_format]
    yield from _crosses(sent, lab.ip_sm_gw.inbox if lab.plays(Side.GSMR) else None, text, expected)


@scenario("binary-from-frmcs", Side.FRMCS)
def binary_from_frmcs(lab: Lab) -> Script:
    """An FRMCS user sends binary data, which GSM-R cannot take"""
    sent = lab.mcdata.send(f"sip:+4317700001@{lab.frmcs.domains.iwf};user=phone", bytes(range(16)))
    yield Until("the SDS is answered", lambda: sent.status)
    expect(sent.status == 415, f"the SDS gets 415, not {sent.status}")
