"""What the disk holds of one call."""

import json
import mmap
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from iwf.media.rtp.track import SUFFIX
from iwf.server.observe.record_files import record_series
from iwf.server.observe.shelf import Shelf
from iwf.server.observe.timeline import Line, read_timeline
from iwf.server.recording.wav import Wav

Record = dict[str, Any]


class Places(NamedTuple):
    """The folders of one node."""

    records: Path
    timelines: Path
    audio: Path


def timeline_of(id_: str, nodes: Sequence[Places]) -> list[Line]:
    """Raises OSError, as the others here do."""
    folders = dict.fromkeys(node.timelines.resolve() for node in nodes)
    return read_timeline(path for each in folders for path in Shelf(each).files(id_, ".jsonl"))


def audio_of(id_: str, nodes: Sequence[Places]) -> Wav:
    folders = dict.fromkeys(node.audio.resolve() for node in nodes)
    return Wav(path for each in folders for path in Shelf(each).files(id_, SUFFIX))


@dataclass(frozen=True)
class Case:
    id: str
    records: list[Record]  # a call that was handed over has one from each node, the latest last
    timeline: list[Line]
    audio: Wav

    @classmethod
    def gather(cls, id_: str, nodes: Sequence[Places]) -> "Case":
        timeline = timeline_of(id_, nodes)
        since = min((line["at"] for line in timeline), default=0.0)
        folders = dict.fromkeys(node.records.resolve() for node in nodes)
        paths = [path for each in folders for path in record_series(each).paths()]
        records = [record for path in paths for record in _records_in(path, id_, since)]
        records.sort(key=lambda record: str(record.get("ended")))
        return cls(id_, records, timeline, audio_of(id_, nodes))

    @property
    def empty(self) -> bool:
        return not (self.records or self.timeline or self.audio.samples)


def _records_in(path: Path, id_: str, since: float) -> Iterator[Record]:
    try:
        file = path.open("rb")
    except FileNotFoundError:  # it has just aged out
        return
    with file:
        found = os.fstat(file.fileno())
        if not found.st_size or found.st_mtime < since - 60:
            return
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            end, wanted = 0, json.dumps(id_).encode()
            while (at := data.find(wanted, end)) >= 0:
                start, end = data.rfind(b"\n", 0, at) + 1, data.find(b"\n", at) + 1 or len(data)
                try:
                    record = json.loads(data[start:end])
                except (ValueError, RecursionError):  # torn by a crash
                    continue
                if isinstance(record, dict) and record.get("id") == id_:
                    yield record
