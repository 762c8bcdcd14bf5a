"""The relay layer of SMS (TS 24.011 7.3): the body of application/vnd.3gpp.sms."""

from dataclasses import dataclass, field

from iwf.gsmr.text.tpdu import Number
from iwf.legs.octets import Octets
from iwf.sip.errors import RequestError

CONTENT_TYPE = "application/vnd.3gpp.sms"
_DATA, _ACK, _ERROR = 0, 2, 4  # from a mobile; one more from the network
_USER_DATA = 0x41


@dataclass(frozen=True)
class Data:
    to_mobile: bool
    reference: int
    service_centre: Number
    tpdu: bytes = field(repr=False)

    def __bytes__(self) -> bytes:
        kind, value = self.service_centre
        centre = bytes([len(value) + 1, kind]) + value if value else b"\0"
        addresses = centre + b"\0" if self.to_mobile else b"\0" + centre
        head = bytes([_DATA + self.to_mobile, self.reference])
        return head + addresses + bytes([len(self.tpdu)]) + self.tpdu


@dataclass(frozen=True)
class Answer:
    """RP-ACK, or RP-ERROR if there is a cause."""

    to_mobile: bool
    reference: int
    cause: int | None = None
    tpdu: bytes = field(default=b"", compare=False)

    def __bytes__(self) -> bytes:
        if self.cause is None:
            head = bytes([_ACK + self.to_mobile, self.reference])
        else:
            head = bytes([_ERROR + self.to_mobile, self.reference, 1, self.cause])
        return head + bytes([_USER_DATA, len(self.tpdu)]) + self.tpdu if self.tpdu else head


def parse(data: bytes) -> Data | Answer:
    """Raises SipSyntaxError or RequestError."""
    octets = Octets(data, "RP message")
    kind, reference = octets.number("type") & 7, octets.number("reference")
    to_mobile = bool(kind & 1)
    if kind - to_mobile == _ACK:
        return Answer(to_mobile, reference)
    if kind - to_mobile == _ERROR:
        return Answer(
            to_mobile, reference, Octets(octets.counted("cause"), "RP-ERROR").number("cause") & 0x7F
        )
    if kind - to_mobile != _DATA:
        raise RequestError(415, f"RP message type {kind} is not interworked")
    originator, destination = octets.counted("originator"), octets.counted("destination")
    centre = originator if to_mobile else destination
    number = Number(centre[0], centre[1:]) if centre else Number()
    return Data(to_mobile, reference, number, octets.counted("user data"))
