"""The recorded peer of one leg, as it talks to the IWF under replay."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from iwf.base.net import Address, Datagrams, UdpSocket, host_port
from iwf.capture.bodies import Body
from iwf.capture.captured import RTCP_APP, Captured, rtp_body
from iwf.capture.digits import Digits
from iwf.capture.events import DigitSeen, Event
from iwf.capture.explain import control_action
from iwf.capture.inspection import media_address
from iwf.capture.replay import rewrite
from iwf.capture.replay.leg import Datagram, Leg, Line
from iwf.media.sdp.payloads import EVENTS, read_payloads
from iwf.sip.message import Header, Request, Response
from iwf.sip.multipart import NO_CONTENT, attach
from iwf.sip.sdp import SessionDescription
from iwf.sip.server_transaction import make_response
from iwf.sip.transport import Hop, Transport


class Post(NamedTuple):
    """Where the player stands for one of the IWF's peers, and where the IWF is from there."""

    transport: Transport
    place: Hop
    iwf: Hop


@dataclass(frozen=True)
class Stage:
    """What the peers of all legs share."""

    datagrams: Datagrams
    identifiers: rewrite.Identifiers
    may_send_to: Callable[[str], bool]
    heard: Callable[[], None]  # called at each floor message or digit from the IWF
    sequences: Mapping[str, str]
    salt: str  # keeps a live IWF from taking a second replay for retransmissions


@dataclass
class Asked:
    """A request of the IWF."""

    request: Request
    source: Hop
    post: Post
    answer: Response | None = None

    @property
    def done(self) -> bool:
        return self.answer is not None and self.answer.status >= 200

    def response(self, status: int, tag: str, phrase: str = "") -> Response:
        response = make_response(
            self.request, self.source, status, "" if self.request.to.tag else tag
        )
        response.phrase = phrase or response.phrase
        return response

    def send(self, response: Response) -> None:
        self.answer = response
        self.post.transport.send(bytes(response), self.source)


def floor_subtype(packet: bytes) -> int | None:
    """Readable in SRTCP too."""
    return packet[0] & 15 if len(packet) > 1 and packet[1] == RTCP_APP else None


