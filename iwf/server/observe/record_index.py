"""Searches the records through an index of each file, which can always be made anew.

An index is a row of blocks. A block has a header, and a short line for each record: where it
starts, its type, kind and outcome in upper case, and its searchable text, which has none.
"""

import contextlib
import os
import re
import struct
import threading
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from iwf.server.observe.record_files import (
    Record,
    Selection,
    parse_record,
    record_series,
    searchable,
)
from iwf.server.observe.times import utc

_MAGIC = b"IWI1"  # with the version of this format
_HEADER = struct.Struct("!4sQII24s24s")
_BLOCK = 2000  # records
_WITNESS = 256  # bytes of the records before a block's end, by which a changed file is noticed
_CURSOR = re.compile(r"(records-[0-9TZ]+\.jsonl):([0-9]{1,15})")


class Place(NamedTuple):
    """Of a record, for going on from there."""

    name: str
    offset: int

    @classmethod
    def parse(cls, text: str) -> "Place":
        if not (match := _CURSOR.fullmatch(text)):
            raise ValueError(f"{text[:80]!r} is not the Next-Before header of an earlier answer")
        return cls(match[1], int(match[2]))

    def __str__(self) -> str:
        return f"{self.name}:{self.offset}"


class _Block(NamedTuple):
    end: int  # in the file of records
    witness: int
    size: int
    first_start: bytes
    last_end: bytes
    lines: int | bytes  # where they are in the index, or themselves if they are not there


class RecordIndex:
    """Any thread may use it. Where no index can be written, a search is only slower."""

    def __init__(self) -> None:
        self._writing = threading.Lock()

    def search(
        self, directory: Path, selection: Selection, before: Place | None = None
    ) -> Iterator[tuple[Place, Record]]:
        """The latest first. Raises OSError."""
        paths = record_series(directory).paths()
        for path in reversed(paths):
            if before and path.name > before.name:
                continue
            limit = before.offset if before and path.name == before.name else None
            with contextlib.suppress(FileNotFoundError), path.open("rb") as file:  # it may age out
                if os.fstat(file.fileno()).st_mtime < (selection.since or 0) - 60:
                    continue
                blocks = self._blocks(path, file, growing=path == paths[-1])
                for offset in _candidates(_index_of(path), blocks, selection, limit):
                    file.seek(offset)
                    record = parse_record(file.readline())
                    if not isinstance(record, str) and selection.takes(record):
                        yield Place(path.name, offset), record

    def tend(self, directory: Path) -> None:
        """Indexes what is new, and deletes the index of a file that has gone. Raises OSError."""
        paths = record_series(directory).paths()
        for index in set(index_folder(directory).glob("*.index")) - set(map(_index_of, paths)):
            if not (directory / index.name).with_suffix(".jsonl").exists():
                index.unlink(missing_ok=True)
        for path in reversed(paths):
            with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
                self._blocks(path, file, growing=path == paths[-1])

    def _blocks(self, path: Path, file: BinaryIO, *, growing: bool) -> list[_Block]:
        with self._writing:
            blocks = _stored_blocks(_index_of(path), file)
            position = sum(_HEADER.size + block.size for block in blocks)
            new = list(_new_blocks(file, blocks[-1].end if blocks else 0))
            # The last few records are read each time, or a quiet day would be all headers.
            kept = new[:-1] if growing else new
            with contextlib.suppress(OSError):
                new[: len(kept)] = _store(_index_of(path), position, kept) if kept else ()
            return blocks + new


def index_folder(directory: Path) -> Path:
    """Not within: operators' programs take every entry of that directory for a file of records."""
    return directory.parent / f"{directory.name}-index"


def _index_of(path: Path) -> Path:
    return index_folder(path.parent) / path.with_suffix(".index").name


def _witness(file: BinaryIO, end: int) -> int:
    return zlib.crc32(os.pread(file.fileno(), min(end, _WITNESS), max(0, end - _WITNESS)))


