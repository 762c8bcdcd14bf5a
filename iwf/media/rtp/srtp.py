"""SRTP and SRTCP (RFC 3711, RFC 7714), by libsrtp.

The binding knows of no MKI, and of no rollover count (ROC) in a packet (RFC 4771). Neither is
authenticated, so both are added and taken off here.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from pylibsrtp import Error, Policy, Session

from iwf.media.agreement import MasterKey, TalkerKeys
from iwf.media.mikey_prf import talker_key
from iwf.media.rtp.packet import HEADER

# libsrtp's profile, and the bytes that follow the MKI.
_SUITES = {
    "AEAD_AES_128_GCM": (Policy.SRTP_PROFILE_AEAD_AES_128_GCM, 0),
    "AES_CM_128_HMAC_SHA1_80": (Policy.SRTP_PROFILE_AES128_CM_SHA1_80, 10),
}
_STRIDE = 30000  # under half the sequence space, so that each step counts as forwards
_LONGEST = 1500  # bytes that the binding takes
_ROC = 4  # bytes
_ROLLOVERS_TRIED = 72  # a day of speech
_MOST_ROLLOVERS = 2048  # that a packet may claim: a month of speech
_PACKETS_PER_ROLLOVER = 0.25  # that fail between two searches, which bounds their cost
_MOST_TALKERS = 64
_UNAUTHENTIC = "fails authentication"


def _session(key: MasterKey, direction: int) -> Session:
    policy = Policy(key=key.material, ssrc_type=direction, srtp_profile=_SUITES[key.suite][0])
    policy.window_size = 1024
    return Session(policy)


def _packets_up_to(ssrc: int, index: int, after: int = -1) -> list[bytes]:
    """Empty packets that walk a context to `index`; the binding cannot set the rollover count."""
    steps = range(index, after, -_STRIDE)[::-1]
    return [HEADER.pack(0x80, 0, step & 0xFFFF, 0, ssrc) for step in steps]


def _advance(indices: dict[int, int], packet: bytes) -> int:
    """Keeps the highest index of the packet's SSRC, and returns it."""
    _, _, sequence, _, ssrc = HEADER.unpack_from(packet)
    highest = indices.get(ssrc, sequence)
    ahead = sequence - highest & 0xFFFF
    index = indices[ssrc] = highest + ahead if ahead < 0x8000 else highest
    return int(index)


class Protector:
    """Whatever libsrtp refuses becomes an empty packet, which is never sent."""

    def __init__(self, key: MasterKey) -> None:
        self._session = _session(key, Policy.SSRC_ANY_OUTBOUND)
        self._mki, self._tag = key.mki, _SUITES[key.suite][1]
        self.sends_roc = key.roc
        self.rtcp_floor = 0  # no SSRC uses an SRTCP index up to this
        self._rtcp_sent: Counter[int] = Counter()
        self._indices: dict[int, int] = {}  # by SSRC, for a key with an MKI

    @property
    def rtcp_index(self) -> int:
        """The highest of any SSRC."""
        return max([self.rtcp_floor, *self._rtcp_sent.values()])

    def rtp(self, packet: bytes) -> bytes:
        try:
            protected = self._session.protect(packet)
        except (Error, ValueError):
            return b""
        if not self._mki:
            return protected
        index, protected = _advance(self._indices, packet), self._with_mki(protected)
        return protected + (index >> 16).to_bytes(_ROC) if self.sends_roc else protected

    def rtcp(self, packet: bytes) -> bytes:
        ssrc = int.from_bytes(packet[4:8])
        skipped = max(0, self.rtcp_floor - self._rtcp_sent[ssrc])
        self._rtcp_sent[ssrc] += skipped + 1
        try:
            for _ in range(skipped):
                self._session.protect_rtcp(packet[:8])
            return self._with_mki(self._session.protect_rtcp(packet))
        except (Error, ValueError):
            return b""

    def skip_rtp(self, ssrc: int, index: int) -> None:
        for packet in _packets_up_to(ssrc, index, self._indices.get(ssrc, -1)):
            self.rtp(packet)

    def carry_on(self, earlier: "Protector") -> None:
        """A change of master key resets no counter (RFC 3711 3.3.1, 3.4)."""
        for ssrc, index in earlier._indices.items():
            self.skip_rtp(ssrc, index)
        self.rtcp_floor = max(self.rtcp_floor, earlier.rtcp_index)

    def _with_mki(self, packet: bytes) -> bytes:
        end = len(packet) - self._tag
        return packet[:end] + self._mki + packet[end:]


class _Searches:
    """Bounds what bad packets can cost by making us search for a rollover count."""

    wait = 0.0  # packets that must fail before the next search


