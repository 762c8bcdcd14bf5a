"""Follows each RTP stream: its codecs, loss, jitter, digits and audio."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from iwf.base.net import Address
from iwf.base.side import Side
from iwf.capture.captured import Captured, rtp_body
from iwf.capture.digits import Digits
from iwf.capture.events import Event, StreamSeen
from iwf.capture.guess import GUESS_FROM, guess_payload
from iwf.capture.recent import Recent
from iwf.capture.recording import Recorder, Recording
from iwf.media.agreement import MasterKey, TalkerKeys
from iwf.media.rtp.packet import HEADER
from iwf.media.rtp.srtp import Verifiers
from iwf.media.sdp.payloads import EVENTS, NOISE, Payload
from iwf.sip.sdp import STATIC_TYPES

_MAX_STREAMS = 8192
_IDLE, _IDLE_OTHERWISE = 300.0, 30.0  # seconds; a group call may be silent for long
_WINDOW = 128  # sequence numbers in which a duplicate is recognised
_ALL_CAME = (1 << _WINDOW) - 1
_MAX_DROPOUT = 3000  # RFC 3550 A.1
_STEPS_TO_BELIEVE = 2  # without SDP, any datagram may look like RTP by chance


@dataclass(slots=True)
class Announced:
    """What an SDP said of one address."""

    call_id: str | None = None
    side: Side | None = None
    payloads: dict[int, Payload] = field(default_factory=dict)
    encrypted: bool = False
    keys: tuple[MasterKey | TalkerKeys, ...] = ()  # those that this end may send with
    superseded: bool = False  # another call has the address now
    _verifiers: dict[MasterKey | TalkerKeys, Verifiers] = field(default_factory=dict)

    def decrypt(self, data: bytes, *, rtcp: bool = False) -> bytes:
        """What this end sent, in clear. Empty if none of its keys fits."""
        for key in self.keys:
            if key not in self._verifiers:
                self._verifiers[key] = Verifiers((key,))
            verifier = self._verifiers[key]
            if clear := verifier.rtcp(data) if rtcp else verifier.rtp(data):
                if key is not self.keys[0]:
                    self.keys = (key, *(other for other in self.keys if other is not key))
                return clear
        return b""


_UNANNOUNCED = Announced()


class _Stream:
    def __init__(self, first: Captured, receiver: Announced, sender: Announced) -> None:
        _, _, sequence, _, self.ssrc = HEADER.unpack_from(first.data)
        self.first, self.receiver, self.sender = first, receiver, sender
        self.last = first.time
        self.packets = self.duplicates = self.steps = self.skipped = 0
        self.lowest: int = sequence
        self.highest: int = sequence - 1
        self.window = 0  # a bit for each recent number, set if its packet came
        self.types: dict[int, Payload] = {}
        self.early: list[tuple[Captured, int]] = []  # held until their payload type is known
        # The payload type that needs no more than counting, and its clock rate.
        self.plain, self.rate = -1, 0
        self.timestamp, self.arrival, self.jitter = 0, 0.0, 0.0
        self.decrypted = False
        self.digits: Digits | None = None
        self.recording: Recording | None = None

    @property
    def call(self) -> Announced:
        return self.sender if self.receiver is _UNANNOUNCED else self.receiver

    @property
    def encrypted(self) -> bool:
        return self.receiver.encrypted or self.sender.encrypted

    @property
    def unreadable(self) -> bool:
        return self.encrypted and not self.decrypted

    @property
    def believed(self) -> bool:
        return self.steps > _STEPS_TO_BELIEVE or self.call is not _UNANNOUNCED

    def place(self, sequence: int) -> int | None:
        """The extended number of a packet; None for a duplicate."""
        step = (sequence - self.highest + 0x8000 & 0xFFFF) - 0x8000
        if -_WINDOW < step <= 0:
            if self.window >> -step & 1:
                self.duplicates += 1
                return None
            self.window |= 1 << -step
            self.lowest = min(self.lowest, self.highest + step)
            return self.highest + step
        if not 0 < step <= _MAX_DROPOUT:  # the sender started anew, which is no loss
            step &= 0xFFFF
            self.skipped += step - 1
        self.steps += step < 5
        self.highest += step
        self.window = (self.window << min(step, _WINDOW) | 1) & _ALL_CAME
        return self.highest


class RtpStreams:
    def __init__(
        self,
        emit: Callable[[Event], None],
        sequences: Mapping[str, str],
        recorder: Recorder | None,
    ) -> None:
        self.announced: Recent[Address, Announced] = Recent(8192)
        self.cleared: Recent[str, None] = Recent(4096)  # calls, by Call-ID
        self._emit = emit
        self._sequences = sequences
        self._recorder = recorder
        self._streams: dict[tuple[Address, Address, int], _Stream] = {}

    def announce(self, address: Address, announced: Announced) -> None:
        old = self.announced.get(address)
        if old and old.call_id == announced.call_id:
            old.payloads |= announced.payloads
            old.encrypted, old.keys = announced.encrypted, announced.keys
            announced = old
        elif old:
            old.superseded = True
        self.announced[address] = announced

    def add(self, captured: Captured) -> None:
        _, time, source, destination, _, data, _ = captured
        _, kind, sequence, timestamp, ssrc = HEADER.unpack_from(data)
        key = source, destination, ssrc
        stream = self._streams.get(key)
        if stream is None or stream.receiver.superseded:
            stream = self._open(key, captured)
        stream.last = time
        stream.packets += 1
        number: int | None = stream.highest + 1
        if stream.window == _ALL_CAME and sequence == stream.highest + 1 & 0xFFFF:
            stream.highest += 1
        else:
            number = stream.place(sequence)
        if number is None:
            return
        if stream.sender is _UNANNOUNCED and stream.receiver.encrypted:
            stream.sender = self.announced.get(source, _UNANNOUNCED)
        if stream.sender.keys:
            if clear := stream.sender.decrypt(data):
                captured, stream.decrypted = captured._replace(data=clear), True
            elif stream.decrypted:
                return
        if kind & 0x7F != stream.plain:
            self._examine(stream, captured, number)
            return
        if not kind & 0x80:  # RFC 3550 6.4.1, within a talk spurt
            ticks = (timestamp - stream.timestamp + 0x80000000 & 0xFFFFFFFF) - 0x80000000
            stream.jitter += (abs(time - stream.arrival - ticks / stream.rate) - stream.jitter) / 16
        stream.timestamp, stream.arrival = timestamp, time
        if stream.recording:
            stream.recording.add(number, captured, stream.types[stream.plain])

    def _open(self, key: tuple[Address, Address, int], first: Captured) -> _Stream:
        if key in self._streams:
            self._close(key)
        if len(self._streams) >= _MAX_STREAMS:
            quietest = sorted(
                self._streams.items(), key=lambda item: (item[1].believed, item[1].last)
            )
            for old, _ in quietest[: _MAX_STREAMS // 4]:
                self._close(old)
        ends = (self.announced.get(address, _UNANNOUNCED) for address in (key[1], key[0]))
        stream = self._streams[key] = _Stream(first, *ends)
        return stream

    def _examine(self, stream: _Stream, captured: Captured, number: int) -> None:
        """A packet of another payload type than the speech before it."""
        if stream.sender is _UNANNOUNCED:  # media may run ahead of the answer
            stream.sender = self.announced.get(captured.source, _UNANNOUNCED)
        if stream.receiver is _UNANNOUNCED:
            stream.receiver = self.announced.get(captured.destination, _UNANNOUNCED)
        kind = captured.data[1] & 0x7F
        if kind not in stream.types:
            if known := stream.receiver.payloads.get(kind) or stream.sender.payloads.get(kind):
                stream.types[kind] = known
            elif kind in STATIC_TYPES:
                name, rate, _ = STATIC_TYPES[kind]
                stream.types[kind] = Payload(kind, name, rate, {})
        stream.early.append((captured, number))
        if stream.believed and (kind in stream.types or len(stream.early) >= GUESS_FROM):
            self._catch_up(stream)
        del stream.early[:-GUESS_FROM]

    def _catch_up(self, stream: _Stream) -> None:
        early, stream.early = stream.early, []
        if self._recorder and not stream.recording:
            stream.recording = self._recorder.open(stream.first, stream.ssrc)
        for captured, number in early:
            _, kind, _, timestamp, _ = HEADER.unpack_from(captured.data)
            kind &= 0x7F
            if kind not in stream.types:
                alike = [rtp_body(p.data) for p, _ in early if p.data[1] & 0x7F == kind]
                stream.types[kind] = guess_payload(kind, alike)
            format = stream.types[kind]
            if stream.unreadable:
                continue
            if format.name == EVENTS:
                call = stream.call
                if stream.digits is None:
                    stream.digits = Digits(self._emit, self._sequences, call.side, call.call_id)
                stream.digits.add(captured, timestamp, rtp_body(captured.data), format.rate or 8000)
                continue
            if format.name != NOISE:
                stream.plain, stream.rate = kind, format.rate or 8000
                stream.timestamp, stream.arrival = timestamp, captured.time
            if stream.recording:
                stream.recording.add(number, captured, format)

    def expire(self, now: float) -> None:
        for key, stream in list(self._streams.items()):
            if stream.digits:
                stream.digits.expire(now)
            in_a_call = stream.call is not _UNANNOUNCED and stream.call.call_id not in self.cleared
            idle = _IDLE if in_a_call else _IDLE_OTHERWISE
            if abs(now - stream.last) > idle or stream.receiver.superseded:
                self._close(key)

    def finish(self) -> None:
        for key in list(self._streams):
            self._close(key)

    def _close(self, key: tuple[Address, Address, int]) -> None:
        stream = self._streams.pop(key)
        if not stream.believed:
            return
        self._catch_up(stream)
        if stream.digits:
            stream.digits.finish()
        expected = stream.highest - stream.lowest + 1 - stream.skipped
        first, call, speech = stream.first, stream.call, stream.types.get(stream.plain)
        seen = StreamSeen(
            *first[:4],
            call.side,
            call.call_id,
            stream.ssrc,
            list(dict.fromkeys(format.name for format in stream.types.values())),
            stream.last - first.time,
            stream.packets,
            max(0, expected - stream.packets + stream.duplicates),
            stream.duplicates,
            round(1000 * stream.jitter, 2) if speech and speech.rate else None,
            stream.encrypted,
        )
        if stream.recording:
            seen.wav, seen.no_wav = stream.recording.close()
            if stream.unreadable:
                seen.no_wav = "it is encrypted, and its key is not in the capture"
        self._emit(seen)
