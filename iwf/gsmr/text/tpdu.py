"""The transfer layer of SMS (TS 23.040 9.2)."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

from iwf.gsmr.text import alphabet
from iwf.gsmr.text.alphabet import Alphabet, Shifts
from iwf.gsmr.text.languages import LOCKING_SHIFT, SINGLE_SHIFT
from iwf.gsmr.uui import decode_bcd, encode_bcd
from iwf.legs.octets import Octets
from iwf.sip.errors import RequestError, SipSyntaxError

_DELIVER, _SUBMIT, _STATUS_REPORT = 0, 1, 2  # TP-MTI
_NO_MORE_MESSAGES = _REJECT_DUPLICATES = 0x04
_STATUS_REQUEST = 0x20
_HAS_HEADER = 0x40
_VALIDITY_OCTETS = (0, 7, 1, 7)  # by TP-VPF
_INTERNATIONAL, _NATIONAL, _ALPHANUMERIC = 1, 2, 5  # types of number
_SINGLE_SHIFT, _LOCKING_SHIFT = 0x24, 0x25  # elements of the user data header
_NO_SHIFTS = Shifts()

RECEIVED = 0x00  # TP-ST


class Number(NamedTuple):
    """9.1.2.5. `value` is as on the wire, so that a report can repeat it."""

    type_of_address: int = 0x81
    value: bytes = b""

    @classmethod
    def of(cls, number: str) -> "Number":
        return cls(0x91 if number.startswith("+") else 0x81, encode_bcd(number.removeprefix("+")))

    @property
    def address(self) -> str | None:
        """As identity mapping reads it; None for a name or for no number."""
        kind, digits = self.type_of_address >> 4 & 7, decode_bcd(self.value)
        if kind == _ALPHANUMERIC or not digits.isdigit():
            return None
        if kind == _NATIONAL:
            return f"tel:{digits};user=phone"
        return f"tel:+{digits}" if kind == _INTERNATIONAL else f"tel:{digits}"

    @classmethod
    def read(cls, octets: Octets, name: str) -> "Number":
        digits = octets.number(name)
        if digits > 20:
            raise SipSyntaxError(f"{name} has {digits} digits, and 20 is the most")
        kind, value = octets.number(name), octets.take((digits + 1) // 2, name)
        # Some senders fill an odd count with 0 instead of F.
        return cls(kind, value[:-1] + bytes([value[-1] | 0xF0]) if digits % 2 else value)

    def __bytes__(self) -> bytes:
        filler = self.value[-1:] >= b"\xf0"
        return bytes([2 * len(self.value) - filler, self.type_of_address]) + self.value


def write_time(seconds: float) -> bytes:
    """9.2.3.11, in UTC."""
    return encode_bcd(datetime.fromtimestamp(seconds, UTC).strftime("%y%m%d%H%M%S00"))


def read_time(stamp: bytes) -> float | None:
    try:
        local = datetime.strptime(f"20{decode_bcd(stamp[:6])}Z", "%Y%m%d%H%M%S%z")
    except ValueError:
        return None
    quarters = (stamp[6] & 7) * 10 + (stamp[6] >> 4)
    return local.timestamp() - (-900 if stamp[6] & 8 else 900) * quarters


class Concatenation(NamedTuple):
    reference: int
    total: int
    position: int  # from 1


@dataclass(frozen=True)
class UserData:
    alphabet: Alphabet
    units: bytes = field(repr=False)
    concatenation: Concatenation | None = None
    shifts: Shifts = _NO_SHIFTS

    @classmethod
    def read(cls, octets: Octets, first: int, coding: Alphabet) -> "UserData":
        length = octets.number("TP-UDL")
        data = octets.take((7 * length + 7) // 8 if coding is Alphabet.GSM7 else length, "TP-UD")
        header = elements = b""
        if first & _HAS_HEADER:
            elements = Octets(data, "TP-UD").counted("header")
            header = data[: len(elements) + 1]
        concatenation, shifts = _read_header(elements)
        if coding is Alphabet.GSM7:
            return cls(coding, alphabet.unpack(header, length, data), concatenation, shifts)
        return cls(coding, data[len(header) :], concatenation)

    @property
    def flag(self) -> int:
        return _HAS_HEADER if self._header else 0

    @property
    def _header(self) -> bytes:
        header = b""
        if part := self.concatenation:
            wide = part.reference > 255
            header = b"\x08\x04" if wide else b"\x00\x03"
            header += part.reference.to_bytes(2 if wide else 1) + bytes([part.total, part.position])
        for kind, language in zip((_LOCKING_SHIFT, _SINGLE_SHIFT), self.shifts, strict=True):
            header += bytes([kind, 1, language]) if language else b""
        return bytes([len(header)]) + header if header else b""

    def __bytes__(self) -> bytes:
        header = self._header
        if self.alphabet is Alphabet.GSM7:
            length, data = alphabet.pack(header, self.units)
            return bytes([length]) + data
        return bytes([len(header + self.units)]) + header + self.units


def text_of(parts: Iterable[UserData]) -> str:
    return alphabet.join((part.alphabet, part.units, part.shifts) for part in parts)


def _not_text(what: str) -> RequestError:
    return RequestError(415, f"the SMS {what}, and only text is interworked")


def _read_header(data: bytes) -> tuple[Concatenation | None, Shifts]:
    """9.2.3.24. Elements that only decorate the text are passed over.

    So is a language that has no such table (TS 23.038 6.2.1.2.5).
    """
    octets, found, shifts = Octets(data, "user data header"), None, _NO_SHIFTS
    while octets.left:
        kind, value = octets.number("element"), octets.counted("element")
        if (kind, len(value)) in ((0x00, 3), (0x08, 4)):
            part = Concatenation(int.from_bytes(value[:-2]), value[-2], value[-1])
            # With an impossible position the element is to be ignored (9.2.3.24.1).
            found = part if 0 < part.position <= part.total > 1 else None
        elif kind in (0x04, 0x05):
            raise _not_text("is for an application port")
        elif 0x70 <= kind <= 0x7F:
            raise _not_text("is for the SIM")
        elif (kind, len(value)) == (_LOCKING_SHIFT, 1) and value[0] in LOCKING_SHIFT:
            shifts = shifts._replace(locking=value[0])
        elif (kind, len(value)) == (_SINGLE_SHIFT, 1) and value[0] in SINGLE_SHIFT:
            shifts = shifts._replace(single=value[0])
    return found, shifts


def _read_coding(octets: Octets) -> Alphabet:
    """TP-PID (9.2.3.9) and TP-DCS (TS 23.038 4). Reserved codings count as GSM 7-bit."""
    protocol, scheme = octets.number("TP-PID"), octets.number("TP-DCS")
    if protocol == 0x40 or scheme >> 4 == 0xC:
        raise _not_text("is not meant to be shown")
    if 0x7C <= protocol <= 0x7F:
        raise _not_text("is a data download")
    general = scheme < 0x80
    if general and scheme & 0x20:
        raise _not_text("is compressed")
    if (general and scheme & 0x0C == 0x04) or (scheme >> 4 == 0xF and scheme & 0x04):
        raise _not_text("holds 8-bit data")
    ucs2 = (general and scheme & 0x0C == 0x08) or scheme >> 4 == 0xE
    return Alphabet.UCS2 if ucs2 else Alphabet.GSM7


@dataclass(frozen=True)
class Deliver:
    """SMS-DELIVER, from a service centre to a mobile."""

    originator: Number
    stamp: bytes
    data: UserData

    @classmethod
    def read(cls, first: int, octets: Octets) -> "Deliver":
        originator, coding = Number.read(octets, "TP-OA"), _read_coding(octets)
        return cls(originator, octets.take(7, "TP-SCTS"), UserData.read(octets, first, coding))

    def __bytes__(self) -> bytes:
        first = _DELIVER | _NO_MORE_MESSAGES | self.data.flag
        coding = bytes([0, self.data.alphabet.value])
        return bytes([first]) + bytes(self.originator) + coding + self.stamp + bytes(self.data)


@dataclass(frozen=True)
class Submit:
    """SMS-SUBMIT, from a mobile to a service centre."""

    reference: int
    destination: Number
    data: UserData
    status_request: bool = False
    repeated: bool = False  # TP-RD: the sender may have submitted this before

    @classmethod
    def read(cls, first: int, octets: Octets) -> "Submit":
        reference, destination = octets.number("TP-MR"), Number.read(octets, "TP-DA")
        coding = _read_coding(octets)
        octets.take(_VALIDITY_OCTETS[first >> 3 & 3], "TP-VP")
        data = UserData.read(octets, first, coding)
        request, repeated = bool(first & _STATUS_REQUEST), bool(first & _REJECT_DUPLICATES)
        return cls(reference, destination, data, request, repeated)

    def __bytes__(self) -> bytes:
        first = _SUBMIT | self.data.flag
        first |= _STATUS_REQUEST * self.status_request | _REJECT_DUPLICATES * self.repeated
        coding = bytes([0, self.data.alphabet.value])
        return bytes([first, self.reference]) + bytes(self.destination) + coding + bytes(self.data)


@dataclass(frozen=True)
class StatusReport:
    """SMS-STATUS-REPORT, from a service centre to the mobile that submitted a message."""

    reference: int
    recipient: Number
    stamp: bytes
    discharged: bytes
    status: int

    @classmethod
    def read(cls, _first: int, octets: Octets) -> "StatusReport":
        return cls(
            octets.number("TP-MR"),
            Number.read(octets, "TP-RA"),
            octets.take(7, "TP-SCTS"),
            octets.take(7, "TP-DT"),
            octets.number("TP-ST"),
        )

    def __bytes__(self) -> bytes:
        head = bytes([_STATUS_REPORT | _NO_MORE_MESSAGES, self.reference]) + bytes(self.recipient)
        return head + self.stamp + self.discharged + bytes([self.status])


Tpdu = Deliver | Submit | StatusReport


def parse(data: bytes, *, to_mobile: bool) -> Tpdu:
    """TP-MTI means one thing in each direction. Raises SipSyntaxError or RequestError."""
    octets = Octets(data, "SMS TPDU")
    first = octets.number("first octet")
    if first & 3 == _SUBMIT:  # no RP-DATA holds anything else with this TP-MTI
        return Submit.read(first, octets)
    if first & 3 == _DELIVER:
        return Deliver.read(first, octets)
    if not to_mobile:
        raise _not_text("is a command to the service centre")
    if first & 3 == _STATUS_REPORT:
        return StatusReport.read(first, octets)
    return Deliver.read(first, octets)  # 9.2.3.1: a mobile reads the reserved type so


def positive_report(to: Tpdu, now: float) -> bytes:
    """The SMS-SUBMIT-REPORT or SMS-DELIVER-REPORT of an RP-ACK, with no optional field."""
    return bytes([_SUBMIT, 0]) + write_time(now) if isinstance(to, Submit) else bytes([_DELIVER, 0])
