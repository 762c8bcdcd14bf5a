"""What a decoder and an encoder lend to the compiled frame path, laid out as in lane.c."""

import ctypes
from ctypes import c_int32, c_uint8, c_void_p

from iwf.codecs.format import FRAME_BYTES


class Coding(ctypes.Structure):
    """One of the two is G.711, and the other AMR-WB."""

    _fields_ = (
        ("law", c_void_p),  # a table that expands or compresses G.711
        ("code", c_void_p),
        ("state", c_void_p),
        ("resample", c_void_p),
        ("resampler", c_void_p),
        ("bits", c_void_p),  # by frame type
        *((name, c_int32) for name in ("to_amr", "octet_align", "plain_start", "plain_size")),
        *((name, c_int32) for name in ("mode", "dtx", "request", "faint", "quiet", "settled")),
        *((name, c_int32) for name in ("noise_low", "noise_high", "frame_size")),
        ("frame", c_uint8 * 64),  # the latest that was decoded or encoded
        ("noise_sid", c_uint8 * 8),
        ("earlier", c_uint8 * FRAME_BYTES),  # the two latest frames of PCM from G.711
        ("latest", c_uint8 * FRAME_BYTES),
        ("encoded", c_uint8 * FRAME_BYTES),  # the AMR-WB encoder's latest input
    )


def put(field: "ctypes.Array[c_uint8]", data: bytes) -> None:
    memoryview(field).cast("B")[: len(data)] = data


def address(target: object) -> int | None:
    """Of a function, or of bytes that live as long as the process."""
    return ctypes.cast(target, c_void_p).value  # type: ignore[arg-type]
