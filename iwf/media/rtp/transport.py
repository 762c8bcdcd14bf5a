"""A stream's sockets: who may send to them, and the protection of what crosses them."""

from collections.abc import Callable
from dataclasses import dataclass

from iwf.base.net import Address, Receiver, UdpSocket
from iwf.media.agreement import Agreement, Keys, MasterKey
from iwf.media.rtp.srtp import Protector, Verifier, Verifiers

# Takes a port and what receives from it. Raises OSError.
Binder = Callable[[int, Receiver], UdpSocket]

# A successor skips this many SRTCP indices, as it cannot know of the last few that were used.
_RTCP_MARGIN = 100


class Path:
    """One socket, and the one address that it talks to."""

    __slots__ = (
        "_agreed", "_latching", "open", "peer", "protector", "refused", "socket", "verifier",
    )  # fmt: skip

    def __init__(self, socket: UdpSocket, latching: str) -> None:
        self.socket = socket
        self.peer: Address | None = None
        self.protector: Protector | None = None
        self.verifier: Verifier | Verifiers | None = None
        self.refused: Callable[[bytes, Address, str], None] | None = None  # by the protector
        self._latching = latching
        self._agreed: Address | None = None
        self.open = False  # to latching

    def point_at(self, address: Address | None) -> None:
        if address != self._agreed:
            self.peer = self._agreed = address
        # After any offer and answer a NAT may have given the peer another port.
        self.open = self._latching != "off" and address is not None

    def admits(self, source: Address) -> bool:
        if source == self.peer:
            return True
        if not self.open or not self._agreed:
            return False
        return self._latching == "any" or source[0] == self._agreed[0]

    def latch(self, source: Address) -> None:
        """Only a packet that was found sound may move the path."""
        if self._latching != "receive":
            self.peer, self.open = source, False

    def send_rtp(self, packet: bytes) -> None:
        if self.protector:
            self._send_protected(packet, self.protector.rtp(packet))
        elif self.peer:
            self.socket.send(packet, self.peer)

    def send_rtcp(self, packet: bytes) -> None:
        if self.peer:
            self._send_protected(packet, self.protector.rtcp(packet) if self.protector else packet)

    def _send_protected(self, plain: bytes, packet: bytes) -> None:
        if not self.peer:
            return
        if packet:
            self.socket.send(packet, self.peer)
        elif self.refused:
            self.refused(plain, self.peer, f"SRTP cannot protect a packet of {len(plain)} bytes")

    def read_rtcp(self, packet: bytes, source: Address) -> bytes:
        """Empty if it is not to be trusted."""
        if not self.admits(source):
            return b""
        if source == self.peer and self._latching == "receive":
            self.open = False  # another port's floor message is then one of another call
        return self.verifier.rtcp(packet) if self.verifier else packet


@dataclass(frozen=True)
class SrtpState:
    """How far the contexts have counted."""

    rtcp_index: int
    receive_key: MasterKey | None
    received: dict[int, int]  # by SSRC


class Transport:
    def __init__(
        self,
        rtp: Path,
        rtcp: Path,
        floor: Path | None,
        refused: Callable[[bytes, Address, str], None] | None = None,
    ) -> None:
        """`refused` gets each packet that cannot be protected, its destination and the cause."""
        self.rtp, self.rtcp, self.floor = rtp, rtcp, floor
        rtp.refused = refused
        if floor:
            floor.refused = refused
        # One context for each key, for good: a second would repeat the first one's key stream.
        self._protectors: dict[MasterKey, Protector] = {}

    def configure(self, agreement: Agreement) -> None:
        self.rtp.point_at(agreement.remote)
        self.rtcp.point_at(agreement.remote_rtcp)
        self._protect(self.rtp, agreement.keys)
        self.rtcp.protector, self.rtcp.verifier = self.rtp.protector, self.rtp.verifier
        if self.floor:
            self.floor.point_at(agreement.remote_floor)
            self._protect(self.floor, agreement.floor_keys)

    def srtp_state(self) -> SrtpState | None:
        if not self._protectors:
            return None
        sent = max(protector.rtcp_index for protector in self._protectors.values())
        verifier = self.rtp.verifier
        if not isinstance(verifier, Verifier):
            return SrtpState(sent, None, {})
        return SrtpState(sent, verifier.key, dict(list(verifier.indices.items())[-16:]))

    def resume(self, state: SrtpState | None, indices: dict[int, int]) -> None:
        """Takes the contexts past whatever an earlier process may have used."""
        for protector in self._protectors.values():
            for sender, index in indices.items():
                protector.skip_rtp(sender, index)
            protector.rtcp_floor = max(protector.rtcp_floor, state.rtcp_index if state else 0)
            protector.rtcp_floor += _RTCP_MARGIN
        verifier = self.rtp.verifier
        if state and isinstance(verifier, Verifier) and verifier.key == state.receive_key:
            for source, highest in state.received.items():
                verifier.skip_rtp(source, highest)

    def close(self) -> None:
        for path in (self.rtp, self.rtcp, self.floor):
            if path:
                path.socket.close()
                path.refused = None

    def _protect(self, path: Path, keys: Keys | None) -> None:
        if keys is None:
            path.protector = path.verifier = None
            return
        if keys.send not in self._protectors:
            self._protectors[keys.send] = Protector(keys.send)
        earlier, path.protector = path.protector, self._protectors[keys.send]
        path.protector.rtcp_floor = max(path.protector.rtcp_floor, keys.rtcp_start)
        if earlier and earlier is not path.protector and keys.send.mki:
            path.protector.carry_on(earlier)
        receive, verifier = keys.receive, path.verifier
        if keys.others or not isinstance(receive, MasterKey):
            path.verifier = Verifiers((receive, *keys.others), verifier)
            return
        if isinstance(verifier, Verifiers):
            verifier = verifier.of(receive)
        if verifier is None or verifier.key != receive:
            verifier = Verifier(receive)
        path.verifier, verifier.mirror = verifier, path.protector
