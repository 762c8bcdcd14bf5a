"""The binary parts of the short data service (TS 24.282 15)."""

from dataclasses import dataclass
from enum import IntEnum, IntFlag
from uuid import UUID

from iwf.legs.octets import Octets
from iwf.sip.errors import RequestError, SipSyntaxError

SIGNALLING_TYPE = "application/vnd.3gpp.mcdata-signalling"
PAYLOAD_TYPE = "application/vnd.3gpp.mcdata-payload"

_SIGNALLING, _DATA, _NOTIFICATION = 0x01, 0x03, 0x05
_PROTECTED_OR_AUTHENTICATED = 0xC0
_IN_REPLY_TO, _APPLICATION, _EXTENDED_APPLICATION, _DISPOSITION = 0x21, 0x22, 0x7D, 0x80
_PAYLOAD, _PROTECTED_PAYLOAD = 0x78, 0x7A
_TEXT = 1
_PAYLOAD_NAMES = {
    2: "binary data",
    3: "hyperlinks",
    4: "a file URL",
    5: "a location",
    6: "an enhanced status",
    7: "interworking data",
    10: "coded text",
}


class Requested(IntFlag):
    """15.2.3."""

    NOTHING = 0
    DELIVERY = 1
    READ = 2


class Status(IntEnum):
    """15.2.5."""

    UNDELIVERED = 1  # not yet: the message is to be delivered again
    DELIVERED = 2
    READ = 3
    DELIVERED_AND_READ = 4
    PREVENTED = 5  # the system holds back the report, which says nothing about the message


@dataclass(frozen=True)
class Signalling:
    """SDS SIGNALLING PAYLOAD (15.1.2)."""

    time: int
    conversation: UUID
    message: UUID
    requested: Requested = Requested.NOTHING

    def __bytes__(self) -> bytes:
        option = bytes([_DISPOSITION | self.requested]) if self.requested else b""
        return bytes([_SIGNALLING]) + _identity(self) + option


@dataclass(frozen=True)
class Notification:
    """SDS NOTIFICATION (15.1.5)."""

    status: Status
    time: int
    conversation: UUID
    message: UUID

    def __bytes__(self) -> bytes:
        return bytes([_NOTIFICATION, self.status]) + _identity(self)


def _identity(message: Signalling | Notification) -> bytes:
    return message.time.to_bytes(5) + message.conversation.bytes + message.message.bytes


def _protected() -> RequestError:
    return RequestError(488, "the SDS is protected, and security.messages is off")


def _message_type(octets: Octets) -> int:
    kind = octets.number("message type")
    if kind & _PROTECTED_OR_AUTHENTICATED:
        raise _protected()
    return kind


def _read_identity(octets: Octets) -> tuple[int, UUID, UUID]:
    time = octets.number("time", 5)
    conversation = UUID(bytes=octets.take(16, "conversation ID"))
    return time, conversation, UUID(bytes=octets.take(16, "message ID"))


def parse_signalling(data: bytes) -> Signalling | Notification:
    """Raises SipSyntaxError or RequestError."""
    octets = Octets(data, "SDS signalling part")
    kind = _message_type(octets)
    if kind == _NOTIFICATION:
        status = octets.number("notification type")
        if not Status.UNDELIVERED <= status <= Status.PREVENTED:
            raise SipSyntaxError(f"SDS notification type {status} is reserved")
        return Notification(Status(status), *_read_identity(octets))
    if kind != _SIGNALLING:
        raise RequestError(403, f"100 MCData message type {kind} is not interworked")
    identity, requested = _read_identity(octets), Requested.NOTHING
    while octets.left:
        option = octets.number("options")
        if option & 0xF0 == _DISPOSITION:
            requested = Requested(option & 3)
        elif option in (_APPLICATION, _EXTENDED_APPLICATION):  # not for the user (9.2.1.2)
            raise RequestError(415, "the SDS is for an application, and only text is interworked")
        elif option == _IN_REPLY_TO:
            octets.take(16, "options")
        elif option < 0x80:  # the others are one octet in all (TS 24.007 11.2.4)
            octets.counted("options", 2)
    return Signalling(*identity, requested)


def message_id_in(data: bytes) -> bytes:
    """Of an SDS SIGNALLING PAYLOAD, which need not be sound."""
    return data[22:38]


def read_text(data: bytes) -> str:
    """Of a DATA PAYLOAD (15.1.4). Several texts become lines. Raises as `parse_signalling`."""
    octets = Octets(data, "SDS payload part")
    if (kind := _message_type(octets)) != _DATA:
        raise SipSyntaxError(f"the SDS payload part holds message type {kind}")
    count, texts = octets.number("number of payloads"), []
    while octets.left:
        option = octets.number("payload")
        if option == _PROTECTED_PAYLOAD:
            raise _protected()
        value = octets.counted("payload", 2) if option < 0x80 else b""
        if option == _PAYLOAD:
            texts.append(_text_of(Octets(value, "SDS payload")))
    if not texts or len(texts) != count:
        raise SipSyntaxError(f"the SDS announces {count} payloads and holds {len(texts)}")
    return "\n".join(texts)


def _text_of(payload: Octets) -> str:
    if (kind := payload.number("content type")) != _TEXT:
        name = _PAYLOAD_NAMES.get(kind, f"content of type {kind}")
        raise RequestError(415, f"the SDS holds {name}, and only UTF-8 text is interworked")
    try:
        return payload.take(payload.left, "text").decode()
    except UnicodeDecodeError:
        raise SipSyntaxError("the text of the SDS is not valid UTF-8") from None


def write_text(text: str) -> bytes:
    value = bytes([_TEXT]) + text.encode()
    return bytes([_DATA, 1, _PAYLOAD]) + len(value).to_bytes(2) + value
