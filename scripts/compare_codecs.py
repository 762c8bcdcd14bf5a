"""Checks that the AMR libraries in a folder give the same bytes as the system's, in every mode.

It needs only the standard library, because it runs before the IWF is installed.
"""

import ctypes
import math
import random
import sys
import wave
from array import array
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

SPEECH = Path("/usr/share/asterisk/sounds/en_US_f_Allison/demo-congrats.wav")
NO_DATA, SPEECH_LOST = 15, 14


class Codec(NamedTuple):
    name: str
    samples: int
    sizes: tuple[int, ...]  # bytes of a frame in each mode, and of a SID
    encoder: tuple[str, str]  # the library, and how its functions' names begin
    decoder: tuple[str, str]

    @property
    def modes(self) -> range:
        return range(len(self.sizes) - 1)


AMR = Codec(
    "AMR",
    160,
    (13, 14, 16, 18, 20, 21, 27, 32, 6),
    ("libopencore-amrnb.so.0", "Encoder_Interface_"),
    ("libopencore-amrnb.so.0", "Decoder_Interface_"),
)
AMR_WB = Codec(
    "AMR-WB",
    320,
    (18, 24, 33, 37, 41, 47, 51, 59, 61, 6),
    ("libvo-amrwbenc.so.0", "E_IF_"),
    ("libopencore-amrwb.so.0", "D_IF_"),
)


def signal(codec: Codec) -> list[bytes]:
    """Speech, and then the extremes at which an optimiser might treat an overflow otherwise."""
    with wave.open(str(SPEECH)) as file:
        recorded = array("h", file.readframes(4 * 8000))
    speech = [sample for sample in recorded for _ in range(codec.samples // 160)]
    rate, chance = 50 * codec.samples, random.Random(0)
    second, half = range(rate), range(rate // 2)
    samples = array("h", speech)
    samples.extend(0 for _ in half)
    samples.extend(max(-32768, min(32767, 16 * sample)) for sample in speech[rate : 2 * rate])
    samples.extend(chance.randint(-30, 30) for _ in second)
    samples.extend(chance.randint(-32768, 32767) for _ in half)
    samples.extend(32767 if n // 20 % 2 else -32768 for n in half)
    samples.extend(round(32767 * math.sin(math.pi * n * n / rate)) for n in half)
    return [samples[at : at + codec.samples].tobytes() for at in range(0, len(samples), rate // 50)]


class Libraries:
    def __init__(self, folder: Path | None) -> None:
        self._folder = folder

    def _open(
        self, entry: tuple[str, str], verb: str, *arguments: int
    ) -> tuple[Callable[..., int], ctypes.c_void_p]:
        name, prefix = entry
        # With DEEPBIND, neither copy can call into the other.
        library = ctypes.CDLL(str(self._folder / name) if self._folder else name, mode=0x8)
        start = library[prefix + "init"]
        start.restype = ctypes.c_void_p
        function = library[prefix + (verb if prefix.endswith("_IF_") else verb.title())]
        return function, ctypes.c_void_p(start(*arguments))

    def encode(self, codec: Codec, pcm: list[bytes], modes: list[int], dtx: int) -> list[bytes]:
        encode, state = self._open(codec.encoder, "encode", dtx)
        out, last, frames = ctypes.create_string_buffer(128), dtx * (codec is AMR_WB), []
        for mode, piece in zip(modes, pcm, strict=True):
            length = encode(state, mode, ctypes.create_string_buffer(piece), out, last)
            frames.append(out.raw[:length])
        return frames

    def decode(self, codec: Codec, frames: list[bytes]) -> list[bytes]:
        decode, state = self._open(codec.decoder, "decode")
        out, pcm = ctypes.create_string_buffer(2 * codec.samples), []
        for frame in frames:
            decode(state, frame, out, 0)
            pcm.append(out.raw)
        return pcm


def damaged(codec: Codec, frames: list[bytes], chance: random.Random) -> list[bytes]:
    """A tenth of the frames are lost, and another tenth are random bits of any type."""

    def harmed(frame: bytes) -> bytes:
        if (luck := chance.random()) < 0.1:
            kind = chance.choice((NO_DATA, SPEECH_LOST)) if codec is AMR_WB else NO_DATA
            return bytes([kind << 3 | 4])
        if luck < 0.2:
            kind = chance.randrange(len(codec.sizes))
            return bytes([kind << 3 | 4]) + chance.randbytes(codec.sizes[kind] - 1)
        return frame

    return [harmed(frame) for frame in frames]


def trials(
    codec: Codec, packaged: Libraries, rebuilt: Libraries
) -> Iterator[tuple[str, list[bytes], list[bytes]]]:
    """What was tried, and what each of the two made of it."""
    pcm, chance = signal(codec), random.Random(0)
    plans = {f"mode {mode}": [mode] * len(pcm) for mode in codec.modes}
    plans["changing modes"] = [chance.choice(codec.modes) for _ in pcm]
    for plan, modes in plans.items():
        for dtx in (0, 1):
            what = f"{plan}, {'with' if dtx else 'without'} DTX"
            frames = packaged.encode(codec, pcm, modes, dtx)
            yield f"encoder, {what}", frames, rebuilt.encode(codec, pcm, modes, dtx)
            frames = frames + damaged(codec, frames, chance)
            yield f"decoder, {what}", packaged.decode(codec, frames), rebuilt.decode(codec, frames)


def main(folder: Path) -> int:
    for codec in (AMR_WB, AMR):
        compared = 0
        for what, expected, got in trials(codec, Libraries(None), Libraries(folder.resolve())):
            if got != expected:
                frame = next(n for n, each in enumerate(got) if each != expected[n])
                print(f"{codec.name} {what}: frame {frame} differs.", file=sys.stderr)
                return 1
            compared += len(got)
        print(f"{codec.name}: {compared} frames in {len(codec.modes)} modes are the same.")
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main(Path(sys.argv[1])))
    except OSError as error:
        sys.exit(f"The libraries cannot be compared: {error}")
