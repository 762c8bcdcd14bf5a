"""The checked subscribers on disk, so that an unchanged file is not read row by row again.

The index is only ever a shortcut. It is used if it is whole and was made by this program from the
same bytes under the same settings, and the file is read otherwise.
"""

import contextlib
import hashlib
import json
import os
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import IO, NamedTuple

import phonenumbers

from iwf import __version__
from iwf.mapping.sorted_lines import SortedLines

VERSION = 1
NAME = "subscribers.index"
_WORTHWHILE = 500_000  # bytes of a file


class Compiled(NamedTuple):
    by_number: SortedLines
    by_id: SortedLines
    sheet: str  # what follows the file's name in a note
    notes: list[str]  # from reading, each without the file's name
    lines: dict[str, int]  # of the rows that had a note


def digest(texts: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()


def source_key(source: Path, context: Iterable[str]) -> str | None:
    """Of all that the result depends on. None for a file that is small or cannot be read."""
    try:
        if source.stat().st_size < _WORTHWHILE:
            return None
        with source.open("rb") as file:
            content = hashlib.file_digest(file, "sha256").hexdigest()
        code = [path.read_text("utf-8") for path in sorted(Path(__file__).parent.glob("*.py"))]
    except (OSError, ValueError):
        return None
    return digest([content, *context, __version__, phonenumbers.__version__, *code])


def read_index(folder: Path, keys: Iterable[str], notes: list[str]) -> Compiled | None:
    """The one that was written under one of `keys`."""
    path = folder / NAME
    try:
        with path.open("rb") as file:
            return _read(file, keys)
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return None
    except (OSError, ValueError, LookupError, TypeError):
        notes.append(f"{path}: is damaged, so the subscribers were read from their file")
        return None


def _read(file: IO[bytes], keys: Iterable[str]) -> Compiled | None:
    first = file.readline()
    head, check = json.loads(first), zlib.crc32(first)
    if head["version"] != VERSION or head["key"] not in keys:
        return None
    left = os.fstat(file.fileno()).st_size
    if sum(abs(size) for sizes in head["sizes"] for size in sizes) > left:
        raise ValueError("cut off")
    maps = []
    for sizes in head["sizes"]:
        blocks = []
        for size in sizes:
            check = zlib.crc32(data := file.read(size), check)
            blocks.append(data.decode())
        maps.append(blocks)
    if file.read() != check.to_bytes(4):
        raise ValueError("wrong checksum")
    by_number, by_id = map(SortedLines.of_blocks, maps, head["counts"])
    return Compiled(by_number, by_id, head["sheet"], head["notes"], head["lines"])


def write_index(folder: Path, key: str, compiled: Compiled, notes: list[str]) -> None:
    """Only into a folder of ours: a check that root runs must leave nothing in the server's way."""
    maps, draft = (compiled.by_number, compiled.by_id), folder / f"{NAME}.new"
    try:
        if not folder.is_dir() or folder.stat().st_uid != os.geteuid():
            return
        head = {
            "version": VERSION,
            "key": key,
            "sheet": compiled.sheet,
            "notes": compiled.notes,
            "lines": compiled.lines,
            "counts": list(map(len, maps)),
            "sizes": [[len(block.encode()) for block in each.blocks] for each in maps],
        }
        first = json.dumps(head).encode() + b"\n"
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
            file.write(first)
            check = zlib.crc32(first)
            for block in (*maps[0].blocks, *maps[1].blocks):
                file.write(data := block.encode())
                check = zlib.crc32(data, check)
            file.write(check.to_bytes(4))
        draft.replace(folder / NAME)  # with no fsync, as the checksum shows a write that was lost
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        notes.append(f"{folder / NAME}: cannot be written ({error.strerror}), so loading is slower")
