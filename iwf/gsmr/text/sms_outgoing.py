"""Sends a text as SMS (TS 24.341): each part in a MESSAGE, confirmed by RP-ACK in another."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from iwf.base.clock import Alarm, Clock
from iwf.base.steps import Step
from iwf.base.store import Store, StoreFailure, pack, unpack
from iwf.gsmr.settings import SmsSettings
from iwf.gsmr.text import alphabet, rp, tpdu
from iwf.gsmr.text.gateway import Gateway
from iwf.gsmr.text.sms_incoming import SERVICE_HEADERS
from iwf.gsmr.text.tpdu import Concatenation, Deliver, Number, Submit, UserData
from iwf.legs.text import RETRY_AFTER, Disposition, Text, Verdict
from iwf.sip.message import Request
from iwf.sip.multipart import Part
from iwf.sip.uri import Uri

_VERSION = 1
_POLL = 0.25
# 200 to a submission, unlike 202, claims that it is done (RFC 3428 7). Only an RP-ERROR can
# follow that, and a gateway that has one sends it at once.
_AFTER_200 = 1.0
# By RP-Cause (TS 24.011 8.2.5.4). An unknown one counts as a temporary failure.
_STATUS_OF_CAUSE = {
    **dict.fromkeys([1, 30], 404),
    **dict.fromkeys([8, 10, 21, 28, 29, 50, 69, 81, 95, 96, 97, 98, 99, 111, 127], 403),
    **dict.fromkeys([22, 27], 480),
}


@dataclass
class _Expected:
    reference: int
    answer: rp.Answer | None = None
    wake: Callable[[], object] = lambda: None


class Answers:
    """Brings each RP-ACK or RP-ERROR to its sender, through the store if that is another node."""

    def __init__(self, clock: Clock, store: Store) -> None:
        self._clock = clock
        self._store = store
        self._expected: dict[str, _Expected] = {}
        self._reference = 0

    def expect(self, call_id: str) -> int:
        """Returns the RP message reference to use."""
        self._reference = (self._reference + 1) % 256
        self._expected[call_id] = _Expected(self._reference)
        return self._reference

    def forget(self, call_id: str) -> None:
        del self._expected[call_id]

    def receive(self, request: Request, answer: rp.Answer) -> None:
        call_id = (request.get("In-Reply-To") or "").strip("<> ")
        if call_id:
            expected = self._expected.get(call_id)
        else:
            open_ = (e for e in self._expected.values() if e.answer is None)
            expected = next((e for e in open_ if e.reference == answer.reference), None)
        if expected:
            expected.answer = answer
            expected.wake()
        elif call_id:
            self._store.put(_key(call_id), pack(_VERSION, {"cause": answer.cause}), 60)

    async def wait(self, call_id: str, seconds: float) -> rp.Answer | None:
        expected, deadline = self._expected[call_id], self._clock.now() + seconds
        alarm = Alarm(self._clock)

        def sleep(done: Callable[[None], None]) -> None:
            def wake() -> None:
                expected.wake = lambda: None
                alarm.stop()
                done(None)

            expected.wake = wake
            alarm.start(_POLL, wake)

        while expected.answer is None and self._clock.now() < deadline:
            await Step(sleep)
            if expected.answer is None:
                found: str | StoreFailure | None = await Step(
                    lambda done: self._store.get(_key(call_id), done)
                )
                if isinstance(found, str) and (fields := unpack(_VERSION, found)):
                    return rp.Answer(True, expected.reference, fields.get("cause"))
        return expected.answer


def _key(call_id: str) -> str:
    return f"sms/answer/{call_id[:100]}"


def _number_of(uri: str | None) -> Number:
    return Number.of(Uri.parse(uri).user or "") if uri else Number()


class OutgoingSms:
    """`default_centre` is the SIP-R URI whose number stands in for an unset service centre."""

    def __init__(
        self,
        gateway: Gateway,
        answers: Answers,
        settings: SmsSettings,
        default_centre: str,
        text: Text,
    ) -> None:
        self._gateway = gateway
        self._answers = answers
        self._settings = settings
        self._text = text
        self._silent = not settings.ack_timeout
        self.submitted = settings.pdu == "submit"
        centre = settings.service_centre
        self._centre = Number.of(centre) if centre else _number_of(default_centre)
        self._alphabet, self._units = alphabet.split(text.body)
        self.count = len(self._units)

    @property
    def delivered(self) -> bool:
        """Whether acceptance of every part means that the mobile has them."""
        return not self.submitted and not self._silent

    async def send(self, index: int, first_reference: int, sent_at: float) -> Verdict:
        """Parts have consecutive references, and the first is also that of the concatenation."""
        text, count = self._text, self.count
        place = Concatenation(first_reference, count, index + 1) if count > 1 else None
        data = UserData(self._alphabet, self._units[index], place)
        pdu: Submit | Deliver
        if self.submitted:
            wanted = Disposition.FAILED in text.wanted
            pdu = Submit((first_reference + index) % 256, _number_of(text.recipient), data, wanted)
        else:
            shown = None if text.sender.withheld else text.sender.address
            pdu = Deliver(_number_of(shown), tpdu.write_time(sent_at), data)
        call_id = self._gateway.new_call_id()
        relay = rp.Data(not self.submitted, self._answers.expect(call_id), self._centre, bytes(pdu))
        body = Part(rp.CONTENT_TYPE, bytes(relay))
        try:
            verdict = await self._gateway.send(
                text.recipient, text.sender, SERVICE_HEADERS, body, call_id
            )
            return await self._confirmed(call_id, verdict) if verdict.accepted else verdict
        finally:
            self._answers.forget(call_id)

    async def _confirmed(self, call_id: str, verdict: Verdict) -> Verdict:
        timeout = self._settings.ack_timeout
        done = self.submitted and verdict.far_status == 200
        patience = 0 if self._silent else min(timeout, _AFTER_200) if done else timeout
        answer = await self._answers.wait(call_id, patience)
        if answer is None and (done or self._silent):
            self._silent = True
            return verdict
        if answer is None:
            why = f"the IP-SM-GW sent no RP-ACK within {timeout:g} s"
            return replace(verdict, status=504, why=why, retry_after=RETRY_AFTER)
        if answer.cause is None:
            return verdict
        why = f"the IP-SM-GW sent RP-ERROR with cause {answer.cause}"
        verdict = replace(verdict, status=_STATUS_OF_CAUSE.get(answer.cause, 500), why=why)
        return replace(verdict, retry_after=RETRY_AFTER) if verdict.temporary else verdict
