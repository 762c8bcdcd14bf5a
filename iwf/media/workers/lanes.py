"""Lends private calls to the compiled frame path, and takes them back whenever they are touched.

Only a packet, a timer or a command touches a stream. Each of the three first recalls the lanes of
its call, so the streams' own code never sees state that is out of date.
"""

import ctypes
import os
import socket
import struct
from array import array
from collections.abc import Callable, Iterable
from functools import lru_cache, partial

from iwf.base.clock import Clock, Timer
from iwf.base.net import Address, Receiver
from iwf.codecs.loan import put
from iwf.media.rtp.lane import Lane, Status
from iwf.media.rtp.stream import MediaStream


@lru_cache(maxsize=4096)
def _sockaddr(address: Address) -> bytes:
    """Empty for a host that is no plain IP address."""
    host, port = address
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        packed = socket.inet_pton(family, host)
    except OSError:
        return b""
    flow_label = bytes(4 * (family == socket.AF_INET6))
    return (struct.pack("H", family) + port.to_bytes(2) + flow_label + packed).ljust(28, b"\0")


def _address(sockaddr: bytes) -> Address:
    (family,) = struct.unpack_from("H", sockaddr)
    packed = sockaddr[8:24] if family == socket.AF_INET6 else sockaddr[4:8]
    return socket.inet_ntop(family, packed), int.from_bytes(sockaddr[2:4])


class Lender:
    """Stands between one stream and the loop. It is that stream's clock."""

    __slots__ = (
        "_clock", "_lanes", "descriptor", "lane", "now", "partner", "stream", "take_rtp", "wall",
    )  # fmt: skip

    take_rtp: Receiver

    def __init__(self, lanes: "Lanes", clock: Clock, descriptor: int) -> None:
        self.now, self.wall = clock.now, clock.wall
        self.stream: MediaStream | None = None  # while it is open
        self.descriptor = descriptor  # of its RTP socket
        self.lane: Lane | None = None  # for what it receives
        self.partner: Lender | None = None  # set while either of the two may be lent
        self._lanes, self._clock = lanes, clock

    def call_later(self, delay: float, callback: Callable[[], object]) -> Timer:
        return self._clock.call_later(delay, partial(self._enter, callback))

    def guard(self, receiver: Receiver, rtp: bool) -> Receiver:
        if not rtp:
            return partial(self._enter, receiver)
        self.take_rtp = partial(self._receive, receiver)
        return self.take_rtp

    def _enter(self, callback: Callable[..., object], *arguments: object) -> None:
        self._lanes.recall(self)
        callback(*arguments)

    def _receive(self, receiver: Receiver, data: bytes, source: Address) -> None:
        """RTP leaves the other direction's lane open, unless it changes what that relies on."""
        stream = self.stream
        assert stream
        self._lanes.recall_incoming(self)
        before = stream.orders()
        receiver(data, source)
        if stream.orders() != before:
            self._lanes.recall(self)


class Lanes:
    def __init__(self, library: ctypes.CDLL) -> None:
        self._turn = library.lane_turn
        self._lenders: dict[MediaStream, Lender] = {}
        self._lent: dict[int, Lender] = {}  # by descriptor
        self._table = (ctypes.c_void_p * 0)()  # their lanes
        self._touched: dict[Lender, None] = {}

    def add(self, lender: Lender, stream: MediaStream) -> None:
        lender.stream, self._lenders[stream] = stream, lender

    def remove(self, stream: MediaStream) -> None:
        """Before the stream is closed."""
        if lender := self._lenders.pop(stream, None):
            self.recall(lender)
            lender.stream = None
            del lender.take_rtp

    def touch(self, stream: MediaStream | None) -> None:
        if stream and (lender := self._lenders.get(stream)):
            self.recall(lender)

    def recall(self, lender: Lender) -> None:
        self.recall_incoming(lender)
        if partner := lender.partner:
            self.recall_incoming(partner)
            lender.partner = partner.partner = None

    def recall_incoming(self, lender: Lender) -> None:
        self._touched[lender] = None
        if self._lent.get(lender.descriptor) is lender:
            del self._lent[lender.descriptor]
            assert lender.lane and lender.stream and lender.partner and lender.partner.stream
            self._table[lender.descriptor] = None
            lender.stream.take_back(lender.lane, lender.partner.stream)

    def lend(self) -> None:
        """Ends a turn, when all that the streams have sent has left."""
        touched, self._touched = self._touched, {}
        for lender in touched:
            other = lender.stream and lender.stream.partner()
            if other and (partner := self._lenders.get(other)):
                self._open(lender, partner)

    def serve(
        self, ready: Iterable[int], now: float, on_fault: Callable[[], None]
    ) -> Iterable[int]:
        """Returns the descriptors that have no lane."""
        if not self._lent:
            return ready
        found = array("i", ready)
        del found[self._turn(self._table, len(self._table), *found.buffer_info(), now) :]
        # First all are looked up, as attending to one may recall its partner's lane too.
        rest = [descriptor for descriptor in found if descriptor not in self._lent]
        for attend in [self._trouble(self._lent[each]) for each in found if each in self._lent]:
            try:
                attend()
            except Exception:
                on_fault()
        return rest

    def _trouble(self, lender: Lender) -> Callable[[], None]:
        lane, partner = lender.lane, lender.partner
        assert lane and partner
        if lane.status == Status.LEFT:
            packet = ctypes.string_at(lane.received, lane.received_size)
            return partial(lender.take_rtp, packet, _address(bytes(lane.received_from)))
        packet, destination = bytes(lane.sent)[: lane.sent_size], _address(bytes(lane.destination))
        return partial(self._unsent, partner, packet, destination, os.strerror(lane.error))

    def _unsent(self, lender: Lender, packet: bytes, destination: Address, why: str) -> None:
        self.recall(lender)
        assert lender.stream
        lender.stream.unsent(packet, destination, why)

    def _open(self, lender: Lender, partner: Lender) -> None:
        assert lender.stream and partner.stream
        lane = lender.lane = lender.lane or Lane()
        if not (ends := lender.stream.lend(lane, partner.stream)):
            return
        source, destination = map(_sockaddr, ends)
        if not (source and destination):
            return
        put(lane.source, source)
        put(lane.destination, destination)
        lane.descriptor, lane.status = partner.descriptor, Status.DONE
        if lender.descriptor >= len(self._table):
            self._table = (ctypes.c_void_p * (2 * lender.descriptor + 1))(*self._table)
        self._table[lender.descriptor] = ctypes.addressof(lane)
        self._lent[lender.descriptor] = lender
        lender.partner, partner.partner = partner, lender