class Verifier:
    """A forged, damaged or replayed packet becomes an empty one."""

    def __init__(self, key: MasterKey, searches: _Searches | None = None) -> None:
        self.key = key
        self._tag = _SUITES[key.suite][1]
        self._session = _session(key, Policy.SSRC_ANY_INBOUND)
        self.indices: dict[int, int] = {}  # by SSRC: the highest, with its rollover count
        # Ours, which sends the ROC if the peer does. Some announce it, and cannot read it.
        self.mirror: Protector | None = None
        self._searches = searches or _Searches()

    def rtp(self, packet: bytes) -> bytes:
        bare, roc = self._bare(packet) if self.key.mki else (packet, b"")
        try:
            plain = self._session.unprotect(bare)
        except (Error, ValueError):
            if not (self.key.shared and (plain := self._after_rollovers(bare, roc))):
                return b""
        _advance(self.indices, plain)
        if self.mirror and self.key.mki:
            self.mirror.sends_roc = bool(roc)
        return plain

    def rtcp(self, packet: bytes) -> bytes:
        try:
            return self._session.unprotect_rtcp(self._bare(packet)[0] if self.key.mki else packet)
        except (Error, ValueError):
            return b""

    def why_not(self, packet: bytes) -> str:
        """Of a packet that `rtp` has refused, in words that follow "SRTP"."""
        if len(packet) > _LONGEST:
            return f"is too large, at {len(packet)} bytes"
        return _UNAUTHENTIC if self.names(packet) else _no_key(packet)

    def names(self, packet: bytes) -> bool:
        return not self.key.mki or bool(self._bare(packet)[0])

    def skip_rtp(self, ssrc: int, index: int) -> None:
        peer = Protector(replace(self.key, mki=b""))
        known = self.indices.get(ssrc, -1)
        peer.skip_rtp(ssrc, known)
        for packet in _packets_up_to(ssrc, index, known):
            self._session.unprotect(peer.rtp(packet))
        self.indices[ssrc] = max(index, known)

    def _bare(self, packet: bytes) -> tuple[bytes, bytes]:
        """The packet without its MKI and ROC, and the ROC. Empty for another MKI."""
        mki, end = self.key.mki, len(packet) - self._tag
        if end > 0 and packet.endswith(mki, 0, end):
            return packet[: end - len(mki)] + packet[end:], b""
        if not self._tag and packet.endswith(mki, 0, -_ROC):
            return packet[: -_ROC - len(mki)], packet[-_ROC:]
        return b"", b""

    def _after_rollovers(self, packet: bytes, roc: bytes) -> bytes:
        """Finds the index of a stream that began before we joined it or took it over.

        Only indices above the highest that was received are tried, so no replay gets through.
        """
        if not HEADER.size < len(packet) <= _LONGEST:
            return b""
        self._searches.wait -= 1
        if self._searches.wait > 0:
            return b""
        _, _, sequence, _, ssrc = HEADER.unpack_from(packet)
        known, claimed = self.indices.get(ssrc, -1), min(int.from_bytes(roc), _MOST_ROLLOVERS)
        first = claimed if roc else max(known >> 16, 0)
        last = claimed if roc else first + _ROLLOVERS_TRIED
        self._searches.wait = (last + 1) * _PACKETS_PER_ROLLOVER
        probe = _session(self.key, Policy.SSRC_ANY_INBOUND)
        peer, reached = _session(self.key, Policy.SSRC_ANY_OUTBOUND), -1
        for index in range(first << 16 | sequence, last + 1 << 16, 1 << 16):
            if index <= known:
                continue
            try:
                for filler in _packets_up_to(ssrc, index - 1, reached):
                    probe.unprotect(peer.protect(filler))
                reached = index - 1
                probe.unprotect(packet)
                self.skip_rtp(ssrc, index - 1)
                self._searches.wait = 0
                return self._session.unprotect(packet)
            except (Error, ValueError):
                continue
        return b""


def _no_key(packet: bytes) -> str:
    return f"has an MKI for which we hold no key (its last bytes are {packet[-12:].hex()})"


class Verifiers:
    """For several keys at once, of which a packet's MKI names one."""

    def __init__(
        self,
        keys: tuple[MasterKey | TalkerKeys, ...],
        earlier: "Verifier | Verifiers | None" = None,
    ) -> None:
        """A key that `earlier` had keeps its protection against replay."""
        self._groups = [key for key in keys if isinstance(key, TalkerKeys)]
        self._talkers: dict[MasterKey, Verifier] = {}
        known = {earlier.key: earlier} if isinstance(earlier, Verifier) else {}
        if isinstance(earlier, Verifiers):
            known = earlier._fixed
            if wanted := {group.gmk_id.to_bytes(4) for group in self._groups}:
                self._talkers = {k: v for k, v in earlier._talkers.items() if k.mki[:4] in wanted}
        self._fixed: dict[MasterKey, Verifier] = {
            k: known.get(k) or Verifier(k) for k in keys if isinstance(k, MasterKey)
        }
        self._latest: Verifier | None = None
        self._searches = _Searches()  # a talker is kept only once a packet has proved sound

    def of(self, key: MasterKey) -> Verifier | None:
        return self._fixed.get(key)

    def rtp(self, packet: bytes) -> bytes:
        latest = self._latest
        if latest and (plain := latest.rtp(packet)):
            return plain
        for verifier in self._named_by(packet):
            if verifier is not latest and (plain := verifier.rtp(packet)):
                self._keep(verifier)
                return plain
        return b""

    def rtcp(self, packet: bytes) -> bytes:
        for verifier in self._named_by(packet):
            if plain := verifier.rtcp(packet):
                self._keep(verifier)
                return plain
        return b""

    def why_not(self, packet: bytes) -> str:
        verifier = next(self._named_by(packet), None)
        return verifier.why_not(packet) if verifier else _no_key(packet)

    def _named_by(self, packet: bytes) -> Iterator[Verifier]:
        yield from (verifier for verifier in self._fixed.values() if verifier.names(packet))
        for group in self._groups:
            for mki in (packet[-8:], packet[-8 - _ROC : -_ROC]):
                if len(mki) == 8 and int.from_bytes(mki[:4]) == group.gmk_id:
                    key = talker_key(group, int.from_bytes(mki[4:]))
                    yield self._talkers.get(key) or Verifier(key, self._searches)

    def _keep(self, verifier: Verifier) -> None:
        self._latest, key = verifier, verifier.key
        if key not in self._fixed:
            self._talkers.pop(key, None)
            self._talkers[key] = verifier
            if len(self._talkers) > _MOST_TALKERS:
                del self._talkers[next(iter(self._talkers))]