class Peer:
    def __init__(self, leg: Leg, post: Post, stage: Stage) -> None:
        self.leg, self.post, self._stage = leg, post, stage
        self.lines, self.opening = leg.lines, leg.request
        self.matched: set[int] = set()  # the lines that the IWF has sent its own of, by id
        self.begun = False
        self.over = False  # refused or cleared
        self.killed = False
        self.shift = 0.0  # how much later than recorded this leg runs
        self.invite: Asked | None = None  # if the IWF began the leg
        self.floor_heard: Counter[int] = Counter()  # by subtype
        self.call_id = stage.salt + leg.call_id
        self._local = self._remote = self._target = ""
        self._has_dialog = False
        self._sequence = 0
        self._sent: dict[tuple[int, str], Request] = {}  # by the recorded CSeq
        self._finals: dict[int, Response] = {}  # to our INVITEs, by the CSeq that we sent
        self._acks: dict[int, bytes] = {}
        self._reliable: Response | None = None
        self._sockets: dict[str, UdpSocket] = {}
        self._iwf_sdp: SessionDescription | None = None
        self._offer: SessionDescription | None = None  # the IWF's, while it is being answered
        self._own_sdp = b""
        self._numbers: dict[int, int] = {}
        self._digits = Digits(self._digit, stage.sequences, None, None)
        self._events: set[int] = set()  # the payload types of digits

    def close(self) -> None:
        for socket in self._sockets.values():
            socket.close()

    def has_sent(self, response: Response) -> bool:
        """Whether the request that it answers was this leg's. A retry keeps the Call-ID."""
        return any(sent.via.branch == response.via.branch for sent in self._sent.values())

    def hang_up(self) -> bool:
        """False if the leg is no call, or is over."""
        if self.over or not self.begun or self.opening.method != "INVITE":
            return False
        invite = self._sent.get(self.opening.cseq) if self.leg.inbound else None
        if self.invite and not self.invite.done:
            self.improvise(self.invite, 480)
            return True
        ringing = invite and invite.cseq.number not in self._finals
        request = self._like(invite, "CANCEL") if invite and ringing else self._new("BYE")
        request.add("Max-Forwards", "70")
        self._send(bytes(request))
        return True

    # What the recorded peer did

    def ready(self, request: Request) -> bool:
        """Whether the IWF has done what this recorded request follows on."""
        if request is self.opening:
            return True
        if request.method in ("ACK", "CANCEL"):
            invite = self._sent.get((request.cseq.number, "INVITE"))
            return bool(
                invite and (request.method == "CANCEL" or invite.cseq.number in self._finals)
            )
        return self._reliable is not None if request.method == "PRACK" else self._has_dialog

    def request(self, line: Line) -> None:
        recorded = line.message
        assert isinstance(recorded, Request)
        number, method = recorded.cseq
        if recorded is self.opening:
            self.begun, self._sequence = True, number - 1
            self._local, self._remote = recorded.get("From") or "", recorded.get("To") or ""
            self._target = rewrite.request_uri(recorded.uri, self.post.iwf)
        if method in ("ACK", "CANCEL"):
            invite = self._sent[number, "INVITE"]
            if method == "ACK" and invite.cseq.number in self._acks:
                return
            request = (
                self._like(invite, method) if method == "CANCEL" else self._new(method, invite)
            )
        elif not self.ready(recorded) or (self.over and method != "BYE"):
            return
        else:
            request = self._sent[number, method] = self._new(method)
            self.over |= method == "BYE"
        if method in ("INVITE", "UPDATE"):
            self._offer = None
        self._fill(request, line)
        if method == "PRACK":
            request.add(*self._rack())
        elif method == "ACK":
            self._acks[request.cseq.number] = bytes(request)
        self._send(bytes(request))

    def respond(self, asked: Asked, line: Line) -> None:
        recorded = line.message
        assert isinstance(recorded, Response)
        if not asked.done:
            response = asked.response(recorded.status, recorded.to.tag, recorded.phrase)
            self._fill(response, line)
            self._answer(asked, response)

    def play(self, datagram: Datagram) -> None:
        data, address = datagram.captured.data, self.iwf_address(datagram.kind)
        if address and datagram.kind in self._sockets and self._stage.may_send_to(address[0]):
            kind = data[1] & 0x7F if len(data) > 1 else None
            if datagram.kind == "audio" and kind is not None and kind in self._numbers:
                data = bytes([data[0], data[1] & 0x80 | self._numbers[kind]]) + data[2:]
            self._sockets[datagram.kind].send(data, address)

    def iwf_address(self, kind: str) -> Address | None:
        sdp = self._iwf_sdp
        return (
            next((media_address(sdp, m) for m in sdp.media if m.kind == kind), None)
            if sdp
            else None
        )

    # What the IWF does

    def asked(self, asked: Asked) -> None:
        request = asked.request
        if not self.begun:
            self.begun, self.post, self.call_id = True, asked.post, request.call_id
            self.invite, self._remote = asked, request.get("From") or ""
        self._target = request.contact.uri if request.contact else self._target
        self.over |= request.method == "BYE"
        self.killed |= self.over or control_action(request) == "kill"
        if sdp := Body(request).sdp:
            self._take_sdp(sdp)
            self._offer = None if request.method == "ACK" else sdp

    def improvise(self, asked: Asked, status: int = 200) -> None:
        """Answers a request that the recorded IWF did not send."""
        response = asked.response(status, "replay")
        offered = asked.request.method == "INVITE" or Body(asked.request).sdp
        if status == 200 and asked.request.method in ("INVITE", "UPDATE"):
            response.add("Contact", f"<sip:{host_port(self.post.place[1:])}>")
        attach(response, NO_CONTENT, self._own_sdp if offered and status == 200 else None)
        self._answer(asked, response)

    def answered(self, response: Response) -> None:
        number, method = response.cseq
        recorded, invite = next(
            ((key[0], sent) for key, sent in self._sent.items() if sent.cseq == response.cseq),
            (0, None),
        )
        if sdp := Body(response).sdp:
            self._take_sdp(sdp)
            self._offer = sdp if invite and not Body(invite).sdp else None
        if method != "INVITE" or invite is None:
            return
        if response.to.tag and response.status < 300:
            self._has_dialog, self._remote = True, response.get("To") or ""
            self._target = response.contact.uri if response.contact else self._target
        if response.status < 200:
            self._provisional(response)
        elif number in self._acks:
            self._send(self._acks[number])
        else:
            self._finals[number] = response
            if response.status >= 300:
                self.over |= not invite.to.tag
                self._acknowledge(self._like(invite, "ACK", response.get("To")))
            elif not self._was_accepted(recorded):
                self._acknowledge(self._new("ACK", invite))

    def _was_accepted(self, number: int) -> bool:
        """If so, the ACK is the recorded one, and one that was missing stays missing."""
        return any(
            message.cseq == (number, "INVITE") and from_iwf
            for _, message, from_iwf in self.lines
            if isinstance(message, Response) and 200 <= message.status < 300
        )

    def _provisional(self, response: Response) -> None:
        rseq = response.get("RSeq")
        if not rseq or (self._reliable and self._reliable.get("RSeq") == rseq):
            return
        self._reliable = response
        unsent = (
            line
            for line in self.lines
            if line.message.cseq.method == "PRACK" and line.message.cseq not in self._sent
        )
        if not any(line.seen.sdp and not line.from_iwf for line in unsent):
            prack = self._new("PRACK")
            prack.extend([("Max-Forwards", "70"), self._rack()])
            self._send(bytes(prack))

    # Messages

    def _rack(self) -> Header:
        assert self._reliable
        return "RAck", f"{self._reliable.get('RSeq')} {self._reliable.cseq.number} INVITE"

    def _new(self, method: str, invite: Request | None = None) -> Request:
        self._sequence += invite is None
        number = invite.cseq.number if invite else self._sequence
        place, branch = self.post.place, f"{self._stage.salt}{self.leg.number}.{number}.{method}"
        via = (
            f"SIP/2.0/{place.transport.upper()} {host_port(place[1:])};branch=z9hG4bK{branch};rport"
        )
        headers = [("Via", via), ("From", self._local), ("To", self._remote)]
        headers += [("Call-ID", self.call_id), ("CSeq", f"{number} {method}")]
        return Request(method, self._target, headers)

    def _like(self, invite: Request, method: str, to: str | None = None) -> Request:
        """A request within the INVITE's own transaction."""
        headers = [(name, invite.get(name) or "") for name in ("Via", "From", "Call-ID")]
        headers += [
            ("To", to or invite.get("To") or ""),
            ("CSeq", f"{invite.cseq.number} {method}"),
        ]
        return Request(method, invite.uri, headers)

    def _acknowledge(self, ack: Request) -> None:
        ack.add("Max-Forwards", "70")
        self._acks[ack.cseq.number] = bytes(ack)
        self._send(bytes(ack))

    def _send(self, data: bytes) -> None:
        self.post.transport.send(data, self.post.iwf)

    def _answer(self, asked: Asked, response: Response) -> None:
        if asked is self.invite:
            self._local = response.get("To") or ""
            self._has_dialog |= 100 < response.status < 300
            self.over |= response.status >= 300
        asked.send(response)

    def _fill(self, message: Request | Response, line: Line) -> None:
        place, sdp = self.post.place, None
        if line.seen.sdp:
            sdp = self._own_sdp = rewrite.session(
                line.seen.sdp, place.host, self._bind, self._offer
            )
        rewrite.fill(message, line.message, place, sdp, self._stage.identifiers)

    # Media

    def _bind(self, kind: str) -> Address:
        def received(data: bytes, source: Address) -> None:
            if (subtype := floor_subtype(data)) is not None:
                self.floor_heard[subtype] += 1
                self._stage.heard()
            elif len(data) > 12 and data[1] & 0x7F in self._events:
                packet = Captured(0, 0.0, source, source, "udp", data)
                self._digits.add(packet, int.from_bytes(data[4:8]), rtp_body(data), 8000)

        if kind not in self._sockets:
            self._sockets[kind] = self._stage.datagrams.bind((self.post.place.host, 0), received)
        return self._sockets[kind].address

    def _digit(self, event: Event) -> None:
        if isinstance(event, DigitSeen) and event.completes == "kill":
            self.killed = True
            self._stage.heard()

    def _take_sdp(self, sdp: SessionDescription) -> None:
        """The recorded RTP has the payload types that the recorded IWF asked for."""
        self._iwf_sdp = sdp
        ours = next((media for media in sdp.media if media.kind == "audio"), None)
        self._events = {p.number for p in (read_payloads(ours) if ours else ()) if p.name == EVENTS}
        if ours is None or "SAVP" in ours.protocol.upper():
            return
        for seen, _, from_iwf in self.lines:
            for media in seen.sdp.media if seen.sdp and from_iwf else ():
                self._numbers |= rewrite.payload_types(media, ours)
