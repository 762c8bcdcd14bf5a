"""From a capture file to its datagrams, and the SIP messages in its TCP and SCTP."""

import socket
from collections.abc import Callable, Iterator
from typing import BinaryIO

from iwf.base.net import Address
from iwf.capture import unread
from iwf.capture.captured import SIP_START, Captured
from iwf.capture.layers import SCTP, SHORTCUTS, TCP, TUNNEL_PORTS, UDP, Layers
from iwf.capture.reader import read_frames
from iwf.capture.sctp import Associations
from iwf.capture.tcp import TcpStreams

_MAX_CACHED = 4096
_HEADERS = {UDP: 8, TCP: 20, SCTP: 12}  # their least lengths


class Traffic:
    """Can be iterated once. Raises CaptureError on creation if `file` is no capture."""

    def __init__(self, file: BinaryIO, progress: Callable[[int], None] = lambda _: None) -> None:
        self.warnings: list[str] = []
        self.packets = 0
        self.start = 0.0  # the time of the first packet
        self._frames = read_frames(file, self.warnings.append, progress)

    def __iter__(self) -> Iterator[Captured]:
        layers, streams, associations = Layers(), TcpStreams(), Associations()
        peel, make = layers.peel, tuple.__new__  # Captured() costs as much as the rest of the loop
        cache: dict[bytes, tuple[Address, Address]] = {}
        plain: dict[bytes, tuple[Address, Address]] = {}  # those that can be no tunnel
        packet = cut = 0

        def is_sip(ends: tuple[Address, Address], transport: str, data: bytes) -> bool:
            if SIP_START.match(data):
                return True
            if cause := unread.in_message(ends, transport, data):
                layers.unread[cause] += 1
            return False

        for packet, (time, link_type, frame) in enumerate(self._frames, 1):
            if packet == 1:
                self.start = time
            # Most frames are plain UDP between ends that we know, and need no peeling.
            if (shortcut := SHORTCUTS.get(link_type)) and len(frame) > shortcut.size:
                kind, version, fragment, protocol, key, length = shortcut.unpack_from(frame)
                ends = plain.get(key)
                if (
                    ends
                    and (version, protocol, fragment & 0x3FFF) == (0x45, UDP, 0)
                    and kind in (b"\x08\x00", b"")
                    and len(frame) - shortcut.size == length - 8
                ):
                    body = frame[shortcut.size :]
                    if not 0x80 <= body[0] < 0xC0:  # which is RTP
                        is_sip(ends, "udp", body)
                    yield make(Captured, (packet, time, ends[0], ends[1], "udp", body, False))
                    continue
            segment = peel(time, link_type, frame)
            if segment is None:
                continue
            protocol, hosts, data, missing = segment
            if len(data) < _HEADERS[protocol]:
                layers.unread["a header is cut short"] += 1
                continue
            key = hosts + data[:4]
            ends = cache.get(key)
            if ends is None:
                if len(cache) > _MAX_CACHED:
                    cache.clear()
                    plain.clear()
                ends = cache[key] = _addresses(hosts, data)
                if TUNNEL_PORTS.isdisjoint((ends[0][1], ends[1][1])):
                    plain[key] = ends
            if missing:
                cut += 1
            if protocol == UDP:
                body = data[8 : (data[4] << 8 | data[5]) or None]
                is_sip(ends, "udp", body)
                yield make(Captured, (packet, time, ends[0], ends[1], "udp", body, missing > 0))
            elif protocol == SCTP:
                messages = associations.add(packet, time, ends, data)
                yield from (each for each in messages if is_sip(ends, "sctp", each.data))
            elif cause := unread.in_stream(ends, data[(data[12] >> 4) * 4 :]):
                layers.unread[cause] += 1
            else:
                yield from streams.add(packet, time, ends, data, missing)
        yield from streams.finish()
        associations.finish()
        self.packets = packet
        for cause, count in layers.unread.items():
            self.warnings.append(f"{counted(count, 'packet')} could not be read: {cause}.")
        if cut:
            self.warnings.append(f"The snapshot length cut {counted(cut, 'packet')} short.")
        if lost := layers.fragments.incomplete:
            self.warnings.append(f"Fragments are missing from {counted(lost, 'IP datagram')}.")
        if streams.gaps:
            self.warnings.append(
                f"Bytes of SIP over TCP are missing in {counted(streams.gaps, 'place')}; "
                "the messages there are not listed."
            )
        if associations.incomplete:
            self.warnings.append(
                f"Chunks of SIP over SCTP are missing in {counted(associations.incomplete, 'flow')}"
                "; their messages are not listed."
            )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _addresses(hosts: bytes, header: bytes) -> tuple[Address, Address]:
    family, half = (socket.AF_INET, 4) if len(hosts) == 8 else (socket.AF_INET6, 16)
    return (
        (socket.inet_ntop(family, hosts[:half]), int.from_bytes(header[:2])),
        (socket.inet_ntop(family, hosts[half:]), int.from_bytes(header[2:4])),
    )
