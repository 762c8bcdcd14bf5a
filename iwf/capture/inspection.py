"""Turns a capture's traffic into decoded messages, streams and findings, as it goes by."""

import ipaddress
import re
from collections.abc import Iterable, Iterator, Mapping

from iwf.base.net import Address
from iwf.base.side import Side
from iwf.capture import floor_words, profile
from iwf.capture.captured import RTCP_APP, SIP_START, Captured
from iwf.capture.decrypt import Unlocker
from iwf.capture.events import Event, Finding, FloorSeen, SipSeen
from iwf.capture.explain import Vocabulary, explain
from iwf.capture.recent import Recent
from iwf.capture.recording import Recorder
from iwf.capture.rtp_streams import Announced, RtpStreams
from iwf.capture.unanswered import Unanswered
from iwf.mcx.wire.floor_message import FloorMessage
from iwf.media.sdp.keying import Crypto
from iwf.media.sdp.payloads import read_payloads
from iwf.sip import message as sip
from iwf.sip.errors import SipSyntaxError
from iwf.sip.sdp import Media, SessionDescription

_CALL_ID = re.compile(rb"(?im)^(?:call-id|i)[ \t]*:[ \t]*(\S+)")
_RTCP = range(192, 224)  # RFC 5761 4
_SWEEP = 5.0  # seconds


def media_address(sdp: SessionDescription, media: Media) -> Address | None:
    try:
        host = ipaddress.ip_address(media.address or sdp.address or "")
    except ValueError:
        return None
    return (str(host), media.port) if media.port and not host.is_unspecified else None


class Inspector:
    """`sides` names endpoints whose side is known; port 0 stands for any."""

    def __init__(
        self,
        vocabulary: Vocabulary | None = None,
        sides: Mapping[Address, Side] | None = None,
        recorder: Recorder | None = None,
    ) -> None:
        self._vocabulary = vocabulary or Vocabulary()
        self._unlocker = Unlocker(self._vocabulary.security)
        self._named = sides or {}
        self._events: list[Event] = []
        self._streams = RtpStreams(self._events.append, self._vocabulary.sequences, recorder)
        self._unanswered = Unanswered()
        self._sides: Recent[object, Side] = Recent(8192)  # by call, and by pair of endpoints
        self._seen: Recent[int, None] = Recent(8192)

    def run(self, traffic: Iterable[Captured]) -> Iterator[Event]:
        events, add_rtp = self._events, self._streams.add
        swept = time = 0.0
        for captured in traffic:
            time, data = captured[1], captured[5]
            if not -_SWEEP < time - swept < _SWEEP:
                swept = time
                self._streams.expire(time)
                events += self._unanswered.overdue(time)
            if len(data) < 12:
                continue
            if data[0] >> 6 != 2:
                if start := SIP_START.match(data):
                    self._sip(captured, start[1].decode(errors="replace"))
            elif data[1] not in _RTCP:
                add_rtp(captured)
            elif data[1] == RTCP_APP or b"MCPT" in data:
                self._floor(captured)
            if events:
                yield from events
                events.clear()
        self._streams.finish()
        yield from events
        yield from self._unanswered.finish(time)

    def _sip(self, captured: Captured, start_line: str) -> None:
        message, breaches = None, []
        try:
            message = sip.parse(captured.data)
            call_id: str | None = message.call_id
        except SipSyntaxError as error:
            found = _CALL_ID.search(captured.data)
            call_id = found[1].decode(errors="replace") if found else None
            breaches.append(("RFC 3261 7 and 8.1.1", "a well-formed SIP message", str(error)))
        side = self._side(captured, call_id)
        key = hash((captured.source, captured.destination, captured.data))
        repeated, self._seen[key] = key in self._seen, None
        seen = SipSeen(
            *captured[:4],
            side,
            call_id,
            captured.transport,
            captured.data,
            start_line,
            message,
            repeated,
        )
        self._events.append(seen)
        if message:
            body, of_keys = self._unlocker.body_of(message)
            seen.details = explain(message, body, side, self._vocabulary.describe) + of_keys
            seen.sdp = body.sdp
            breaches += profile.breaches(message, body, side)
            if body.sdp and not repeated:
                self._announce(body.sdp, seen)
            if message.cseq.method == "BYE":
                self._streams.cleared[message.call_id] = None
            self._unanswered.add(seen)
        if not repeated and not captured.cut:
            self._events += (
                Finding(captured.packet, clause, expected, found[:200])
                for clause, expected, found in breaches
            )

    def _side(self, captured: Captured, call_id: str | None) -> Side | None:
        ends = captured.source, captured.destination
        for address in (*ends, (ends[0][0], 0), (ends[1][0], 0)):
            if address in self._named:
                return self._named[address]
        pair = frozenset(ends)
        side = self._sides.get(call_id) or profile.side_of(captured.data) or self._sides.get(pair)
        if side:
            self._sides[pair] = side
            if call_id:
                self._sides[call_id] = side
        return side

    def _announce(self, sdp: SessionDescription, seen: SipSeen) -> None:
        secure = any("SAVP" in media.protocol.upper() for media in sdp.media)
        keys = self._vocabulary.keys if secure else ()
        for media in sdp.media:
            cryptos = filter(None, map(Crypto.parse, media.values("crypto")))
            # Floor control without keys of its own has those of the speech before it.
            keys = tuple(crypto.key for crypto in cryptos) or keys
            announced = Announced(
                seen.call_id,
                seen.side,
                {payload.number: payload for payload in read_payloads(media)},
                secure,
                keys + self._unlocker.media_keys(seen.call_id, media.kind),
            )
            if address := media_address(sdp, media):
                self._streams.announce(address, announced)

    def _floor(self, captured: Captured) -> None:
        announced = self._streams.announced
        call = announced.get(captured.destination) or announced.get(captured.source) or Announced()
        sender = announced.get(captured.source)
        data = (sender and sender.decrypt(captured.data, rtcp=True)) or captured.data
        if b"MCPT" not in data:
            return
        try:
            for message in FloorMessage.parse_all(data):
                name, details = floor_words.name(message.kind), list(floor_words.details(message))
                self._events.append(
                    FloorSeen(*captured[:4], Side.FRMCS, call.call_id, name, message, details)
                )
        except ValueError as error:
            if not captured.cut:
                expected = "a floor control message of whole fields"
                self._events.append(Finding(captured.packet, "TS 24.380 8.1", expected, str(error)))
