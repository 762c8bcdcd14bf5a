"""A leg: one call or message between the IWF and one peer. Its packets lie on a shelf."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

from iwf.base.net import Address
from iwf.base.side import Side
from iwf.capture.captured import Captured
from iwf.capture.events import DigitSeen, FloorSeen, SipSeen, StreamSeen
from iwf.capture.explain import CONTROL
from iwf.capture.replay.shelf import Pile, Shelf
from iwf.sip.message import Request, Response, parse

MediaEvent = FloorSeen | DigitSeen | StreamSeen
Sameness = tuple[str | None, int, str, int]  # the From tag, the CSeq and the status


class Line(NamedTuple):
    """A SIP message of a leg."""

    seen: SipSeen
    message: Request | Response
    from_iwf: bool


class Datagram(NamedTuple):
    """A packet of a leg's media. `kind` is that of its m= line."""

    captured: Captured
    kind: str
    from_iwf: bool


def sameness(message: Request | Response) -> Sameness:
    """What a message has in common with its copies, on any hop."""
    status = message.status if isinstance(message, Response) else 0
    return message.from_.tag, message.cseq.number, message.cseq.method, status


def packet_pile(shelf: Shelf) -> Pile[Captured]:
    return Pile(shelf, tuple, Captured._make)


def sip_pile(shelf: Shelf) -> Pile[SipSeen]:
    return Pile(shelf, _pack_sip, _unpack_sip)


def _pack_sip(seen: SipSeen) -> tuple[SipSeen, bool]:
    return replace(seen, message=None), seen.message is not None


def _unpack_sip(packed: tuple[SipSeen, bool]) -> SipSeen:
    seen, well_formed = packed
    seen.message = parse(seen.data) if well_formed else None
    return seen


def _pack_line(line: Line) -> object:
    return _pack_sip(line.seen), line.from_iwf


def _unpack_line(packed: Any) -> Line:
    seen = _unpack_sip(packed[0])
    assert seen.message
    return Line(seen, seen.message, packed[1])


def _pack_datagram(datagram: Datagram) -> object:
    return tuple(datagram.captured), datagram.kind, datagram.from_iwf


def _unpack_datagram(packed: Any) -> Datagram:
    return Datagram(Captured._make(packed[0]), packed[1], packed[2])


class Leg:
    """Times are those of the capture, and infinite for what has not happened in it."""

    def __init__(self, number: int, side: Side, inbound: bool, first: SipSeen, shelf: Shelf):
        assert isinstance(first.message, Request)
        self.number, self.side = number, side
        self.inbound = inbound  # the peer began it
        self.assumed = first.side is not side  # nothing in it shows its side
        self.method, self.call_id = first.message.method, first.message.call_id
        self.packet, self.began, self.end = first.packet, first.time, first.time
        self.status = 0  # of the final response to its request
        self.settled = math.inf  # by that response
        self.cleared = math.inf  # by BYE, or by a refusal
        self.echo = False  # the peer invites the IWF to a call that it is in already
        self.has_audio = self.sends_audio = False
        self.datagrams: Pile[Datagram] = Pile(shelf, _pack_datagram, _unpack_datagram)
        self.repeats: Counter[Sameness] = Counter()  # retransmissions
        self.hops: Counter[Sameness] = Counter()  # copies on the far side of a proxy
        self._opening = sameness(first.message)[:3]
        self._ends = first.source, first.destination
        self._lines: Pile[Line] = Pile(shelf, _pack_line, _unpack_line)
        self._events: Pile[tuple[MediaEvent, bool]] = Pile(shelf)

    def add_line(self, seen: SipSeen) -> Line:
        message = seen.message
        assert message
        by_caller = message.from_.tag == self._opening[0]
        line = Line(seen, message, (by_caller == isinstance(message, Request)) != self.inbound)
        self._lines.append(line)
        self.end = max(self.end, seen.time)
        if isinstance(message, Request):
            if message.method == "BYE":
                self.cleared = min(self.cleared, seen.time)
        elif message.status >= 200 and not self.status and self.opened_by(message):
            self.status, self.settled = message.status, seen.time
            if message.status >= 300 or self.method != "INVITE":
                self.cleared = seen.time
        return line

    def add_datagram(self, datagram: Datagram) -> None:
        self.datagrams.append(datagram)
        self.end = max(self.end, datagram.captured.time)
        if datagram.kind == "audio":
            self.has_audio = True
            self.sends_audio |= datagram.from_iwf

    def add_event(self, event: MediaEvent, from_iwf: bool) -> None:
        self._events.append((event, from_iwf))

    def opened_by(self, message: Request | Response) -> bool:
        """Whether it is the request that began the leg, or a response to that."""
        return sameness(message)[:3] == self._opening

    def address(self, *, iwf: bool) -> Address:
        """The SIP address of the IWF, or of the peer."""
        return self._ends[self.inbound == iwf]

    @property
    def lines(self) -> list[Line]:
        return self._lines.whole()

    @property
    def events(self) -> list[tuple[MediaEvent, bool]]:
        """Each with whether the IWF sent it."""
        return self._events.whole()

    @property
    def opener(self) -> SipSeen:
        return self.lines[0].seen

    @property
    def request(self) -> Request:
        request = self.lines[0].message
        assert isinstance(request, Request)
        return request

    @property
    def final(self) -> SipSeen | None:
        """The final response to its request."""
        responses = (line for line in self.lines if isinstance(line.message, Response))
        finals = (line for line in responses if sameness(line.message)[3] == self.status)
        return next((line.seen for line in finals if self.opened_by(line.message)), None)

    @property
    def accepted(self) -> bool:
        return 200 <= self.status < 300

    @property
    def controls(self) -> list[tuple[float, str]]:
        """When the IWF sent unmute, mute or kill, as digits or in INFO."""
        digits = (seen for seen, sent in self.events if sent and isinstance(seen, DigitSeen))
        details = ((seen.time, d) for seen, _, sent in self.lines if sent for d in seen.details)
        found = [(digit.time, digit.completes) for digit in digits if digit.completes]
        return sorted(found + [(time, d.text) for time, d in details if d.label == CONTROL])

    @property
    def killed_at(self) -> float:
        return next((time for time, action in self.controls if action == "kill"), math.inf)


def texts_of(seen: SipSeen | None) -> dict[str, str]:
    """The first text with each label."""
    return {label: text for label, text, _ in reversed(seen.details)} if seen else {}
