"""A capture sorted into legs and calls. Only their outlines are held in memory."""

import bisect
import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from iwf.base.net import Address
from iwf.base.side import Side
from iwf.capture import profile
from iwf.capture.bodies import Body
from iwf.capture.captured import Captured
from iwf.capture.events import Event, Finding, Seen, SipSeen
from iwf.capture.explain import Vocabulary, is_initial
from iwf.capture.inspection import Inspector, media_address
from iwf.capture.recent import Recent
from iwf.capture.recording import Recorder
from iwf.capture.replay.calls import Call, find_calls
from iwf.capture.replay.leg import Datagram, Leg, MediaEvent, packet_pile, sameness, sip_pile
from iwf.capture.replay.roles import Named, Opener, find_roles
from iwf.capture.replay.shelf import Pile, Shelf
from iwf.capture.traffic import counted
from iwf.config import Config
from iwf.sip.message import Request

_HOUSEKEEPING = ("OPTIONS", "REGISTER", "PUBLISH", "SUBSCRIBE", "NOTIFY")
_MAX_NAMED = 5  # malformed packets
_CAUSED_WITHIN = 3.0  # seconds from a cause to the request that the IWF sends for it


class _Owner(NamedTuple):
    packet: int  # of the SDP that named the address
    leg: Leg
    kind: str
    is_iwf: bool


def _drain(events: Iterator[Event]) -> None:
    deque(events, maxlen=0)


