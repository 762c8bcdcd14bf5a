"""Joins the messages of SCTP associations (RFC 9260, RFC 8260). Each holds one of SIP's."""

import struct
from collections import OrderedDict
from collections.abc import Iterator
from typing import NamedTuple

from iwf.base.net import Address
from iwf.capture.captured import SIP_START, Captured
from iwf.capture.recent import Recent

_DATA, _I_DATA = 0, 64
_END, _BEGINNING, _UNORDERED = 1, 2, 4
_CHUNK = struct.Struct("!BBH").unpack_from
_MAX_DIRECTIONS = 1024
_MAX_PIECES = 256  # in one direction
_MAX_HELD = 1 << 24  # bytes in all
_REMEMBERED = 256  # TSNs, by which a retransmission is known

_Place = tuple[bytes, int]  # the message, where I-DATA names it; and the fragment's number


class _Piece(NamedTuple):
    flags: int
    data: bytes


class _Direction:
    """Half of an association. With several addresses, it keeps those that were seen first."""

    def __init__(self, ends: tuple[Address, Address], first: int) -> None:
        self.ends = ends
        self.is_sip = False
        self.pieces: dict[_Place, _Piece] = {}
        self.held = 0
        self._seen: Recent[int, None] = Recent(_REMEMBERED)
        self._first = first
        self._lowest = self._highest = self._count = self._given_up = 0

    @property
    def incomplete(self) -> bool:
        absent = self._highest - self._lowest + 1 > self._count
        return self.is_sip and bool(absent or self.pieces or self._given_up)

    def is_new(self, tsn: int) -> bool:
        if tsn in self._seen:
            return False
        self._seen[tsn] = None
        offset = (tsn - self._first + 2**31) % 2**32 - 2**31
        self._lowest, self._highest = min(self._lowest, offset), max(self._highest, offset)
        self._count += 1
        return True

    def add(self, place: _Place, piece: _Piece) -> bytes | None:
        """The whole message, if this piece was the last one missing."""
        if len(self.pieces) >= _MAX_PIECES:
            self._take(next(iter(self.pieces)))
            self._given_up += 1
        if place in self.pieces:
            self._take(place)
        self.pieces[place] = piece
        self.held += len(piece.data)
        before, after = self._reach(place, -1, _BEGINNING), self._reach(place, 1, _END)
        if before is None or after is None:
            return None
        return b"".join(map(self._take, [*reversed(before), place, *after]))

    def _take(self, place: _Place) -> bytes:
        data = self.pieces.pop(place).data
        self.held -= len(data)
        return data

    def _reach(self, place: _Place, step: int, flag: int) -> list[_Place] | None:
        places = []
        while not self.pieces[place].flags & flag:
            place = place[0], (place[1] + step) % 2**32
            if place not in self.pieces:
                return None
            places.append(place)
        return places


class Associations:
    def __init__(self) -> None:
        self._directions: OrderedDict[bytes, _Direction] = OrderedDict()
        self._held = 0
        self.incomplete = 0  # directions that carry SIP, and lack some of it

    def add(
        self, packet: int, time: float, ends: tuple[Address, Address], data: bytes
    ) -> Iterator[Captured]:
        """Gives every whole message, whether it is SIP or not."""
        key, start = data[:8], 12  # the ports and the tag are the same on every path
        while start + 4 <= len(data):
            kind, flags, length = _CHUNK(data, start)
            if length < 4:
                break
            chunk, start = data[start : start + length], start + length + -length % 4
            header = {_DATA: 16, _I_DATA: 20}.get(kind)
            if header is None or len(chunk) <= header:
                continue
            tsn, body = int.from_bytes(chunk[4:8]), chunk[header:]
            direction = self._directions.get(key) or _Direction(ends, tsn)
            self._directions[key] = direction
            self._directions.move_to_end(key)
            direction.is_sip |= b"SIP/2.0" in body or bool(SIP_START.match(body))
            cut = len(chunk) < length
            if (cut and flags & 3 != _BEGINNING | _END) or not direction.is_new(tsn):
                continue
            place = b"", tsn
            if kind == _I_DATA:
                message = chunk[8:16] + bytes([flags & _UNORDERED])
                place = message, 0 if flags & _BEGINNING else int.from_bytes(chunk[16:20])
            self._held -= direction.held
            whole = direction.add(place, _Piece(flags, body))
            self._held += direction.held
            if whole:
                yield Captured(packet, time, *direction.ends, "sctp", whole, cut)
        while len(self._directions) > _MAX_DIRECTIONS or self._held > _MAX_HELD:
            self._forget()

    def finish(self) -> None:
        while self._directions:
            self._forget()

    def _forget(self) -> None:
        direction = self._directions.popitem(last=False)[1]
        self._held -= direction.held
        self.incomplete += direction.incomplete
