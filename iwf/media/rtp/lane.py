"""The compiled frame path of lane.c: its library, and the state that it borrows from a call."""

import ctypes
import functools
import hashlib
from ctypes import c_double, c_int, c_int32, c_uint8, c_uint32, c_void_p
from enum import IntEnum
from pathlib import Path

from iwf.codecs.format import FRAME_SAMPLES
from iwf.codecs.loan import Coding

SOURCE = Path(__file__).with_suffix(".c")


class Status(IntEnum):
    DONE = 0
    LEFT = 1  # a packet waits in `received`
    UNSENT = 2  # the kernel has refused `sent`


class Flow(ctypes.Structure):
    """The header of the next packet. Going out, `sequence` is that of the last one."""

    _fields_ = tuple(
        (name, c_uint32) for name in ("payload_type", "sequence", "timestamp", "step", "ssrc")
    )


class Lane(ctypes.Structure):
    """One direction of a call, for a second at most."""

    _fields_ = (
        ("arrival", c_double),
        ("jitter", c_double),
        ("incoming", Flow),
        ("outgoing", Flow),
        *((name, c_int32) for name in ("phase", "marker", "frames", "packets", "octets")),
        ("level_count", c_int32),
        ("levels", c_int32 * 10),  # of the frames that the meter samples
        *((name, c_int32) for name in ("descriptor", "status", "error")),
        *((name, c_int32) for name in ("received_size", "sent_size")),
        *((name, c_uint8 * 28) for name in ("source", "destination", "received_from")),
        ("coding", Coding),
        ("sent", c_uint8 * (12 + FRAME_SAMPLES)),
        ("received", c_uint8 * 2048),
    )


@functools.cache
def library_name() -> str:
    """It holds a digest of the source, so that a library of another release is never loaded."""
    return f"libiwf-lane-{hashlib.sha256(SOURCE.read_bytes()).hexdigest()[:12]}.so"


def load(folder: Path | None = None) -> ctypes.CDLL | None:
    """None where `scripts/build-codecs` has not put it on the library path."""
    try:
        library = ctypes.PyDLL(str(folder / library_name()) if folder else library_name())
    except OSError:
        return None
    library.lane_step.argtypes = (c_void_p, c_double)
    library.lane_turn.argtypes = (c_void_p, c_int, c_void_p, c_int, c_double)
    return library if library.lane_size() == ctypes.sizeof(Lane) else None
