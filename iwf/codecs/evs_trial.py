"""Tries an EVS library in a child process, since a bad one takes its process with it."""

import array
import math
import os
import resource
import signal
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from iwf.codecs.evs_library import EvsLibrary, PrimaryDecoder, PrimaryEncoder
from iwf.codecs.native import LibraryError

_COMMAND = "import sys; sys.path.insert(0, sys.argv[1]); import iwf.codecs.evs_trial as t; t.main()"
_PATIENCE = 30.0
_DOING, _FAULT, _DONE = "doing ", "fault ", "done"
_FRAMES = 5  # the first are still within the codec's delay
_AUDIBLE = 500
# Bit rate, frame type, bandwidth and sampling rate. One for each of the codec's two cores.
_TRIALS = ((13200, 4, 2, 32000), (24400, 6, 1, 16000))


def check(path: str) -> None:
    """Raises LibraryError unless the library encodes and decodes a few frames."""
    command = [sys.executable, "-P", "-c", _COMMAND, str(Path(__file__).parents[2]), path]
    try:
        child = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_PATIENCE, check=False
        )
        output, ending = child.stdout, _ending(child.returncode)
    except subprocess.TimeoutExpired as expired:
        output, ending = expired.stdout or b"", f"hung for {_PATIENCE:g} s"
    except OSError as error:
        raise LibraryError(f"no process could be started to try {path}: {error}") from None
    last = (output.decode(errors="replace").splitlines() or [f"{_DOING}loaded"])[-1]
    if last.startswith(_FAULT):
        raise LibraryError(last.removeprefix(_FAULT))
    if last != _DONE:
        raise LibraryError(
            f"{path} {ending} as it {last.removeprefix(_DOING)}; "
            "build the floating-point reference (TS 26.443) with rtpengine's patch"
        )


def _ending(status: int) -> str:
    if status < 0:
        return f"crashed ({signal.strsignal(-status)})"
    return f"exited with status {status}"


def main() -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    report = os.dup(1)
    os.dup2(2, 1)  # the library prints too

    def say(line: str) -> None:
        os.write(report, f"{line}\n".encode(errors="replace"))

    try:
        _try(sys.argv[2], lambda step: say(_DOING + step))
    except LibraryError as error:
        say(f"{_FAULT}{error}")
    else:
        say(_DONE)


def _try(path: str, doing: Callable[[str], None]) -> None:
    library = EvsLibrary(path)
    for bitrate, frame_type, bandwidth, rate in _TRIALS:
        doing("encoded a frame")
        encoder = PrimaryEncoder(library, rate, bitrate, bandwidth)
        wave = (round(8000 * math.sin(2 * math.pi * 400 * n / rate)) for n in range(rate // 50))
        tone = array.array("h", wave).tobytes()
        frames = [encoder.encode(tone) for _ in range(_FRAMES)]
        encoder.close()
        if len(frames[0]) != bitrate // 400:
            raise LibraryError(f"{path} made {len(frames[0])} bytes of a {bitrate} bit/s frame")
        doing("decoded a frame")
        decoder = PrimaryDecoder(library, 8000)
        whole = (frame for frame in frames if len(frame) == len(frames[0]))  # no SID
        heard = b"".join(decoder.decode(frame_type, frame) for frame in whole)
        decoder.close()
        if max(array.array("h", heard)) < _AUDIBLE:
            raise LibraryError(f"{path} turns a tone into silence at {bitrate} bit/s")
