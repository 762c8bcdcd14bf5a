"""Offer and answer (RFC 3264) on one leg."""

import random
from typing import Any

from iwf.base.side import Side
from iwf.codecs.format import Format
from iwf.media.agreement import Agreement, Keys
from iwf.media.sdp import preconditions
from iwf.media.sdp import remote as remote_sdp
from iwf.media.sdp.payloads import Payload, Payloads
from iwf.media.sdp.profiles import CodecSet
from iwf.media.sdp.protection import Protection, key_management
from iwf.media.sdp.refusal import NotAcceptable, Warn
from iwf.media.sdp.remote import FLOOR_FORMAT, Remote
from iwf.media.sdp.selector import Selector
from iwf.media.sdp.settlement import Settlement
from iwf.sip.sdp import Attribute, Attributes, Direction, Media, SessionDescription, network_address

__all__ = ["Direction", "Negotiator", "NotAcceptable", "check_offer"]

_SNAPSHOT_VERSION = 1
_LONGEST_PACKET = 200  # ms that we take in one packet


class Negotiator:
    """Whatever raises NotAcceptable has changed nothing.

    `like` is the call's other leg, or its agreement: a codec that both have comes first, and
    its mode-set is passed on. `floor` is the text of our a=fmtp:MCPTT, or None for no floor
    control.
    """

    def __init__(
        self, codecs: CodecSet, side: Side, address: str, port: int, floor_port: int | None = None
    ) -> None:
        self.agreement: Agreement | None = None
        self.offers_preconditions = False
        self._side = side
        self._address, self._port, self._floor_port = address, port, floor_port
        self._selector = Selector.of(codecs, side)
        self.protection = Protection(codecs, side)
        self._session_id = random.getrandbits(31) or 1
        self._origin_address = address
        self._version = 0
        self._written: object = None  # what that version says
        self._used: dict[int, Payload] = {}
        self._taken: set[int] = set()  # the peer's numbers, also of codecs that we declined
        self._timing = "0 0"
        self._lines: list[Media] = []  # ours, in the last exchange that was completed
        self._current: Payload | None = None
        self._secure = self.protection.mode == "required"
        self._remote: Remote | None = None
        self._our_offer: list[Media] | None = None  # kept after an answer, for other forks
        self._their_offer: Remote | None = None
        self._offered: tuple[Payloads, Direction] | None = None  # in our latest offer

    @property
    def remote_holds(self) -> bool:
        remote = self._their_offer or self._remote
        return remote is not None and not remote.listens

    @property
    def remote_floor(self) -> str | None:
        """The peer's a=fmtp:MCPTT text; None if it has no floor control."""
        remote = self._their_offer or self._remote
        return remote.floor_parameters if remote else None

    @property
    def offered_mikey(self) -> bytes | None:
        """The I_MESSAGE of the offer that awaits our answer."""
        remote = self._their_offer
        return key_management(remote.session, remote.audio) if remote else None

    @property
    def wants_keys(self) -> bool:
        """That offer can only be answered with keys that are given to `protection.use`."""
        remote = self._their_offer
        return remote is not None and self.protection.wants_keys(remote.session, remote.audio)

    def use_keys(self, speech: Keys | None, floor: Keys | None) -> None:
        """Changes them in the agreement too. Only an offer makes clear speech protected."""
        protection, agreement = self.protection, self.agreement
        if agreement and speech and agreement.keys and agreement.keys is protection.speech:
            agreement = agreement._replace(keys=speech)
        if agreement and (floor or (protection.floor and agreement.floor_keys is protection.floor)):
            agreement = agreement._replace(floor_keys=floor)
        protection.use(speech, floor, protection.key_mgmt)
        self.agreement = agreement

    @property
    def preconditions_met(self) -> bool:
        """Those of the peer's latest description."""
        remote = self._their_offer or self._remote
        return remote is None or remote.preconditions.met

    def create_offer(
        self,
        *,
        direction: Direction = Direction.SENDRECV,
        like: "Negotiator | Agreement | None" = None,
        floor: str | None = None,
    ) -> bytes:
        payloads = self._selector.offer(_formats(like), self._used, self._current, self._taken)
        secure = self._secure or self.protection.speech is not None
        protocol = "RTP/SAVP" if secure else "RTP/AVP"
        if earlier := _active(self._lines, "audio"):
            protocol = earlier.protocol
        crypto = self.protection.offer if secure else lambda _: []
        wanted = preconditions.OFFERED if self.offers_preconditions and not self._lines else ()
        lines = [self._audio_line(protocol, payloads, direction, [*crypto("audio"), *wanted])]
        if floor is not None and self._floor_port:
            lines.append(self._floor_line("udp", floor, crypto("application")))
        if self._lines:
            lines = _in_their_places(lines, self._lines)
        self._our_offer, self._their_offer, self._offered = lines, None, (payloads, direction)
        return self._write(lines, tuple(self.protection.offer_session()))

    def receive_answer(self, sdp: bytes) -> None:
        lines = self._our_offer
        if not (lines and self._offered and (audio := _active(lines, "audio"))):
            raise RuntimeError("an answer without an offer")
        offered, direction = self._offered
        remote = remote_sdp.read(sdp, 0, ":" in self._address)
        try:
            settlement = self._selector.accepted(offered, remote.payloads)
        except NotAcceptable as refusal:
            raise _with_unnamed_types(refusal, remote.audio) from None
        keys = self.protection.accepted(audio, remote.audio)
        floor_keys = None
        if remote.floor and (floor := _active(lines, "application")):
            shared = None if keys is self.protection.speech else keys
            floor_keys = self.protection.accepted(floor, remote.floor) or shared
        self._settle(lines, direction, remote, settlement, keys, floor_keys)

    def receive_offer(self, sdp: bytes) -> None:
        refusals = []
        for index in range(len(remote_sdp.parse(sdp)[1])):
            try:
                remote = remote_sdp.read(sdp, index, ":" in self._address)
                self.protection.check(remote.session, remote.audio, remote.floor)
                self._selector.answers(remote.payloads)
            except NotAcceptable as refusal:
                refusals.append(_with_unnamed_types(refusal, remote_sdp.parse(sdp)[1][index]))
            else:
                self._our_offer, self._their_offer = None, remote
                return
        raise refusals[0]

    def create_answer(
        self,
        *,
        direction: Direction = Direction.SENDRECV,
        like: "Negotiator | Agreement | None" = None,
        floor: str | None = None,
    ) -> bytes:
        remote = self._their_offer
        if remote is None:
            raise RuntimeError("an answer without an offer")
        settlement = self._selector.answer(remote.payloads, _formats(like), self._current)
        direction = Direction.of(
            direction.sends and remote.direction.receives,
            direction.receives and remote.direction.sends,
        )
        crypto, keys = self.protection.answer(remote.session, remote.audio)
        floor_keys = None
        lines = []
        for line in remote.session.media:
            if line is remote.audio:
                more = [*crypto, *remote.preconditions.attributes]
                lines.append(self._audio_line(line.protocol, settlement.ours, direction, more))
            elif line is remote.floor and floor is not None and self._floor_port:
                floor_crypto, floor_keys = self.protection.answer_floor(line, keys)
                lines.append(self._floor_line(line.protocol, floor, floor_crypto))
            else:
                lines.append(_refused(line))
        self._their_offer = None
        if remote.session.timing != self._timing:  # RFC 3264 6
            self._timing, self._written = remote.session.timing, None
        self._settle(lines, direction, remote, settlement, keys, floor_keys)
        return self._write(lines)

    def rollback(self) -> None:
        """Forgets an offer, ours or theirs, that will get no answer."""
        self._our_offer = self._their_offer = None

    def save(self) -> dict[str, Any]:
        """For `load`, within this process."""
        return vars(self) | {"_used": dict(self._used), "_taken": set(self._taken)}

    def load(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved, _used=dict(saved["_used"]), _taken=set(saved["_taken"]))
        if self.agreement and self.agreement.keys and self.protection.speech:
            self.agreement = self.agreement._replace(keys=self.protection.speech)  # the latest

    def snapshot(self) -> dict[str, Any]:
        """What a later process needs to make the next offer in this session. It holds no key."""
        return {
            "version": _SNAPSHOT_VERSION,
            "origin": [self._session_id, self._version, self._origin_address],
            "lines": [[m.kind, m.port, m.protocol, list(m.formats)] for m in self._lines],
            "payloads": [
                [p.number, p.name, p.rate, dict(p.parameters), p.channels]
                for p in self._used.values()
            ],
            "taken": sorted(self._taken),
            "current": self._current.number if self._current else None,
            "secure": self._secure,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Raises ValueError, and changes nothing, if this is not one of our snapshots."""
        try:
            if snapshot["version"] != _SNAPSHOT_VERSION:
                raise ValueError(f"its version is {snapshot['version']!r}")
            session_id, version, address = snapshot["origin"]
            origin = int(session_id), int(version), str(address)
            lines = [
                Media(str(kind), int(port), str(protocol), tuple(map(str, formats)))
                for kind, port, protocol, formats in snapshot["lines"]
            ]
            used = {
                int(number): Payload(int(number), str(name), int(rate), dict(parameters))
                for number, name, rate, parameters, _ in snapshot["payloads"]
            }
            taken = {int(number) for number in snapshot.get("taken", ())}
            current, secure = used.get(snapshot["current"]), bool(snapshot["secure"])
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"not a snapshot of an SDP session: {error}") from None
        self._session_id, self._version, self._origin_address = origin
        self._lines, self._used, self._current, self._secure = lines, used, current, secure
        self._taken, self._written = taken, None

    def _audio_line(
        self, protocol: str, payloads: Payloads, direction: Direction, more: Attributes
    ) -> Media:
        self._used |= payloads.by_number
        attributes = [
            *payloads.attributes,
            ("ptime", str(self._selector.profile.ptime)),
            ("maxptime", str(_LONGEST_PACKET)),
            *more,
            (str(direction), ""),
        ]
        title = "speech" if self._side is Side.FRMCS else None  # TS 29.379 6.1.1
        return Media(
            "audio", self._port, protocol, payloads.formats, title, None, (), tuple(attributes)
        )

    def _floor_line(self, protocol: str, parameters: str, crypto: Attributes) -> Media:
        fmtp = [("fmtp", f"{FLOOR_FORMAT} {parameters}")] if parameters else []
        port = self._floor_port or 0
        return Media("application", port, protocol, (FLOOR_FORMAT,), attributes=(*fmtp, *crypto))

    def _write(self, lines: list[Media], attributes: tuple[Attribute, ...] = ()) -> bytes:
        if (lines, attributes) != self._written:
            self._written, self._version = (lines, attributes), self._version + 1
        origin = f"- {self._session_id} {self._version} {network_address(self._origin_address)}"
        return bytes(
            SessionDescription(origin, self._address, attributes, tuple(lines), self._timing)
        )

    def _settle(
        self,
        lines: list[Media],
        direction: Direction,
        remote: Remote,
        settlement: Settlement,
        keys: Keys | None,
        floor_keys: Keys | None,
    ) -> None:
        ours, theirs, format = settlement.chosen
        self._lines, self._remote, self._current = lines, remote, ours
        self._secure = keys is not None
        self._taken |= settlement.taken
        self.agreement = Agreement(
            remote=remote.rtp,
            format=format,
            payload_type=theirs.number,
            incoming=settlement.incoming,
            sends=direction.sends and remote.listens,
            receives=direction.receives and remote.direction.sends,
            ptime=remote.ptime(format.name, self._selector.profile.ptime),
            event_type=settlement.event_type,
            event_codes=settlement.event_codes,
            event_rate=settlement.event_rate,
            incoming_events=settlement.incoming_events,
            comfort_noise=settlement.comfort_noise,
            remote_rtcp=remote.rtcp,
            remote_floor=remote.floor_address if _active(lines, "application") else None,
            keys=keys,
            floor_keys=floor_keys,
        )

    def _possible_formats(self) -> list[Format]:
        if self._their_offer:
            choices = self._selector.answers(self._their_offer.payloads, (), self._current)
            return [choice.format for choice in choices]
        return [self.agreement.format] if self.agreement else []


def check_offer(
    codecs: CodecSet, side: Side, sdp: bytes, *, awaits_keys: bool = False
) -> Negotiator:
    """Raises NotAcceptable if no answer could be given. The result can serve as `like`."""
    negotiator = Negotiator(codecs, side, codecs.settings.advertised_address(side), 9)
    negotiator.protection.awaits_keys = awaits_keys
    negotiator.receive_offer(sdp)
    return negotiator


def read_remote(codecs: CodecSet, side: Side, sdp: bytes) -> remote_sdp.Remote:
    """As a negotiator of that side reads it. Raises NotAcceptable."""
    return remote_sdp.read(sdp, 0, ":" in codecs.settings.advertised_address(side))


def _with_unnamed_types(refusal: NotAcceptable, audio: Media) -> NotAcceptable:
    named = set(map(str, audio.rtpmaps()))
    unnamed = [format[:10] for format in audio.formats if format not in named]
    if not unnamed or refusal.warn_code != Warn.MEDIA_FORMAT:
        return refusal
    why = f"No readable a=rtpmap names payload type {', '.join(unnamed[:8])}. {refusal.text}"
    return NotAcceptable(Warn.MEDIA_FORMAT, why)


def _formats(like: Negotiator | Agreement | None) -> list[Format]:
    if isinstance(like, Negotiator):
        return like._possible_formats()
    return [like.format] if like else []


def _active(lines: list[Media], kind: str) -> Media | None:
    for line in lines:
        if line.port and line.kind == kind:
            return line
    return None


def _in_their_places(ours: list[Media], earlier: list[Media]) -> list[Media]:
    """Lines keep their places, and are never removed (RFC 3264 8)."""
    places = {line.kind: index for index, line in enumerate(earlier) if line.port}
    lines = [_refused(line) for line in earlier]
    for line in ours:
        unused = (i for i, old in enumerate(lines) if old.formats == line.formats)
        index = places.get(line.kind, next(unused, len(lines)))
        lines[index : index + 1] = [line]
    return lines


def _refused(line: Media) -> Media:
    return Media(line.kind, 0, line.protocol, line.formats)
