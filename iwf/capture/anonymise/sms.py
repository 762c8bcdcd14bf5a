"""SMS (TS 24.011 7.3, TS 23.040 9.2), field by field, so that every flag and length stays."""

from iwf.capture.anonymise.scrub import Scrub, UnreadableError
from iwf.capture.anonymise.user_to_user import bcd
from iwf.gsmr.text import alphabet
from iwf.gsmr.text.alphabet import Alphabet, Shifts
from iwf.legs.octets import Octets

_DATA, _ACK, _ERROR, _MEMORY = 0, 2, 4, 6
_SUBMIT, _STATUS_REPORT = 1, 2
_HAS_HEADER, _USER_DATA = 0x40, 0x41
_VALIDITY_OCTETS = (0, 7, 1, 7)
_INTERNATIONAL, _NATIONAL, _ALPHANUMERIC = 1, 2, 5
_STAMP = 7
# Elements of the header that hold only counts, ports and languages, with their lengths.
_HARMLESS = {0x00: 3, 0x01: 2, 0x04: 2, 0x05: 4, 0x08: 4, 0x24: 1, 0x25: 1}


class Sms:
    """A text in several parts gets the same replacement as that text in one piece."""

    def __init__(self, scrub: Scrub) -> None:
        self._scrub = scrub
        self._series: dict[bytes, list[dict[int, bytes]]] = {}

    def rewrite(self, data: bytes) -> bytes:
        """Raises SipSyntaxError and UnreadableError."""
        octets = Octets(data, "RP message")
        new = octets.take(2, "type")
        kind, to_mobile = new[0] & 6, bool(new[0] & 1)
        if kind == _DATA:
            for _ in ("originator", "destination"):
                centre = octets.counted("address")
                new += _counted(centre and centre[:1] + self._number(centre[0], centre[1:]))
            return new + _counted(self._tpdu(octets.counted("user data"), to_mobile))
        if kind == _ERROR:
            new += _counted(octets.counted("cause")[:1])
        if kind != _MEMORY and octets.left > 1 and octets.number("element") == _USER_DATA:
            report = octets.take(octets.left, "report")[1:]
            # Its type, any cause, no optional field, and from the network a time.
            head = 1 + (kind == _ERROR)
            stamp = report[head + 1 : head + 1 + _STAMP * to_mobile]
            if len(report) == head + 1 + _STAMP * to_mobile and not report[head]:
                return new + bytes([_USER_DATA]) + _counted(report[: head + 1] + stamp)
            self._scrub.drop("the report in an SMS's acknowledgement")
        return new

    def _number(self, type_of_address: int, value: bytes) -> bytes:
        kind = type_of_address >> 4 & 7
        if kind == _ALPHANUMERIC:
            septets = alphabet.unpack(b"", 8 * len(value) // 7, value)
            name = self._scrub.pseudonyms.noise("sender", value.hex(), len(septets))
            return alphabet.pack(b"", bytes(0x61 + each % 26 for each in name))[1][: len(value)]
        plus, marked = "+" * (kind == _INTERNATIONAL), "phone" * (kind == _NATIONAL)
        return bcd(value, lambda run: self._scrub.dialled(plus + run, marked).removeprefix("+"))

    def _address(self, octets: Octets) -> tuple[bytes, bytes]:
        """As it was, and as it becomes."""
        head = octets.take(2, "address")
        value = octets.take((head[0] + 1) // 2, "address")
        if head[0] % 2 and head[1] >> 4 & 7 != _ALPHANUMERIC:  # some fill with 0 instead of F
            value = value[:-1] + bytes([value[-1] | 0xF0])
        return value, head + self._number(head[1], value)

    def _tpdu(self, data: bytes, to_mobile: bool) -> bytes:
        octets = Octets(data, "SMS TPDU")
        new = octets.take(1, "first octet")
        first, kind = new[0], new[0] & 3
        if kind == _STATUS_REPORT and not to_mobile:
            raise UnreadableError("an SMS command")
        if kind in (_SUBMIT, _STATUS_REPORT):
            new += octets.take(1, "TP-MR")
        party, address = self._address(octets)
        if kind == _STATUS_REPORT:
            new += address + octets.take(2 * _STAMP + 1, "times and status")
            if octets.left:
                self._scrub.drop("the optional fields of an SMS status report")
            return bytes([first & ~_HAS_HEADER]) + new[1:]
        coding = octets.take(2, "TP-PID and TP-DCS")
        times = _VALIDITY_OCTETS[first >> 3 & 3] if kind == _SUBMIT else _STAMP
        new += address + coding + octets.take(times, "time")
        return new + self._user_data(octets, bool(first & _HAS_HEADER), coding[1], party)

    def _user_data(self, octets: Octets, has_header: bool, scheme: int, party: bytes) -> bytes:
        coding, length = _alphabet(scheme), octets.number("TP-UDL")
        data = octets.take((7 * length + 7) // 8 if coding is Alphabet.GSM7 else length, "TP-UD")
        header, place = self._header(Octets(data, "TP-UD")) if has_header else (b"", b"")
        if coding is None:
            self._scrub.drop("the content of an SMS that is not text")
            return bytes([length]) + header.ljust(length, b"\0")
        if coding is Alphabet.UCS2:
            return bytes([length]) + header + self._text(coding, data[len(header) :], party, place)
        septets = self._text(coding, alphabet.unpack(header, length, data), party, place)
        return bytes([length]) + alphabet.pack(header, septets)[1][: len(data)]

    def _header(self, data: Octets) -> tuple[bytes, bytes]:
        """The new header, and the element that places this part among others."""
        elements, new, place = Octets(data.counted("header"), "user data header"), b"", b""
        while elements.left:
            kind, value = elements.number("element"), elements.counted("element")
            if _HARMLESS.get(kind) != len(value):
                self._scrub.drop(f"the content of element {kind} in an SMS's header")
                value = bytes(len(value))
            elif kind in (0x00, 0x08):
                place = value
            new += bytes([kind]) + _counted(value)
        return _counted(new), place

    def _text(self, coding: Alphabet, units: bytes, party: bytes, place: bytes) -> bytes:
        before = after = b""
        if place:
            key, position = party + place[:-1] + bytes([coding.value]), place[-1]
            known = self._series.setdefault(key, [])  # a reference is used again in time
            parts = next((each for each in known if each.get(position) == units), None)
            if parts is None:
                if not known or position in known[-1]:
                    known.append({})
                (parts := known[-1])[position] = units
            before = b"".join(parts[each] for each in sorted(parts) if each < position)
            after = b"".join(parts[each] for each in sorted(parts) if each > position)
        text = self._scrub.text(alphabet.join([(coding, before + units + after, Shifts())]))
        if coding is Alphabet.UCS2:
            whole = text.encode("utf-16-be")
        else:
            whole = b"".join(alphabet.split(text)[1])
        return whole[len(before) : len(before) + len(units)].ljust(len(units), b" ")


def _counted(value: bytes) -> bytes:
    return bytes([len(value)]) + value


def _alphabet(scheme: int) -> Alphabet | None:
    """TS 23.038 4. None for 8-bit and for compressed data."""
    if scheme < 0x80:
        if scheme & 0x20 or scheme & 0x0C == 0x04:
            return None
        return Alphabet.UCS2 if scheme & 0x0C == 0x08 else Alphabet.GSM7
    if scheme >> 4 == 0xF and scheme & 0x04:
        return None
    return Alphabet.UCS2 if scheme >> 4 == 0xE else Alphabet.GSM7