class Transcript:
    """Reads `traffic` once. With `audio`, each stream is decoded into that folder.

    A caller that lists the capture too brings its own `inspector`, and takes the events in `read`.
    """

    def __init__(
        self,
        traffic: Iterable[Captured],
        config: Config | None,
        named: Named,
        audio: Path | None = None,
        *,
        inspector: Inspector | None = None,
        read: Callable[[Iterator[Event]], object] = _drain,
    ) -> None:
        self.vocabulary = Vocabulary.of(config) if config else Vocabulary()
        self.mapper = config.mapper if config else None
        self.named = named
        self.start, self.end = math.inf, -math.inf
        self.legs: list[Leg] = []
        self.notes: list[str] = []
        self.findings: list[Finding] = []
        self.if_assumed: set[Finding] = set()  # those that hold only if a leg's side is right
        self.checked: Counter[Side | None] = Counter()  # SIP messages, by their profile
        self.tapped: set[Side] = set()  # sides of which nothing can have been missed
        self.strays: list[float] = []  # the times of messages whose calls began earlier
        self._shelf = Shelf()
        self.traffic = packet_pile(self._shelf)
        self.loose_sip = sip_pile(self._shelf)  # of no leg
        self.loose_media: Pile[MediaEvent] = Pile(self._shelf)
        self._owners: defaultdict[Address, list[_Owner]] = defaultdict(list)

        messages, media = sip_pile(self._shelf), Pile[MediaEvent](self._shelf)
        openers: list[Opener] = []

        def kept(events: Iterator[Event]) -> Iterator[Event]:
            for event in events:
                if isinstance(event, Finding):
                    self.findings.append(event)
                elif not isinstance(event, SipSeen):
                    media.append(event)
                else:
                    if event.message and is_initial(event.message) and not event.repeated:
                        openers.append(Opener.of(len(messages), event, config))
                    messages.append(event)
                yield event

        recorder = Recorder(audio, self.vocabulary.evs_library) if audio else None
        inspector = inspector or Inspector(self.vocabulary, named.peers, recorder)
        read(kept(inspector.run(self._kept(traffic))))
        if not self.traffic:
            self.start = self.end = 0.0
        self._sort(messages, find_roles(openers, named))
        self._sort_media(media)
        self.findings.sort(key=lambda finding: finding.packet)
        self.calls = find_calls(self.legs, self.mapper)

    @cached_property
    def sides(self) -> list[Side]:
        """Those that were captured, in the order of their first legs."""
        return list(dict.fromkeys(leg.side for leg in self.legs))

    @cached_property
    def sides_with_media(self) -> set[Side]:
        return {leg.side for leg in self.legs if leg.datagrams}

    @cached_property
    def has_media(self) -> bool:
        return any(leg.has_audio for leg in self.legs)

    @cached_property
    def severed(self) -> list[Call]:
        """Calls of which the IWF's part is in the capture, but not what it followed on."""
        if len(self.sides) < len(Side):
            return []
        marks = [self.start, *self.strays]
        return [
            call
            for call in self.calls
            if not call.has_start
            and call.began - marks[max(0, bisect.bisect(marks, call.began) - 1)] < _CAUSED_WITHIN
        ]

    @cached_property
    def playable(self) -> list[Leg]:
        left_out = {leg for call in self.severed for leg in call.legs}
        return [leg for leg in self.legs if leg not in left_out]

    def ends(self, side: Side, *, iwf: bool) -> list[Address]:
        """The SIP addresses of the IWF on a side, or of its peers there."""
        return list(dict.fromkeys(leg.address(iwf=iwf) for leg in self.legs if leg.side is side))

    def _kept(self, traffic: Iterable[Captured]) -> Iterator[Captured]:
        for captured in traffic:
            self.start, self.end = min(self.start, captured.time), max(self.end, captured.time)
            self.traffic.append(captured)
            yield captured

    def _sort(self, messages: Iterable[SipSeen], roles: dict[int, tuple[Side, bool]]) -> None:
        calls: dict[str, list[Leg]] = {}
        transactions: Recent[tuple[str, str, int], Leg] = Recent(16_384)
        routes: Recent[object, int] = Recent(16_384)  # how many Vias a request had
        others = sip_pile(self._shelf)
        for index, seen in enumerate(messages):
            message = seen.message
            if message is None:
                others.append(seen)
                continue
            transaction = message.call_id, message.via.branch, message.cseq.number
            if index in roles:
                self.legs.append(Leg(len(self.legs) + 1, *roles[index], seen, self._shelf))
                calls.setdefault(message.call_id, []).append(self.legs[-1])
                transactions[transaction] = self.legs[-1]
            leg = transactions.get(transaction)
            if leg is None and isinstance(message, Request) and message.to.tag:
                # Where a proxy shares the IWF's host, only its Via tells its hop from the next.
                key, depth = (message.call_id, sameness(message)), len(message.items("Via"))
                if routes.setdefault(key, depth) == depth:
                    leg = next(_dialogs(calls.get(message.call_id, []), seen), None)
            if leg is None:
                others.append(seen)
            elif seen.repeated:
                leg.repeats[sameness(message)] += 1
            else:
                transactions[transaction] = leg
                self._add(leg, seen)
        self._sort_others(others, calls)

    def _add(self, leg: Leg, seen: SipSeen) -> None:
        assert seen.message
        self.checked[leg.side] += 1
        if seen.side is None:
            body = Body(seen.message)
            plain = set(profile.breaches(seen.message, body, None))
            for breach in profile.breaches(seen.message, body, leg.side):
                if breach not in plain:
                    self.findings.append(Finding(seen.packet, *breach[:2], breach[2][:200]))
                    self.if_assumed.add(self.findings[-1])
        line = leg.add_line(replace(seen, side=leg.side))
        for media in seen.sdp.media if seen.sdp else ():
            if seen.sdp and (address := media_address(seen.sdp, media)):
                self._owners[address].append(_Owner(seen.packet, leg, media.kind, line.from_iwf))

    def _sort_others(self, others: Iterable[SipSeen], calls: dict[str, list[Leg]]) -> None:
        malformed = []
        for seen in others:
            message = seen.message
            self.checked[seen.side] += not seen.repeated
            if message and (legs := calls.get(message.call_id)):
                leg = next((leg for leg in legs if leg.opened_by(message)), legs[-1])
                leg.hops[sameness(message)] += 1
                continue
            self.loose_sip.append(seen)
            if message is None:
                malformed += [seen.packet] * (not seen.repeated)
            elif message.cseq.method not in _HOUSEKEEPING and not seen.repeated:
                self.strays.append(seen.time)
        self.strays.sort()
        self.notes += [
            f"Packet {packet} is malformed, and belongs to no call."
            for packet in malformed[:_MAX_NAMED]
        ]
        if more := len(malformed[_MAX_NAMED:]):
            self.notes.append(f"Malformed too: {counted(more, 'further packet')}.")
        if self.strays:
            self.notes.append(
                f"Left out: {counted(len(self.strays), 'SIP message')} of calls whose start is "
                "not in the capture, or that do not pass the IWF."
            )

    def _sort_media(self, events: Iterable[MediaEvent]) -> None:
        for captured in self.traffic if self._owners else ():
            if captured.data[:1] >= b"\x80" and (place := self._place(captured)):
                place[0].leg.add_datagram(Datagram(captured, place[0].kind, place[1]))
        for event in events:
            if place := self._place(event):
                place[0].leg.add_event(event, place[1])
            else:
                self.loose_media.append(event)
        self._owners.clear()

    def _place(self, packet: Captured | Seen) -> tuple[_Owner, bool] | None:
        """Whose media it is, and whether the IWF sent it. Ports are used again."""
        found = []
        for address, sends in ((packet.destination, False), (packet.source, True)):
            owners = self._owners.get(address, ())
            if index := bisect.bisect(owners, packet.packet, key=lambda owner: owner.packet):
                found.append((owners[index - 1], owners[index - 1].is_iwf == sends))
        return max(found, key=lambda place: place[0].packet, default=None)


def _dialogs(legs: list[Leg], seen: SipSeen) -> Iterator[Leg]:
    """Those of a Call-ID's legs that a request within a dialog may belong to, latest first."""
    hosts = {seen.source[0], seen.destination[0]}
    return (leg for leg in reversed(legs) if leg.address(iwf=True)[0] in hosts)
