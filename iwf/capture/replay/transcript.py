"""A capture sorted into legs: each a call or a message between the IWF and one peer."""

import bisect
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from iwf.base.net import Address
from iwf.base.side import Side
from iwf.capture.captured import Captured
from iwf.capture.events import DigitSeen, Finding, FloorSeen, Seen, SipSeen, StreamSeen
from iwf.capture.explain import CONTROL, Vocabulary, is_initial
from iwf.capture.inspection import Inspector, media_address
from iwf.capture.recording import Recorder
from iwf.capture.replay.roles import Named, find_roles
from iwf.capture.traffic import counted
from iwf.config import Config
from iwf.sip.message import Request, Response

_LULL = 0.1  # seconds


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


@dataclass(eq=False)
class Leg:
    number: int
    side: Side
    inbound: bool  # the peer began it
    lines: list[Line] = field(default_factory=list)
    datagrams: list[Datagram] = field(default_factory=list)
    events: list[tuple[FloorSeen | DigitSeen | StreamSeen, bool]] = field(default_factory=list)

    @property
    def opener(self) -> SipSeen:
        return self.lines[0].seen

    def address(self, *, iwf: bool) -> Address:
        """The SIP address of the IWF, or of the peer."""
        return self.opener.destination if self.inbound == iwf else self.opener.source

    @property
    def end(self) -> float:
        return max([self.lines[-1].seen.time, *(d.captured.time for d in self.datagrams[-1:])])

    @property
    def controls(self) -> list[tuple[float, str]]:
        """When the IWF sent unmute, mute or kill, as digits or in INFO."""
        digits = (seen for seen, sent in self.events if sent and isinstance(seen, DigitSeen))
        details = ((seen.time, d) for seen, _, sent in self.lines if sent for d in seen.details)
        found = [(digit.time, digit.completes) for digit in digits if digit.completes]
        return sorted(found + [(time, d.text) for time, d in details if d.label == CONTROL])

    @property
    def killed_at(self) -> float:
        return next((time for time, action in self.controls if action == "kill"), float("inf"))

    @property
    def request(self) -> Request:
        assert isinstance(self.lines[0].message, Request)
        return self.lines[0].message


class _Owner(NamedTuple):
    packet: int  # of the SDP that named the address
    leg: Leg
    kind: str
    is_iwf: bool


class Transcript:
    """Holds the whole capture. With `audio`, each stream is decoded into that folder."""

    def __init__(
        self, traffic: Sequence[Captured], config: Config, named: Named, audio: Path | None = None
    ) -> None:
        vocabulary = Vocabulary.of(config)
        recorder = Recorder(audio, vocabulary.evs_library) if audio else None
        events = list(Inspector(vocabulary, named.peers, recorder).run(traffic))
        self.traffic = traffic
        self.vocabulary = vocabulary
        self.start = min((captured.time for captured in traffic), default=0.0)
        self.end = max((captured.time for captured in traffic), default=0.0)
        self.findings = sorted(
            (e for e in events if isinstance(e, Finding)), key=lambda e: e.packet
        )
        self.legs: list[Leg] = []
        self.notes: list[str] = []
        self._owners: defaultdict[Address, list[_Owner]] = defaultdict(list)
        self._sort([e for e in events if isinstance(e, SipSeen) and not e.repeated], config, named)
        for captured in traffic:
            if captured.data[:1] >= b"\x80" and (place := self._place(captured)):
                place[0].leg.datagrams.append(Datagram(captured, place[0].kind, place[1]))
        for event in events:
            if not isinstance(event, SipSeen | Finding) and (place := self._place(event)):
                place[0].leg.events.append((event, place[1]))

    @property
    def sides(self) -> list[Side]:
        """Those that were captured, in the order of their first legs."""
        return list(dict.fromkeys(leg.side for leg in self.legs))

    @property
    def runs(self) -> list[list[Leg]]:
        """The legs, parted wherever nothing is going on."""
        runs: list[list[Leg]] = []
        end = float("-inf")
        for leg in self.legs:
            if leg.opener.time > end + _LULL:
                runs.append([])
            runs[-1].append(leg)
            end = max(end, leg.end)
        return runs

    @property
    def has_media(self) -> bool:
        return any(datagram.kind == "audio" for leg in self.legs for datagram in leg.datagrams)

    def ends(self, side: Side, *, iwf: bool) -> list[Address]:
        """The SIP addresses of the IWF on a side, or of its peers there."""
        return list(dict.fromkeys(leg.address(iwf=iwf) for leg in self.legs if leg.side is side))

    def _sort(self, messages: list[SipSeen], config: Config, named: Named) -> None:
        openers = [seen for seen in messages if seen.message and is_initial(seen.message)]
        roles = find_roles(openers, config, named)
        calls: defaultdict[str, list[Leg]] = defaultdict(list)
        transactions: dict[tuple[str, str, int], Leg] = {}
        strays = 0
        for seen in messages:
            message = seen.message
            if message is None:
                self.notes.append(f"Packet {seen.packet} is malformed, and is not replayed.")
                continue
            transaction = message.call_id, message.via.branch, message.cseq.number
            if id(seen) in roles:
                self.legs.append(Leg(len(self.legs) + 1, *roles[id(seen)]))
                calls[message.call_id].append(self.legs[-1])
                transactions[transaction] = self.legs[-1]
            leg = transactions.get(transaction)
            if leg is None and isinstance(message, Request) and message.to.tag:
                leg = next(_dialogs(calls[message.call_id], seen), None)
            if leg is None:
                strays += message.cseq.method != "OPTIONS" and not calls[message.call_id]
                continue
            transactions[transaction] = leg
            by_caller = not leg.lines or message.from_.tag == leg.request.from_.tag
            from_iwf = (by_caller == isinstance(message, Request)) != leg.inbound
            leg.lines.append(Line(seen, message, from_iwf))
            seen.side = leg.side
            for media in seen.sdp.media if seen.sdp else ():
                if seen.sdp and (address := media_address(seen.sdp, media)):
                    self._owners[address].append(_Owner(seen.packet, leg, media.kind, from_iwf))
        if strays:
            self.notes.append(
                f"Left out: {counted(strays, 'SIP message')} of calls whose start is not in the "
                "capture, or that do not pass the IWF."
            )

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
