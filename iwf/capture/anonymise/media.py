"""RTP and RTCP. SRTP whose key is in the SDP is opened, and protected again under another key."""

from dataclasses import dataclass, field

from iwf.base.net import Address
from iwf.capture.anonymise import control, speech
from iwf.capture.anonymise.scrub import Scrub, UnreadableError
from iwf.capture.anonymise.sessions import other_key
from iwf.capture.bodies import Body
from iwf.capture.captured import Captured, rtp_body
from iwf.capture.guess import GUESS_FROM, guess_payload
from iwf.capture.inspection import media_address
from iwf.media.agreement import MasterKey
from iwf.media.rtp.packet import HEADER
from iwf.media.rtp.srtp import Protector, Verifier
from iwf.media.sdp.keying import Crypto
from iwf.media.sdp.payloads import EVENTS, Payload, read_payloads
from iwf.sip import message as sip
from iwf.sip.errors import SipSyntaxError
from iwf.sip.sdp import STATIC_TYPES

_RTCP = range(192, 224)  # RFC 5761 4
_STEPS_TO_BELIEVE = 3  # without SDP, any datagram may look like RTP by chance
_EVENT, _DIGITS = 4, 10


@dataclass
class _End:
    """What the SDP says of one address."""

    call: str
    audio: bool
    payloads: dict[int, Payload]
    secure: bool
    keys: tuple[MasterKey, ...]


@dataclass
class _Stream:
    sequence: int
    steps: int = 0
    samples: dict[int, list[bytes]] = field(default_factory=dict)
    guesses: dict[int, Payload] = field(default_factory=dict)


class Media:
    def __init__(self, scrub: Scrub, *, keep_speech: bool) -> None:
        self._scrub, self._keep_speech = scrub, keep_speech
        self._ends: dict[Address, _End] = {}
        self._first: dict[Address, _End] = {}  # media may run ahead of its SDP
        self._streams: dict[tuple[Address, Address, bytes], _Stream] = {}
        self._ciphers: dict[tuple[Address, Address, MasterKey], tuple[Verifier, Protector]] = {}

    def begin_again(self) -> None:
        self._ends, self._ciphers = dict(self._first), {}

    def announce(self, data: bytes) -> None:
        try:
            message = sip.parse(data)
        except SipSyntaxError:
            return
        sdp, keys = Body(message).sdp, tuple[MasterKey, ...]()
        for media in sdp.media if sdp else ():
            assert sdp
            cryptos = filter(None, map(Crypto.parse, media.values("crypto")))
            keys = (
                tuple(each.key for each in cryptos) or keys
            )  # floor control may have the speech's
            if (address := media_address(sdp, media)) is None:
                continue
            old = self._ends.get(address)
            earlier = old.payloads if old and old.call == message.call_id else {}
            payloads = {**earlier, **read_payloads(media).by_number}
            secure = any("SAVP" in each.protocol.upper() for each in sdp.media)
            end = _End(message.call_id, media.kind == "audio", payloads, secure, keys)
            self._ends[address] = end
            self._first.setdefault(address, end)

    def rewrite(self, captured: Captured) -> bytes:
        """Empty if nothing is left of it. Raises UnreadableError."""
        data = captured.data
        if len(data) < 8 or data[0] >> 6 != 2 or (data[1] not in _RTCP and len(data) < HEADER.size):
            raise UnreadableError("a datagram that is not SIP, RTP or RTCP")
        return self._rtcp(captured) if data[1] in _RTCP else self._rtp(captured)

    def _opened(self, captured: Captured, end: _End | None) -> tuple[bytes, Protector] | None:
        for key in end.keys if end else ():
            index = captured.source, captured.destination, key
            if index not in self._ciphers:
                self._ciphers[index] = Verifier(key), Protector(other_key(self._scrub, key))
            verifier, protector = self._ciphers[index]
            is_rtcp = captured.data[1] in _RTCP
            if clear := verifier.rtcp(captured.data) if is_rtcp else verifier.rtp(captured.data):
                return clear, protector
        return None

    def _rtcp(self, captured: Captured) -> bytes:
        host, port = captured.source
        sender = self._ends.get((host, port)) or self._ends.get((host, port - 1))
        if opened := self._opened(captured, sender):
            new = control.rewrite(self._scrub, opened[0])
            return new and opened[1].rtcp(new)
        if captured.cut:
            raise UnreadableError("RTCP that the snapshot length cut short")
        return control.rewrite(self._scrub, captured.data)

    def _rtp(self, captured: Captured) -> bytes:
        data, key = captured.data, (captured.source, captured.destination, captured.data[8:12])
        sender, receiver = self._ends.get(captured.source), self._ends.get(captured.destination)
        if self._scrub.pseudonyms.gathering:
            self._gather(key, data)
            return b""
        stream, ends = self._streams.get(key), list(filter(None, (receiver, sender)))
        if stream is None or not (ends or stream.steps >= _STEPS_TO_BELIEVE):
            raise UnreadableError("a datagram that is not SIP, RTP or RTCP")
        opened = self._opened(captured, sender)
        data = opened[0] if opened else data
        payload = rtp_body(data) if not captured.cut else data[HEADER.size + 4 * (data[0] & 15) :]
        if data[0] & 0x1F:
            self._scrub.drop("an RTP header's extension or contributing sources")
        header = b"\x80" + data[1 : HEADER.size]
        if not opened and any(end.secure for end in ends):
            self._scrub.drop("the payload of SRTP whose key is not in the SDP")
            return header + bytes(len(payload))
        new = header + self._payload(_format(data[1] & 0x7F, ends, stream), ends, payload)
        return opened[1].rtp(new) if opened else new

    def _gather(self, key: tuple[Address, Address, bytes], data: bytes) -> None:
        sequence = int.from_bytes(data[2:4])
        stream = self._streams.setdefault(key, _Stream(sequence - 1))
        stream.steps += 0 < sequence - stream.sequence & 0xFFFF < 5
        stream.sequence = sequence
        if len(samples := stream.samples.setdefault(data[1] & 0x7F, [])) < GUESS_FROM:
            samples.append(rtp_body(data))

    def _payload(self, format: Payload, ends: list[_End], payload: bytes) -> bytes:
        if format.name == EVENTS and len(payload) == _EVENT:  # its digits may be a number or a PIN
            secret = payload[0] < _DIGITS and not self._keep_speech
            return b"\0" + payload[1:] if secret else payload
        is_speech = format.rate and format.name != EVENTS and all(end.audio for end in ends)
        if is_speech and self._keep_speech:
            return payload
        if payload and (silent := speech.silence(format, payload)) is not None:
            return silent
        if payload:
            self._scrub.drop(f"an RTP payload that is not known or is faulty ({format.name[:20]})")
        return bytes(len(payload))


def _format(kind: int, ends: list[_End], stream: _Stream) -> Payload:
    if known := next((end.payloads[kind] for end in ends if kind in end.payloads), None):
        return known
    if kind not in stream.guesses:
        if kind in STATIC_TYPES:
            stream.guesses[kind] = Payload(kind, *STATIC_TYPES[kind][:2], {})
        else:
            stream.guesses[kind] = guess_payload(kind, stream.samples.get(kind, []))
    return stream.guesses[kind]
