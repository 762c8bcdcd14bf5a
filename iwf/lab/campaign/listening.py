"""The speech, digits and floor messages in a round's packets, read by the SDP beside them."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from iwf.base.side import Side
from iwf.codecs.base import Codec
from iwf.codecs.format import CLOCK_RATES, FRAME_BYTES, Format
from iwf.codecs.registry import create_codec
from iwf.lab.campaign import voice
from iwf.lab.campaign.evidence import Evidence
from iwf.lab.campaign.trace import Packet
from iwf.mcx.wire.floor_message import FloorMessage, Kind
from iwf.media.rtp import dtmf
from iwf.media.rtp.packet import HEADER, payload_of
from iwf.media.rtp.srtp import Verifier
from iwf.media.sdp.keying import Crypto
from iwf.sip.message import Request
from iwf.sip.sdp import Media, SdpError, SessionDescription, parse_parameters

_CODECS = {name.upper(): name for name in CLOCK_RATES if name != "EVS"}


class Piece(NamedTuple):
    """What one packet carries: sound, a digit, an order or a floor message."""

    at: int  # its place among the round's packets
    packet: Packet
    pcm: bytes = b""
    signal: str = ""
    floor: Kind | None = None


def media_lines(sdp: bytes | None) -> list[Media]:
    """Those that are not refused."""
    try:
        return [line for line in SessionDescription.parse(sdp or b"").media if line.port]
    except SdpError:
        return []


class Listener:
    """One side of a round."""

    def __init__(self, evidence: Evidence, side: Side) -> None:
        self._evidence, self._side = evidence, side
        self._lines: dict[tuple[str, bool], list[Media]] = {}  # by call, and whether the system's
        for seen in evidence.sip:
            if seen.packet.side is side and b"m=" in seen.message.body:
                key = seen.message.call_id, seen.packet.inbound
                self._lines.setdefault(key, []).extend(media_lines(seen.body("application/sdp")))

    def _streams(self, kind: str, inbound: bool) -> Iterator[tuple[list[Media], list[Piece]]]:
        """For each of the campaign's ports: both ends' lines, and the packets in the clear."""
        for (call_id, theirs), lines in self._lines.items():
            ports = {line.port for line in lines if line.kind == kind and not theirs}
            if not ports:
                continue
            system = self._lines.get((call_id, True), [])
            keys = (
                Crypto.parse(v) for m in (system if inbound else lines) for v in m.values("crypto")
            )
            secure = any("SAVP" in line.protocol for line in lines)
            verifiers = [Verifier(key.key) for key in keys if key and secure]
            pieces = []
            for at, packet in enumerate(self._evidence.packets):
                ours = (packet.destination if inbound else packet.source)[1]
                if packet.media and packet.inbound is inbound and ours in ports:
                    opened = (
                        (v.rtp if kind == "audio" else v.rtcp)(packet.data) for v in verifiers
                    )
                    data = next(filter(None, opened), b"") if secure else packet.data
                    if packet.side is self._side:
                        pieces.append(Piece(at, packet, data))
            yield [line for line in (*system, *lines) if line.kind == kind], pieces

    @cached_property
    def began_talking(self) -> int | None:
        """Where the campaign's own speech on this side begins."""
        starts = [pieces[0].at for _, pieces in self._streams("audio", False) if pieces]
        return min(starts, default=None)

    @cached_property
    def audio(self) -> list[Piece]:
        """The system's sound and telephone-events, in the order of their arrival."""
        found = [piece for stream in self._streams("audio", True) for piece in _decoded(*stream)]
        return sorted(found, key=lambda piece: piece.at)

    def floor(self, *, inbound: bool) -> list[Piece]:
        found = []
        for _, pieces in self._streams("application", inbound):
            for at, packet, data, *_ in pieces:
                try:
                    found += [Piece(at, packet, floor=m.kind) for m in FloorMessage.parse_all(data)]
                except ValueError:
                    continue  # so the purpose finds the message missing
        return sorted(found, key=lambda piece: piece.at)

    @cached_property
    def orders(self) -> list[Piece]:
        """A dispatcher's unmute, mute and kill: as events, as tones, or by INFO."""
        signals = [piece for piece in self.audio if piece.signal]
        tones: list[str | None] = [None, None]
        for piece in self.audio if not signals else ():
            for start in range(0, len(piece.pcm), FRAME_BYTES):
                tones.append(digit := dtmf.detect(piece.pcm[start : start + FRAME_BYTES]))
                if digit and digit == tones[-2] != tones[-3]:
                    signals.append(piece._replace(signal=digit))
        for seen in self._evidence.in_dialog(True, self._side, "INFO"):
            if isinstance(seen.message, Request) and (signal := voice.info_signal(seen.message)):
                signals.append(Piece(seen.index, seen.packet, signal=signal))
        signals.sort(key=lambda piece: piece.at)
        found = voice.orders((piece.signal for piece in signals), self._evidence.declared.gsmr)
        return [signals[index]._replace(signal=order) for index, order in found]


def _decoded(lines: list[Media], pieces: list[Piece]) -> Iterator[Piece]:
    formats: dict[int, Format | None] = {}  # None for telephone-events
    for line in lines:  # the campaign's own come last, and a receiver names its payload types
        for number, rtpmap in line.rtpmaps().items():
            parameters = parse_parameters(line.by_format("fmtp").get(str(number), ""))
            if name := _CODECS.get(rtpmap.encoding.upper()):
                formats[number] = Format(name, octet_align=parameters.get("octet-align") == "1")
            elif rtpmap.encoding.lower() == "telephone-event":
                formats[number] = None
    codecs: dict[int, Codec] = {}
    events: set[tuple[int, int]] = set()
    for at, packet, data, *_ in pieces:
        try:
            payload = payload_of(data)
            _, second, _, timestamp, ssrc = HEADER.unpack_from(data)
            if (number := second & 127) not in formats:
                continue
            if format_ := formats[number]:
                codec = codecs[number] = codecs.get(number) or create_codec(format_)
                yield Piece(at, packet, b"".join(map(codec.decode, codec.unpack(payload))))
            elif payload and payload[0] < len(dtmf.DIGITS) and (ssrc, timestamp) not in events:
                events.add((ssrc, timestamp))
                yield Piece(at, packet, signal=dtmf.DIGITS[payload[0]])
        except ValueError:
            continue  # so the purpose finds the speech missing
    for codec in codecs.values():
        codec.close()
