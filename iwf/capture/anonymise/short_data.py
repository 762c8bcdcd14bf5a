"""The binary parts of the short data service (TS 24.282 15)."""

from iwf.capture.anonymise.scrub import Scrub, UnreadableError
from iwf.legs.octets import Octets

_SIGNALLING, _DATA, _NOTIFICATION = 0x01, 0x03, 0x05
_IN_REPLY_TO, _APPLICATION, _SENDER, _PAYLOAD = 0x21, 0x22, 0x51, 0x78
_ONE_OCTET = 0x80  # and above (TS 24.007 11.2.4)
_TIME, _ID = 5, 16
_TEXT = b"\x01"


def signalling(scrub: Scrub, data: bytes) -> bytes:
    """Raises SipSyntaxError and UnreadableError, as `payload` does."""

    def identifier() -> bytes:
        return bytes.fromhex(scrub.opaque(octets.take(_ID, "ID").hex()))

    octets = Octets(data, "SDS signalling part")
    new = octets.take(1, "message type")
    if new[0] not in (_SIGNALLING, _NOTIFICATION):
        raise UnreadableError("MCData signalling that is protected, or is not SDS")
    new += octets.take((new[0] == _NOTIFICATION) + _TIME, "time") + identifier() + identifier()
    while octets.left:
        option = octets.take(1, "option")
        if option[0] >= _ONE_OCTET:
            new += option
        elif option[0] == _IN_REPLY_TO:
            new += option + identifier()
        elif option[0] == _APPLICATION:
            new += option + octets.take(1, "application ID")
        elif option[0] == _SENDER:
            sender = octets.counted("sender", 2).decode(errors="replace")
            new += option + _counted(scrub.uri(sender).encode())
        else:
            new += option + _blank(scrub, option, octets.counted("option", 2))
    return new


def payload(scrub: Scrub, data: bytes) -> bytes:
    octets = Octets(data, "SDS payload part")
    new = octets.take(2, "message type")
    if new[0] != _DATA:
        raise UnreadableError("an MCData payload that is protected, or is not SDS")
    while octets.left:
        option = octets.take(1, "payload")
        if option[0] >= _ONE_OCTET:
            new += option
            continue
        value = octets.counted("payload", 2)
        if option[0] == _PAYLOAD:
            new += option + _counted(value[:1] + _content(scrub, value[:1], value[1:]))
        else:
            new += option + _blank(scrub, option, value)
    return new


def _content(scrub: Scrub, kind: bytes, content: bytes) -> bytes:
    try:
        if kind == _TEXT:
            return scrub.text(content.decode()).encode()
    except UnicodeDecodeError:
        pass
    scrub.drop("the content of an SDS that is not UTF-8 text")
    return b"\xff" * len(content)


def _blank(scrub: Scrub, option: bytes, value: bytes) -> bytes:
    scrub.drop(f"the content of SDS element 0x{option.hex()}")
    return _counted(bytes(len(value)))


def _counted(value: bytes) -> bytes:
    return len(value).to_bytes(2) + value
