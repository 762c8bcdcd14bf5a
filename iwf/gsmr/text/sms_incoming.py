"""SMS that arrives on IWF-g5 as application/vnd.3gpp.sms (TS 24.341), and what we say back.

The gateway may treat the IWF as a mobile, and deliver, or as a service centre, and submit.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from iwf.gsmr.text import rp, tpdu
from iwf.gsmr.text.gateway import Gateway, send_in_reply, sender_of
from iwf.gsmr.text.tpdu import Deliver, Number, StatusReport, Submit
from iwf.legs.events import Party
from iwf.legs.text import Disposition, Text, Verdict
from iwf.legs.text_request import TextRequest
from iwf.sip.message import Header, Request
from iwf.sip.multipart import Content, Part

SERVICE_HEADERS: list[Header] = [
    ("Accept-Contact", "*;+g.3gpp.smsip;require;explicit"),
    ("Request-Disposition", "no-fork"),
]
_NUMBER_URI = re.compile(r"(?i)(?:sips?|tel):(?:%2b|\+)?([-.()0-9]+)(?:[@;].*)?")


@dataclass(frozen=True)
class SmsReceipt:
    """What the status reports about a submitted SMS have to repeat. Addresses are in hex."""

    references: list[int]  # of each part that asked for a report
    destination: str
    service_centre: str
    received: float


@dataclass(frozen=True)
class SmsReceived:
    """One RP-DATA, with the addresses that count."""

    relay: rp.Data
    pdu: Deliver | Submit | StatusReport
    sender: Party
    recipient: str
    hops_left: int

    @classmethod
    def read(cls, request: Request, relay: rp.Data) -> "SmsReceived":
        """TS 103 792 table 6.2-3 puts the parties in SIP; TS 24.341 puts one in the TPDU."""
        pdu = tpdu.parse(relay.tpdu, to_mobile=relay.to_mobile)
        sender, recipient = sender_of(request), request.uri
        if isinstance(pdu, Submit):
            if not _is_user(recipient, relay.service_centre):
                recipient = pdu.destination.address or recipient
        elif isinstance(pdu, StatusReport):
            sender = Party(pdu.recipient.address)
        elif not _is_user(sender.address, relay.service_centre):
            sender = replace(sender, address=pdu.originator.address)
        return cls(relay, pdu, sender, recipient, request.max_forwards - 1)

    @property
    def accepted(self) -> int:
        return 202 if isinstance(self.pdu, Submit) else 200

    def acknowledge(self, received: TextRequest) -> None:
        endpoint, transaction = received.endpoint, received.transaction
        report = tpdu.positive_report(self.pdu, endpoint.clock.wall())
        answer = rp.Answer(not self.relay.to_mobile, self.relay.reference, None, report)
        send_in_reply(
            endpoint, transaction, Content(SERVICE_HEADERS, [Part(rp.CONTENT_TYPE, bytes(answer))])
        )

    def whole(self, parts: Sequence[str], now: float) -> tuple[Text, SmsReceipt | None]:
        """From every part in order, each as `frozen` gives it."""
        pdus = [thawed(part) for part in parts]
        body = tpdu.text_of(pdu.data for pdu in pdus)
        text = Text(self.recipient, self.sender, body, hops_left=self.hops_left)
        if isinstance(pdus[0], Deliver):  # its service centre reports, on our RP-ACK
            return replace(text, sent_at=tpdu.read_time(pdus[0].stamp)), None
        references = [p.reference for p in pdus if isinstance(p, Submit) and p.status_request]
        if not references:
            return text, None
        numbers = _hex(pdus[0].destination), _hex(self.relay.service_centre)
        wanted = frozenset([Disposition.DELIVERED, Disposition.FAILED])
        return replace(text, wanted=wanted), SmsReceipt(references, *numbers, now)


def frozen(pdu: Deliver | Submit) -> str:
    """The part as text, less what may differ when it is sent again."""
    return bytes(replace(pdu, repeated=False) if isinstance(pdu, Submit) else pdu).hex()


def thawed(part: str) -> Deliver | Submit:
    pdu = tpdu.parse(bytes.fromhex(part), to_mobile=True)
    assert not isinstance(pdu, StatusReport)
    return pdu


def disposition_of(report: StatusReport) -> Disposition | None:
    """TS 23.040 9.2.3.15. None while the service centre tries on, or cannot tell."""
    if report.status == tpdu.RECEIVED:
        return Disposition.DELIVERED
    return Disposition.FAILED if report.status >= 0x40 else None


async def send_status_report(
    gateway: Gateway, to: str, by: str, receipt: SmsReceipt, reference: int
) -> Verdict:
    """`to` wrote the message, and `by` received it."""
    endpoint = gateway.endpoint
    report = StatusReport(
        reference,
        _number(receipt.destination),
        tpdu.write_time(receipt.received),
        tpdu.write_time(endpoint.clock.wall()),
        tpdu.RECEIVED,
    )
    centre = _number(receipt.service_centre)
    relay = rp.Data(True, endpoint.rng.randrange(256), centre, bytes(report))
    return await gateway.send(to, Party(by), SERVICE_HEADERS, Part(rp.CONTENT_TYPE, bytes(relay)))


def _is_user(uri: str | None, service_centre: Number) -> bool:
    """Whether a SIP address is a party's number, and not the gateway's or the service centre's."""
    digits = _digits_of(uri)
    return bool(digits) and digits != _digits_of(service_centre.address)


def _digits_of(uri: str | None) -> str:
    match = _NUMBER_URI.fullmatch(uri or "")
    return re.sub("[^0-9]", "", match[1]) if match else ""


def _hex(number: Number) -> str:
    return (bytes([number.type_of_address]) + number.value).hex()


def _number(text: str) -> Number:
    data = bytes.fromhex(text)
    return Number(data[0], data[1:])
