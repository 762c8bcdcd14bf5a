"""Decodes an RTP stream into a WAV file, with its pauses and losses where they were."""

import heapq
import struct
from dataclasses import dataclass
from pathlib import Path

from iwf.capture.captured import Captured, rtp_body
from iwf.codecs.base import Codec, PayloadError
from iwf.codecs.format import CLOCK_RATES, FRAME_SAMPLES, RATE, Format
from iwf.codecs.native import LibraryError
from iwf.codecs.registry import create_codec
from iwf.media.sdp.payloads import NOISE, Payload

_REORDERING = 25  # packets
_BUFFER = 1 << 15  # bytes; no file stays open, since there may be thousands of streams
_HEADER = struct.Struct("<4sI4s4sIHHIIHH4sI")
_LONGEST_PAUSE = 600 * RATE
_LARGEST = 2**32 - 2**24  # a WAV file counts its bytes in 32 bits


@dataclass(frozen=True)
class Recorder:
    folder: Path
    evs_library: str | None = None

    def open(self, first: Captured, ssrc: int) -> "Recording":
        source, destination = (
            f"{host.replace(':', '_')}-{port}" for host, port in (first.source, first.destination)
        )
        name = f"{first.packet:06}_{source}_to_{destination}_{ssrc:08x}.wav"
        return Recording(self.folder / name, first.time, self.evs_library)


class Recording:
    def __init__(self, path: Path, start: float, evs_library: str | None) -> None:
        self._path = path
        self._start = start
        self._evs_library = evs_library
        self._waiting: list[tuple[int, Captured, Payload]] = []
        self._codecs: dict[int, Codec | None] = {}
        self._pcm = bytearray()
        self._samples = 0
        self._created = False
        self._last: tuple[int, int, int] | None = None  # a packet's number, timestamp and place
        self._why_not = "it holds no speech"

    def add(self, number: int, captured: Captured, format: Payload) -> None:
        heapq.heappush(self._waiting, (number, captured, format))
        if len(self._waiting) > _REORDERING:
            self._decode(*heapq.heappop(self._waiting))

    def close(self) -> tuple[Path | None, str | None]:
        """The file, or why there is none."""
        for packet in sorted(self._waiting):
            self._decode(*packet)
        for codec in filter(None, self._codecs.values()):
            codec.close()
        if not self._samples:
            return None, self._why_not
        self._flush()
        return self._path, None

    def _codec(self, format: Payload) -> Codec | None:
        if format.number not in self._codecs:
            self._codecs[format.number] = None
            if format.name in CLOCK_RATES:
                self._codecs[format.number] = create_codec(self._format(format))
            elif format.name != NOISE:
                self._why_not = f"there is no decoder for {format.name}"
        return self._codecs[format.number]

    def _format(self, format: Payload) -> Format:
        return Format(
            format.name,
            modes=tuple(range(8 if format.name == "AMR" else 9)),
            octet_align=format.parameters.get("octet-align") == "1",
            header_full_only=format.parameters.get("hf-only") == "1",
            library=self._evs_library,
        )

    def _decode(self, number: int, captured: Captured, format: Payload) -> None:
        if self._last and number <= self._last[0]:
            return
        try:
            codec = self._codec(format)
            if codec is None:
                return
            if captured.cut:
                raise PayloadError("the snapshot length cut its packets")
            frames = codec.unpack(rtp_body(captured.data))
            timestamp = int.from_bytes(captured.data[4:8])
            place = self._place(timestamp, captured.time, codec.format.clock_rate)
            lost = number - self._last[0] - 1 if self._last else 0
            # A gap in the numbers may have held digits; only a gap in time that fits it is loss.
            if 0 < lost <= 5 and place - self._samples == lost * FRAME_SAMPLES:
                for _ in range(lost):
                    self._append(codec.conceal(None))
            self._append(bytes(2 * min(max(0, place - self._samples), _LONGEST_PAUSE)))
            self._last = number, timestamp, self._samples
            for frame in frames:
                self._append(
                    codec.conceal(None) if codec.is_damaged(frame) else codec.decode(frame)
                )
        except (ValueError, LibraryError) as error:
            self._why_not = str(error)

    def _place(self, timestamp: int, time: float, clock_rate: int) -> int:
        """By the timestamp, unless that has jumped away from the time of arrival."""
        by_arrival = round((time - self._start) * RATE)
        if self._last is None:
            return by_arrival
        ticks = (timestamp - self._last[1] + 2**31) % 2**32 - 2**31
        place = self._last[2] + ticks * RATE // clock_rate
        in_step = 0 <= place - self._samples < RATE // 2 or abs(place - by_arrival) < RATE
        return place if in_step else by_arrival

    def _append(self, pcm: bytes) -> None:
        if 2 * self._samples < _LARGEST:
            self._pcm += pcm
            self._samples += len(pcm) // 2
        if len(self._pcm) > _BUFFER:
            self._flush()

    def _flush(self) -> None:
        size = 2 * self._samples
        fields = (b"WAVE", b"fmt ", 16, 1, 1, RATE, 2 * RATE, 2, 16, b"data", size)
        with self._path.open("r+b" if self._created else "wb") as file:
            file.write(_HEADER.pack(b"RIFF", size + 36, *fields))
            file.seek(0, 2)
            file.write(self._pcm)
        self._created = True
        self._pcm.clear()
