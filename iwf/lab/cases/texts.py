"""Plays a text message and its reports."""

from iwf.base.side import Side
from iwf.lab.cases import facts
from iwf.lab.cases.addressing import in_frmcs, in_gsmr
from iwf.lab.cases.model import NOBODY
from iwf.lab.cases.trial import Trial
from iwf.lab.script import ScenarioError, Script
from iwf.lab.text import Sent
from iwf.mapping.address import Address

# The reports that each format of GSM-R can carry.
_REPORTS = {"cpim": ["delivered", "read"], "sms": ["delivered"], "text": []}
_STRAGGLERS = 0.5  # seconds in which a report that is not expected would come


class TextTrial(Trial):
    def play(self) -> Script:
        call, sent = self.call, self._send()
        took = yield from self.until(lambda: None if sent.status else "the text has no answer")
        accepted = (sent.status or 0) < 300
        if accepted != (call.outcome == "delivered"):
            raise ScenarioError(
                f"expected that the text is {call.outcome}, but it got {sent.status}"
            )
        found: facts.Facts = {"status": sent.status}
        if not self.sees_far_side:
            self.judge(found, took)
            self.unchecked("its delivery", *(["reports"] if call.expect.reports else []))
            return
        if accepted:
            yield from self.until(lambda: None if self._side() else "it has not arrived")
        side = self._side()
        found["reached"] = side or NOBODY
        self.judge(found | (facts.of_text(side, self.texts[side]()[-1]) if side else {}), took)
        if side:
            self._check_text(side)
        yield from self.await_text()
        yield from self._await_reports(sent, side)

    def _side(self) -> Side | None:
        return next((side for side in Side if self.texts[side]()), None)

    @property
    def _format(self) -> str:
        return self.call.format or self.lab.site.config.settings.gsmr.message_format

    def _send(self) -> Sent:
        call, lab, domains = self.call, self.lab, self.mapper.domains
        called = call.called or ""
        if call.origin is Side.GSMR:
            to, sender = (Address.parse(in_gsmr(each)).user for each in (called, call.caller or ""))
            headers = self.headers()
            return lab.ip_sm_gw.send(
                to, call.text or "", sender, format_=self._format, headers=headers
            )
        sender = in_frmcs(call.caller or lab.site.cast.frmcs_users[0], domains.frmcs)
        alias = call.alias and in_frmcs(call.alias, domains.frmcs)
        body = call.text or bytes.fromhex(call.binary or "")
        return lab.mcdata.send(in_frmcs(called, domains.iwf), body, sender, alias=alias)

    def _check_text(self, side: Side) -> None:
        call, got = self.call, [each.text for each in self.texts[side]()]
        if side is call.origin and call.expect.reached is None:
            raise ScenarioError(f"expected that it crosses, but it was delivered in {side.label}")
        wanted = call.text if call.expect.text is None else call.expect.text
        if got != [wanted]:
            raise ScenarioError(f"expected the text {wanted!r} once, but {side.label} got {got}")

    def _await_reports(self, sent: Sent, side: Side | None) -> Script:
        wanted = self.call.expect.reports
        if wanted is None and side:
            formats = [self._format if self.call.origin is Side.GSMR else "cpim"]
            formats += [self.lab.site.config.settings.gsmr.message_format] * (side is Side.GSMR)
            wanted = min((_REPORTS[each] for each in formats), key=len)
        elif wanted is None:
            return
        else:
            yield _STRAGGLERS

        def complaint() -> str | None:
            got = list(map(str, sent.reports))
            return None if got == wanted else f"the reports are {got}, and not {wanted}"

        yield from self.until(complaint)
