"""Lists that lie in a temporary file, so that a capture of any size can be replayed."""

import os
import pickle
import tempfile
import weakref
from array import array
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

from iwf.capture.recent import Recent

Item = TypeVar("Item")

_BLOCK = 64  # items
_MAX_UNWRITTEN = 4096  # items in all piles
_MAX_IN_HAND = 128  # piles


class Shelf:
    """The file has no name, so only this process has written what it unpickles."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._size = 0
        self._unwritten: dict[int, tuple[array[int], list[Any]]] = {}
        self._count = self._keys = 0
        self.in_hand: Recent[int, list[Any]] = Recent(_MAX_IN_HAND)

    def put(self, blocks: "array[int]", item: object) -> None:
        """`blocks` has the offset and length of each of a pile's blocks."""
        items = self._unwritten.setdefault(id(blocks), (blocks, []))[1]
        items.append(item)
        self._count += 1
        if len(items) >= _BLOCK:
            self._write(id(blocks))
        elif self._count > _MAX_UNWRITTEN:
            for key in list(self._unwritten):
                self._write(key)

    def get(self, blocks: "array[int]") -> Iterator[Any]:
        if id(blocks) in self._unwritten:
            self._write(id(blocks))
        for at in range(0, len(blocks), 2):
            yield from pickle.loads(os.pread(self._file.fileno(), blocks[at + 1], blocks[at]))

    def _write(self, key: int) -> None:
        blocks, items = self._unwritten.pop(key)
        data = memoryview(pickle.dumps(items, pickle.HIGHEST_PROTOCOL))
        blocks.extend((self._size, len(data)))
        self._size, self._count = self._size + len(data), self._count - len(items)
        while data:
            data = data[self._file.write(data) :]

    def key(self) -> int:
        self._keys += 1
        return self._keys


class Pile(Generic[Item]):
    """A list that can only be appended to and read in order. What is read is a copy."""

    __slots__ = ("_blocks", "_key", "_length", "_pack", "_shelf", "_unpack")

    def __init__(
        self,
        shelf: Shelf,
        pack: Callable[[Item], object] | None = None,
        unpack: Callable[[Any], Item] | None = None,
    ) -> None:
        self._shelf, self._pack, self._unpack = shelf, pack, unpack
        self._blocks, self._key, self._length = array("Q"), shelf.key(), 0

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Item]:
        items = self._shelf.get(self._blocks)
        return map(self._unpack, items) if self._unpack else items

    def append(self, item: Item) -> None:
        self._shelf.put(self._blocks, self._pack(item) if self._pack else item)
        self._length += 1

    def whole(self) -> list[Item]:
        """For a short pile that is read again and again."""
        items = self._shelf.in_hand.get(self._key)
        if items is None or len(items) != self._length:
            items = list(self)
        self._shelf.in_hand[self._key] = items
        return items
