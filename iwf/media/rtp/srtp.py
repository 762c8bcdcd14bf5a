"""SRTP and SRTCP (RFC 3711, RFC 7714), by libsrtp."""

from collections import Counter

from pylibsrtp import Error, Policy, Session

from iwf.media.agreement import MasterKey
from iwf.media.rtp.packet import HEADER

# libsrtp's profile, and the bytes that follow the MKI.
_SUITES = {
    "AEAD_AES_128_GCM": (Policy.SRTP_PROFILE_AEAD_AES_128_GCM, 0),
    "AES_CM_128_HMAC_SHA1_80": (Policy.SRTP_PROFILE_AES128_CM_SHA1_80, 10),
}
_STRIDE = 30000  # under half the sequence space, so that each step counts as forwards


def _session(key: MasterKey, direction: int) -> Session:
    policy = Policy(key=key.material, ssrc_type=direction, srtp_profile=_SUITES[key.suite][0])
    policy.window_size = 1024
    return Session(policy)


def _packets_up_to(ssrc: int, index: int) -> list[bytes]:
    """Empty packets that walk a context to `index`; the binding cannot set the rollover count."""
    steps = range(index % _STRIDE, index + 1, _STRIDE)
    return [HEADER.pack(0x80, 0, step & 0xFFFF, 0, ssrc) for step in steps]


class Protector:
    """Whatever libsrtp refuses becomes an empty packet, which is never sent."""

    def __init__(self, key: MasterKey) -> None:
        self._session = _session(key, Policy.SSRC_ANY_OUTBOUND)
        self.rtcp_floor = 0  # no SSRC uses an SRTCP index up to this
        self._rtcp_sent: Counter[int] = Counter()

    @property
    def rtcp_index(self) -> int:
        """The highest of any SSRC."""
        return max([self.rtcp_floor, *self._rtcp_sent.values()])

    def rtp(self, packet: bytes) -> bytes:
        try:
            return self._session.protect(packet)
        except (Error, ValueError):
            return b""

    def rtcp(self, packet: bytes) -> bytes:
        ssrc = int.from_bytes(packet[4:8])
        skipped = max(0, self.rtcp_floor - self._rtcp_sent[ssrc])
        self._rtcp_sent[ssrc] += skipped + 1
        try:
            for _ in range(skipped):
                self._session.protect_rtcp(packet)
            return self._session.protect_rtcp(packet)
        except (Error, ValueError):
            return b""

    def skip_rtp(self, ssrc: int, index: int) -> None:
        for packet in _packets_up_to(ssrc, index):
            self.rtp(packet)


class Verifier:
    """A forged, damaged or replayed packet becomes an empty one."""

    def __init__(self, key: MasterKey) -> None:
        self.key = key
        self._session = _session(key, Policy.SSRC_ANY_INBOUND)
        self.indices: dict[int, int] = {}  # by SSRC: the highest, with its rollover count

    def rtp(self, packet: bytes) -> bytes:
        try:
            plain = self._session.unprotect(self._without_mki(packet) if self.key.mki else packet)
        except (Error, ValueError):
            return b""
        _, _, sequence, _, ssrc = HEADER.unpack_from(plain)
        highest = self.indices.get(ssrc, sequence)
        ahead = sequence - highest & 0xFFFF
        self.indices[ssrc] = highest + ahead if ahead < 0x8000 else highest
        return plain

    def rtcp(self, packet: bytes) -> bytes:
        try:
            return self._session.unprotect_rtcp(
                self._without_mki(packet) if self.key.mki else packet
            )
        except (Error, ValueError):
            return b""

    def skip_rtp(self, ssrc: int, index: int) -> None:
        peer = Protector(self.key)
        for packet in _packets_up_to(ssrc, index):
            self._session.unprotect(peer.rtp(packet))
        self.indices[ssrc] = index

    def _without_mki(self, packet: bytes) -> bytes:
        """The MKI is not authenticated (RFC 3711 3.1), and the binding knows of none."""
        end = len(packet) - _SUITES[self.key.suite][1]
        start = end - len(self.key.mki)
        if start < 0 or packet[start:end] != self.key.mki:
            raise ValueError("another MKI")
        return packet[:start] + packet[end:]
