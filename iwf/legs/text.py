"""What the two sides and the interworking say to each other about text messages."""

import zlib
from dataclasses import dataclass, field
from enum import StrEnum

from iwf.legs.events import Party
from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.headers import number
from iwf.sip.message import MAX_MESSAGE_SIZE, Message, Response
from iwf.sip.multipart import Part, parts_of

RETRY_AFTER = 30
ACCEPT_ENCODING = ("Accept-Encoding", "identity, deflate, gzip")


class Disposition(StrEnum):
    """What a report says, and what a sender may ask to be told."""

    DELIVERED = "delivered"
    READ = "read"
    FAILED = "failed"


@dataclass(frozen=True)
class Text:
    """Identities are in the form of the side that the text is on."""

    recipient: str
    sender: Party
    body: str = field(repr=False)
    wanted: frozenset[Disposition] = frozenset()
    sent_at: float | None = None
    to_alias: bool = False
    hops_left: int = 70


@dataclass(frozen=True)
class Verdict:
    """How a message fared, as the status for its sender. `why` never quotes the message."""

    status: int
    why: str = ""
    phrase: str = ""
    retry_after: int | None = None
    far_status: int | None = None  # what the other side answered

    @property
    def accepted(self) -> bool:
        return self.status < 300

    @property
    def temporary(self) -> bool:
        return self.status in (480, 500, 504)


def verdict_of(response: Response, peer: str) -> Verdict:
    """Keeps the difference between "try again" and "give up", and drops what is about one hop.

    A 503 would take the whole IWF out of service, and RFC 4320 forbids a 408.
    """
    far = response.status
    if response.local_failure:
        return Verdict(504 if far == 408 else 500, response.local_failure, retry_after=RETRY_AFTER)
    if far < 300:
        return Verdict(200 if far == 200 else 202, far_status=far)
    if far in (404, 410, 413, 482, 483, 484, 485, 603, 604):
        status = far
    elif far in (480, 486, 487, 491, 600):
        status = 480
    elif far in (408, 504):
        status = 504
    elif far == 513:
        status = 413
    elif far in (415, 488, 606):
        status = 488
    elif 500 <= far < 600 and far not in (501, 505):
        status = 500
    else:
        status = 403
    retry_after = None
    if status in (480, 500, 504):
        stated = (response.get("Retry-After") or "").replace("(", ";").partition(";")[0]
        retry_after = number(stated) or RETRY_AFTER
    return Verdict(status, f"{peer} answered {far}", "", retry_after, far)


def text_parts(message: Message) -> list[Part]:
    """As `parts_of`, but no error quotes a line of the body, which may be the user's text."""
    try:
        return parts_of(_inflated(message))
    except SipSyntaxError as error:
        if "'" in str(error) or '"' in str(error):
            raise SipSyntaxError("a body part has a line among its headers that is none") from None
        raise


def _inflated(message: Message) -> Message:
    """RFC 3261 20.12. Linphone, for one, compresses its reports unasked."""
    codings = message.tokens("Content-Encoding") - {"identity"}
    if not (codings and message.body):
        return message
    if codings not in ({"deflate"}, {"gzip"}):
        raise RequestError(415, "the body has a Content-Encoding that is not known")
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)  # with either header
    try:
        body = inflater.decompress(message.body, MAX_MESSAGE_SIZE + 1)
    except zlib.error:
        raise SipSyntaxError("the compressed body is damaged") from None
    if len(body) > MAX_MESSAGE_SIZE:
        raise RequestError(413, f"the body inflates to more than {MAX_MESSAGE_SIZE} bytes")
    if not inflater.eof:
        raise SipSyntaxError("the compressed body is cut short")
    return Message(message.headers, body)