def _stored_blocks(path: Path, file: BinaryIO) -> list[_Block]:
    """Up to the first that a crash has torn. None, if the records are no longer the same."""
    blocks: list[_Block] = []
    with contextlib.suppress(OSError), path.open("rb", buffering=0) as index:
        position, descriptor = 0, index.fileno()
        while len(header := os.pread(descriptor, _HEADER.size, position)) == _HEADER.size:
            magic, end, witness, size, first_start, last_end = _HEADER.unpack(header)
            position += _HEADER.size + size
            if magic != _MAGIC or os.pread(descriptor, 1, position - 1) != b"\n":
                break
            blocks.append(_Block(end, witness, size, first_start, last_end, position - size))
    return blocks if blocks and _witness(file, blocks[-1].end) == blocks[-1].witness else []


def _new_blocks(file: BinaryIO, offset: int) -> Iterator[_Block]:
    file.seek(offset)
    while True:
        lines, first_start, last_end, began = [], "~", "", offset
        for line in file:
            record = parse_record(line)
            if not isinstance(record, str):
                marks = _marks(record["type"], record["kind"], record["outcome"])
                lines.append(f"{offset} {' '.join(marks)} {searchable(record)}\n")
                first_start = min(first_start, record["started"])
                last_end = max(last_end, record["ended"])
            elif not line.endswith(b"\n"):  # it is being written
                break
            offset += len(line)
            if len(lines) == _BLOCK:
                break
        if offset == began:
            return
        data, times = _encoded("".join(lines) or "\n"), map(_encoded, (first_start, last_end))
        yield _Block(offset, _witness(file, offset), len(data), next(times), next(times), data)
        file.seek(offset)


def _store(path: Path, position: int, blocks: list[_Block]) -> list[_Block]:
    path.parent.mkdir(0o750, exist_ok=True)
    stored = []
    with open(os.open(path, os.O_RDWR | os.O_CREAT, 0o640), "r+b") as index:
        index.truncate(position)
        index.seek(position)
        for block in blocks:
            assert isinstance(block.lines, bytes)
            index.write(_HEADER.pack(_MAGIC, *block[:5]))
            stored.append(block._replace(lines=index.tell()))
            index.write(block.lines)
        index.flush()
        os.fdatasync(index.fileno())
    return stored


def _encoded(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def _marks(*values: str | None) -> list[str]:
    pairs = zip("TKO", values, strict=True)
    return [f"{letter}{''.join(value.upper().split())};" for letter, value in pairs if value]


def _candidates(
    path: Path, blocks: list[_Block], selection: Selection, limit: int | None
) -> Iterator[int]:
    """The offsets of all records that the selection takes, and of few others, the latest first."""
    marks = _marks(selection.type, selection.kind, selection.outcome)
    words = [_encoded(word) for word in (selection.wanted, *reversed(marks)) if word]
    since = b"" if selection.since is None else utc(selection.since).encode()
    until = b"~" if selection.until is None else utc(selection.until).encode()
    starts = [0, *(block.end for block in blocks)]
    with contextlib.ExitStack() as stack:
        stored = any(isinstance(block.lines, int) for block in blocks)
        descriptor = stack.enter_context(path.open("rb", buffering=0)).fileno() if stored else -1
        for start, block in reversed(list(zip(starts, blocks, strict=False))):
            beyond = limit is not None and start >= limit
            if beyond or block.last_end < since or block.first_start >= until:
                continue
            data = block.lines
            lines = data if isinstance(data, bytes) else os.pread(descriptor, block.size, data)
            for line in _lines_with(lines, words):
                offset = int(line[: line.index(b" ")])
                if limit is None or offset < limit:
                    yield offset


def _lines_with(lines: bytes, words: list[bytes]) -> Iterator[bytes]:
    """The last first."""
    if not all(word in lines for word in words):
        return
    rarest, end = min(words, key=lines.count, default=b" "), len(lines)
    while (found := lines.rfind(rarest, 0, end)) >= 0:
        end = lines.rfind(b"\n", 0, found) + 1
        line = lines[end : lines.index(b"\n", found)]
        if all(word in line for word in words):
            yield line
