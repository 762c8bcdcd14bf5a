"""Opens ESP with NULL encryption (RFC 2410), which is known by its form alone (RFC 5879)."""

from iwf.capture.recent import Recent

_HEADER = 8  # SPI and sequence number
# The lengths of the IV and of the ICV. Only AES-GMAC (RFC 4543) has an IV.
_LAYOUTS = ((0, 12), (0, 16), (8, 16), (0, 24), (0, 32), (0, 20), (0, 0))
_PADDING = bytes(range(1, 256))  # RFC 4303 2.4
_IPV4, _TCP, _UDP, _IPV6, _GRE, _SCTP = 4, 6, 17, 41, 47, 132


class Esp:
    def __init__(self) -> None:
        self._layouts: Recent[bytes, tuple[int, int]] = Recent(4096)  # by security association

    def open(self, hosts: bytes, packet: bytes) -> tuple[int, bytes] | None:
        """The protocol within, and its packet. None if it is encrypted."""
        association = hosts + packet[:4]
        known = self._layouts.get(association)
        for iv, icv in (known, *_LAYOUTS) if known else _LAYOUTS:
            end = len(packet) - icv - 2
            if end <= _HEADER + iv:
                continue
            padding, protocol = packet[end], packet[end + 1]
            if not packet.endswith(_PADDING[:padding], _HEADER + iv, end):
                continue
            inner = packet[_HEADER + iv : end - padding]
            if _is_plausible(protocol, inner):
                self._layouts[association] = iv, icv
                return protocol, inner
        return None


def _is_plausible(protocol: int, data: bytes) -> bool:
    """A stated length may be short of the whole, which may hide it (RFC 4303 2.7)."""
    size = len(data)
    if protocol == _UDP:
        return 8 <= (stated := int.from_bytes(data[4:6])) <= size and not any(data[stated:])
    if protocol == _GRE:
        return size > 4 and not data[1] and data[2:4] in (b"\x08\x00", b"\x86\xdd", b"\x65\x58")
    if size < 16:
        return False
    if protocol == _TCP:  # no reserved bit, no urgent pointer
        return 20 <= (data[12] >> 4) * 4 <= size and not data[12] & 14 and data[18:20] == bytes(2)
    if protocol == _IPV4:
        return 0x45 <= data[0] <= 0x4F and 20 <= int.from_bytes(data[2:4]) <= size
    if protocol == _IPV6:
        return data[0] >> 4 == 6 and 40 + int.from_bytes(data[4:6]) <= size
    return protocol == _SCTP and not size % 4 and 4 <= int.from_bytes(data[14:16]) <= size - 12
