"""Instant messages on IWF-g5 as plain text or CPIM (RFC 3428), and their reports."""

from dataclasses import dataclass, replace

from iwf.gsmr.text import cpim, imdn, plain_text, rp
from iwf.gsmr.text.cpim import Cpim
from iwf.gsmr.text.gateway import Gateway, sender_of
from iwf.gsmr.text.imdn import Imdn
from iwf.legs.events import Party
from iwf.legs.text import Disposition, Text, Verdict, text_parts
from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.message import Header, Request
from iwf.sip.multipart import Part

ACCEPT: Header = ("Accept", f"{plain_text.MEDIA_TYPE}, {cpim.CONTENT_TYPE}, {rp.CONTENT_TYPE}")
_SERVICE: Header = ("Accept-Contact", "*;+g.oma.sip-im")
_ANONYMOUS = "im:anonymous@anonymous.invalid"  # RFC 5438 14.2


@dataclass(frozen=True)
class ImdnReceipt:
    """What an IMDN about a received message has to repeat."""

    message_id: str
    date_time: str
    sender: str | None
    recipient: str | None
    route: list[str]
    original_to: str | None = None


@dataclass(frozen=True)
class ImReceived:
    text: Text
    receipt: ImdnReceipt | None = None
    named: str | None = None  # the recipient in a CPIM wrapper


def body_of(request: Request) -> Part:
    parts = text_parts(request)
    if not parts:
        raise SipSyntaxError("the MESSAGE has no body")
    if len(parts) > 1:
        raise RequestError(415, "the MESSAGE has several parts, and only one text is interworked")
    return parts[0]


def read(request: Request, body: Part, now: float) -> ImReceived | Imdn:
    """Raises RequestError or SipSyntaxError."""
    wrapper = Cpim.parse(body.data) if body.media_type == cpim.CONTENT_TYPE else None
    content = wrapper.content if wrapper else body
    if content.media_type == imdn.CONTENT_TYPE:
        return Imdn.parse(content.data)
    if content.media_type != plain_text.MEDIA_TYPE:
        raise RequestError(415, f"{content.media_type[:60]} is not text that can be interworked")
    hops_left = request.max_forwards - 1
    text = Text(request.uri, sender_of(request), plain_text.read(content), hops_left=hops_left)
    if wrapper is None:
        return ImReceived(text)
    text = replace(text, sent_at=cpim.read_time(wrapper.date_time))
    if not wrapper.message_id:
        return ImReceived(text, named=wrapper.recipient)
    date_time = wrapper.date_time or cpim.write_time(now)
    if not (wrapper.message_id + date_time).isprintable():
        raise SipSyntaxError("the CPIM Message-ID or DateTime is not printable")
    wanted = frozenset(d for d, name in imdn.REQUESTS.items() if name in wrapper.notifications)
    receipt = ImdnReceipt(
        wrapper.message_id,
        date_time,
        wrapper.sender,
        wrapper.recipient,
        [*wrapper.record_route],
        wrapper.original_to,
    )
    return ImReceived(replace(text, wanted=wanted), receipt, wrapper.recipient)


async def send_plain(gateway: Gateway, text: Text) -> Verdict:
    return await gateway.send(text.recipient, text.sender, [_SERVICE], plain_text.write(text.body))


async def send_cpim(gateway: Gateway, text: Text, message_id: str, sent_at: float) -> Verdict:
    wrapper = Cpim(
        _ANONYMOUS if text.sender.withheld else text.sender.address,
        text.recipient,
        plain_text.write(text.body),
        cpim.write_time(sent_at),
        message_id,
        tuple(name for disposition, name in imdn.REQUESTS.items() if disposition in text.wanted),
    )
    return await gateway.send(text.recipient, text.sender, [_SERVICE], wrapper.part())


async def send_imdn(
    gateway: Gateway, to: str, by: str, receipt: ImdnReceipt, disposition: Disposition
) -> Verdict:
    """`to` wrote the message, and `by` received it."""
    reporter = receipt.recipient or by
    report = Imdn(receipt.message_id, receipt.date_time, disposition, reporter, receipt.original_to)
    wrapper = Cpim(
        reporter,
        receipt.sender or to,
        report.part(),
        cpim.write_time(gateway.endpoint.clock.wall()),
        gateway.endpoint.new_id(),
        route=tuple(receipt.route),  # RFC 5438 7.2.1
    )
    return await gateway.send(to, Party(by), [_SERVICE], wrapper.part())
