"""Text messages and their reports in words: SDS, CPIM, plain text and SMS."""

from collections.abc import Iterator

from iwf.capture.bodies import Body
from iwf.capture.decrypt import is_closed
from iwf.capture.events import Detail, aside, fact
from iwf.gsmr.text import cpim, imdn, plain_text, rp, tpdu
from iwf.mcx.wire import sds
from iwf.sip.multipart import Part


def details(body: Body) -> list[Detail]:
    """What cannot be read becomes one of the body's faults."""
    found: list[Detail] = []
    for part in body.parts:
        if part.media_type in _READERS and not is_closed(part):
            read, clause, expected = _READERS[part.media_type]
            with body.reading(clause, expected):
                found += read(part)
    return found


def _signalling(part: Part) -> Iterator[Detail]:
    signalling = sds.parse_signalling(part.data)
    if isinstance(signalling, sds.Notification):
        yield fact("Report", signalling.status.name.lower().replace("_", " "))
    elif signalling.requested:
        wanted = [str(flag.name).lower() for flag in signalling.requested]
        yield fact("Reports wanted", ", ".join(wanted))
    yield aside("Conversation ID", str(signalling.conversation))
    yield aside("Message ID", str(signalling.message))


def _payload(part: Part) -> Iterator[Detail]:
    yield fact("Text", sds.read_text(part.data))


def _plain(part: Part) -> Iterator[Detail]:
    yield fact("Text", plain_text.read(part))


def _imdn(part: Part) -> Iterator[Detail]:
    report = imdn.Imdn.parse(part.data)
    yield fact("Report", report.disposition.name.lower() if report.disposition else "none")
    yield aside("Report on", report.message_id)


def _cpim(part: Part) -> Iterator[Detail]:
    message = cpim.Cpim.parse(part.data)
    if message.content.media_type == imdn.CONTENT_TYPE:
        yield from _imdn(message.content)
    elif message.content.media_type == plain_text.MEDIA_TYPE:
        yield from _plain(message.content)
    else:
        yield fact("Content", message.content.media_type)
    if message.notifications:
        yield fact("Reports wanted", ", ".join(sorted(message.notifications)))
    if message.message_id:
        yield aside("Message ID", message.message_id)


def _sms(part: Part) -> Iterator[Detail]:
    relayed = rp.parse(part.data)
    if isinstance(relayed, rp.Answer):
        yield fact("SMS", "RP-ACK" if relayed.cause is None else f"RP-ERROR {relayed.cause}")
        return
    yield aside("RP reference", str(relayed.reference))
    unit = tpdu.parse(relayed.tpdu, to_mobile=relayed.to_mobile)
    if isinstance(unit, tpdu.StatusReport):
        yield fact("SMS", f"status report for {unit.recipient.address}")
        yield fact("Report", "delivered" if unit.status < 32 else f"status {unit.status:#04x}")
        return
    if isinstance(unit, tpdu.Submit):
        yield fact("SMS", f"submitted to {unit.destination.address}")
        if unit.status_request:
            yield fact("Reports wanted", "delivery")
    else:
        yield fact("SMS", f"delivered from {unit.originator.address or 'a name'}")
    if series := unit.data.concatenation:
        yield fact("Part", f"{series.position} of {series.total}")
    yield fact("Text", tpdu.text_of([unit.data]))


_READERS = {
    sds.SIGNALLING_TYPE: (_signalling, "TS 24.282 15.1", "an SDS or its notification, in clear"),
    sds.PAYLOAD_TYPE: (_payload, "TS 103 792 4.5", "an SDS payload of UTF-8 text"),
    plain_text.MEDIA_TYPE: (_plain, "RFC 3428 7", "text in the charset that it declares"),
    imdn.CONTENT_TYPE: (_imdn, "RFC 5438 11", "a disposition notification"),
    cpim.CONTENT_TYPE: (_cpim, "RFC 3862 3", "a CPIM message"),
    rp.CONTENT_TYPE: (_sms, "TS 24.011 7.3", "an RP message that holds text"),
}
