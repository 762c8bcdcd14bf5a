"""Tells an FRMCS user in words what a cab radio has put into a call's User-to-User.

An MC client does not read that header, and no text gives these reports a form in FRMCS. So a
driver safety device alarm (FRS 11.34.3) and a confirmation (10.11.4.37) each become an SDS.
"""

from dataclasses import replace
from itertools import chain
from uuid import UUID

import structlog

from iwf.base.side import Side
from iwf.base.steps import pause, run
from iwf.gsmr.notices import Answer, answer_value
from iwf.gsmr.position import position_in
from iwf.interworking.call import Context
from iwf.interworking.messaging.record import MessageRecord
from iwf.legs.cause import Cause
from iwf.legs.leg import Invitation
from iwf.legs.notices import Confirmation, RadioNotice, SafetyAlarm
from iwf.legs.setups import PrivateSetup
from iwf.legs.text import Text, Verdict
from iwf.mapping import Kind, Mapped
from iwf.mcx.short_data import ShortData
from iwf.sip.multipart import Content

log = structlog.get_logger()

_ALARM_RETRIES = (1.0, 5.0, 15.0)  # seconds; a radio repeats a confirmation itself


def tell_alarm(
    context: Context,
    invitation: Invitation,
    onward: PrivateSetup,
    alarm: SafetyAlarm,
    routing: list[str],
) -> None:
    """Beside the call, which neither waits for the text nor depends on it."""
    engine = f", engine {alarm.engine}" if alarm.engine else ""
    words = f"{context.rules.messages.alarm_text}{engine}."
    telling = _Telling(context, invitation, onward, alarm, words, routing)

    async def tell() -> None:
        for wait in chain(_ALARM_RETRIES, [None]):
            verdict = await telling.send()
            if wait is None or not verdict.temporary:
                break
            await pause(context.clock, wait)
        telling.close(verdict)

    run(tell())


def confirm(
    context: Context,
    invitation: Invitation,
    onward: PrivateSetup,
    confirmation: Confirmation,
    routing: list[str],
) -> None:
    """Instead of the call, which we clear with the centre's answer once the text is accepted."""
    telling = _Telling(context, invitation, onward, confirmation, _in_words(confirmation), routing)
    invitation.watch(lambda: None)

    async def tell() -> None:
        verdict = await telling.send()
        # "Fatal" would make the radio discard what a centre that is set right could still take.
        answer = Answer.ACCEPTED if verdict.accepted else Answer.RETRY
        if invitation.open:
            cause = Cause(16, 480, verdict.why or "the confirmation has been passed on")
            headers = invitation.dialect.write_cause(cause, refusal=True)
            headers.append(("User-to-User", answer_value(confirmation, answer)))
            invitation.transaction.reply(cause.status, Content(headers))
            telling.record.notice = replace(confirmation, answer=answer.name.lower())
        telling.close(verdict)

    run(tell())


def _in_words(confirmation: Confirmation) -> str:
    level = "" if confirmation.emlpp is None else f" of eMLPP level {confirmation.emlpp}"
    group = f", group call {confirmation.group_call}" if confirmation.group_call else ""
    return (
        f"Confirmation of a high-priority call{level}{group}, as its {confirmation.role}. "
        f"It lasted {confirmation.duration_s:.1f} s and ended {confirmation.ended_s_ago:.1f} s "
        f"ago ({confirmation.ending})."
    )


class _Telling:
    def __init__(
        self,
        context: Context,
        invitation: Invitation,
        onward: PrivateSetup,
        notice: RadioNotice,
        words: str,
        routing: list[str],
    ) -> None:
        self._context, self._rules = context, context.rules
        received, endpoint = invitation.setup, context.rules.frmcs.endpoint
        caller = received.caller
        if caller.function and not caller.withheld:
            described = self._rules.mapper.describe_number(caller.function)
            words += f" From {described or caller.function}."
        if position := position_in(caller.user_data):
            words += f" Position {position.latitude:.5f}, {position.longitude:.5f}."
        kind = Kind.FA if onward.called_is_alias else Kind.MC_ID
        called = self._rules.mapper.for_mcdata(Mapped(onward.called, kind, ""))
        self._text = Text(called.uri, onward.caller, words, to_alias=called.is_alias)
        self._id = UUID(int=endpoint.rng.getrandbits(128), version=4)
        self.record = MessageRecord(
            endpoint.new_id(),
            Side.GSMR,
            context.clock.wall(),
            tables_version=self._rules.tables_version,
            gsmr_sender=caller.address,
            gsmr_recipient=received.called,
            gsmr_call_id=invitation.call_id,
            frmcs_sender=onward.caller.address,
            frmcs_recipient=called.uri,
            functional_number=caller.function,
            functional_alias=onward.caller.function,
            characters=len(words),
            message=str(self._id),
            routing=list(routing),
            notice=notice,
        )

    async def send(self) -> Verdict:
        frmcs, record = self._rules.frmcs, self.record
        if not frmcs.settings.serves_texts:
            return Verdict(501, "text messages are not served: frmcs.mcdata_server is empty")
        leg = ShortData(
            frmcs.endpoint, frmcs.settings, self._rules.mapper.domains.iwf, frmcs.security
        )
        record.security = leg.protection
        verdict = await leg.send(self._text, self._id, record.received)
        record.frmcs_call_id, record.alias_holder = leg.call_id, leg.holder
        return verdict

    def close(self, verdict: Verdict) -> None:
        record = self.record
        assert record.notice is not None
        record.finished, record.cause = self._context.clock.wall(), verdict.why
        record.status, record.far_status = verdict.status, verdict.far_status
        say = log.info if verdict.accepted else log.error
        event = "notice passed on" if verdict.accepted else "notice not passed on"
        say(event, id=record.id, kind=record.notice.kind, status=verdict.status, why=verdict.why)
        self._context.tell(lambda observer: observer.message_recorded(record))
