"""Finds SIP messages in TCP streams: on any port, and from any point in a stream."""

import heapq
import re
import struct
from collections import OrderedDict
from collections.abc import Iterator

from iwf.base.net import Address
from iwf.capture.captured import Captured
from iwf.sip.framing import PING, Framer, FramingError

_SYN, _RST, _ACK = 0x02, 0x04, 0x10
_HEADER = struct.Struct("!4xIIBB").unpack_from
_START_LINE = re.compile(
    rb"(?:INVITE|ACK|BYE|CANCEL|OPTIONS|REGISTER|PRACK|UPDATE|INFO|MESSAGE|REFER|NOTIFY|SUBSCRIBE"
    rb"|PUBLISH|^[A-Z]{3,20}) \S{1,1024} SIP/2\.0\r?\n|SIP/2\.0 [1-6][0-9][0-9][ \r\n]",
    re.MULTILINE,
)
_SIP_HEADER = re.compile(rb"SIP/2\.0/(?:TCP|TLS|UDP)|\nCall-ID:|\nm=audio [0-9]+ RTP/")
_ALL = 1 << 30
_MAX_FLOWS = 8192
_MAX_LINE = 1100
_MAX_WAITING = 1 << 18  # bytes behind a gap, in one flow
_MAX_HELD = 1 << 24  # bytes in all flows
_UNDECIDED = 4096  # bytes of a stream that are put in order before any SIP was seen in it


class _Flow:
    """One direction of a connection. Offsets count from the first byte that we saw."""

    def __init__(self, source: Address, destination: Address, first: int) -> None:
        self.source, self.destination, self.first = source, destination, first
        self.offset = 0
        self.is_sip = False
        self.gaps = 0
        self.waiting: list[tuple[int, int, float, bytes, int]] = []
        self._waiting_bytes = 0
        self._framer: Framer | None = None  # None while we look for a start line
        self._tail = b""
        self.passed_over = False  # the rest of a message, before the first whole one

    @property
    def held(self) -> int:
        return self._waiting_bytes + (self._framer.buffered if self._framer else 0)

    def offset_of(self, sequence: int) -> int:
        return self.offset + (sequence - self.first - self.offset + 2**31) % 2**32 - 2**31

    def add(
        self, offset: int, packet: int, time: float, data: bytes, missing: int
    ) -> Iterator[Captured]:
        if offset > self.offset and (self.is_sip or self.offset < _UNDECIDED):
            heapq.heappush(self.waiting, (offset, packet, time, data, missing))
            self._waiting_bytes += len(data) + 100
            if self._waiting_bytes > _MAX_WAITING:
                yield from self.skip_to(self.waiting[0][0])
            return
        yield from self._take(offset, packet, time, data, missing)
        while self.waiting and self.waiting[0][0] <= self.offset:
            offset, _, _, data, missing = self._pop()
            yield from self._take(offset, packet, time, data, missing)

    def skip_to(self, end: float) -> Iterator[Captured]:
        """Gives up on whatever is missing before `end`."""
        while self.waiting and self.waiting[0][0] <= max(end, self.offset):
            yield from self._take(*self._pop())

    def _pop(self) -> tuple[int, int, float, bytes, int]:
        segment = heapq.heappop(self.waiting)
        self._waiting_bytes -= len(segment[3]) + 100
        return segment

    def _take(
        self, offset: int, packet: int, time: float, data: bytes, missing: int
    ) -> Iterator[Captured]:
        end = offset + len(data) + missing
        if end <= self.offset:
            return
        if offset > self.offset:
            self._lose_place()
        data, self.offset = data[max(0, self.offset - offset) :], end
        for message in self._frame(data):
            yield Captured(packet, time, self.source, self.destination, "tcp", message)
        if missing:
            self._lose_place()

    def _lose_place(self) -> None:
        self.gaps += self.is_sip
        self._framer, self._tail = None, b""

    def _frame(self, data: bytes) -> Iterator[bytes]:
        while data:
            if self._framer is None:
                data = self._tail + data
                start = _START_LINE.search(data) if b"SIP/2.0" in data else None
                if not self.is_sip and _SIP_HEADER.search(
                    data, 0, start.start() if start else _ALL
                ):
                    self.passed_over = True
                if start is None:
                    self._tail = data[-_MAX_LINE:]
                    return
                self._framer, self._tail, self.is_sip = Framer(), b"", True
                data = data[start.start() :]
            try:
                yield from (message for message in self._framer.feed(data) if message != PING)
                return
            except FramingError as error:
                # Its head is listed, and found faulty by whoever parses it.
                rest = self._framer.buffered - len(error.head)
                data, self._framer = data[max(0, len(data) - rest) :], None
                yield error.head


class TcpStreams:
    def __init__(self) -> None:
        self._flows: OrderedDict[tuple[Address, Address], _Flow] = OrderedDict()
        self._held = 0
        self.gaps = 0  # places where a SIP stream lacks bytes

    def add(
        self,
        packet: int,
        time: float,
        ends: tuple[Address, Address],
        segment: bytes,
        missing: int,
    ) -> Iterator[Captured]:
        sequence, acknowledged, words, flags = _HEADER(segment)
        data = segment[(words >> 4) * 4 :]
        back = self._flows.get((ends[1], ends[0]))
        if back and back.waiting and flags & _ACK:
            # The receiver has these bytes, so they will not be sent again.
            yield from self._counted(back, back.skip_to(back.offset_of(acknowledged)))
        flow = self._flows.get(ends)
        if flags & _SYN:
            sequence = (sequence + 1) % 2**32
        elif not data:
            return
        # Far behind is no retransmission: the ports serve a connection whose start we missed.
        if flow and (
            flow.first != sequence
            if flags & _SYN
            else flow.offset_of(sequence) < flow.offset - _MAX_HELD
        ):
            yield from self._close(ends)
            flow = None
        if flow is None:
            flow = self._flows[ends] = _Flow(*ends, sequence)
        self._flows.move_to_end(ends)
        if data and not flags & _RST:
            offset = flow.offset_of(sequence)
            yield from self._counted(flow, flow.add(offset, packet, time, data, missing))
        while len(self._flows) > _MAX_FLOWS or self._held > _MAX_HELD:
            yield from self._close(next(iter(self._flows)))

    def finish(self) -> Iterator[Captured]:
        for ends in list(self._flows):
            yield from self._close(ends)

    def _counted(self, flow: _Flow, messages: Iterator[Captured]) -> Iterator[Captured]:
        before = flow.held
        yield from messages
        self._held += flow.held - before

    def _close(self, ends: tuple[Address, Address]) -> Iterator[Captured]:
        flow = self._flows.pop(ends)
        self._held -= flow.held
        yield from flow.skip_to(float("inf"))
        self.gaps += flow.gaps + flow.passed_over + (flow.held > len(PING))
