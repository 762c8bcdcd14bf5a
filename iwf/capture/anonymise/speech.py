"""Silence in each codec. Nothing of the speech's own bits goes into it."""

import contextlib
from functools import cache

from iwf.codecs import amr_payload, evs_payload
from iwf.codecs.amr_library import AmrEncoder, AmrWbEncoder
from iwf.codecs.base import PayloadError
from iwf.codecs.format import SILENCE
from iwf.media.sdp.payloads import NOISE, Payload

_IDLE = {"PCMA": b"\xd5", "PCMU": b"\xff"}
_QUIETEST_NOISE = b"\x7f"  # RFC 3389 3.1
_SILENT_OPUS = b"\xf8\xff\xfe"  # 20 ms; Opus's sizes follow the speech, so they go too
_SETTLING = 20  # frames after which an encoder's silence no longer changes


def silence(format: Payload, payload: bytes) -> bytes | None:
    """None for a codec that we do not know, or a payload that it does not allow."""
    if format.name in _IDLE:
        return _IDLE[format.name] * len(payload)
    if format.name == NOISE:
        return _QUIETEST_NOISE
    if format.name == "opus":
        return _SILENT_OPUS
    with contextlib.suppress(PayloadError):
        if format.name in ("AMR", "AMR-WB"):
            return _amr(format, payload)
        if format.name == "EVS":
            return _evs(format, payload)
    return None


def _amr(format: Payload, payload: bytes) -> bytes:
    wide = format.name == "AMR-WB"
    bits = amr_payload.AMR_WB_BITS if wide else amr_payload.AMR_BITS
    forms = [
        (amr_payload.unpack_efficient, amr_payload.pack_efficient),
        (amr_payload.unpack_octet_aligned, amr_payload.pack_octet_aligned),
    ]
    # A sender that uses the other form than its SDP says is a fault worth showing.
    for unpack, pack in forms[:: -1 if format.parameters.get("octet-align") == "1" else 1]:
        with contextlib.suppress(PayloadError):
            request, frames = unpack(payload, bits)
            return pack(request, [_frame(wide, frame) for frame in frames], bits)
    raise PayloadError("it is in neither form")


def _evs(format: Payload, payload: bytes) -> bytes:
    """We have no encoder for Primary frames, so they become NO_DATA."""
    full = format.parameters.get("hf-only") == "1"
    request, frames = evs_payload.unpack(payload, full)
    nothing = bytes([evs_payload.PRIMARY | amr_payload.NO_DATA])
    silent = [nothing if each[0] & evs_payload.PRIMARY else _frame(True, each) for each in frames]
    return evs_payload.pack(request, silent, full)


def _frame(wide: bool, frame: bytes) -> bytes:
    """Of the same type. A SID becomes SID_FIRST, which has no parameters."""
    mode = frame[0] >> 3
    return frame[:1] + (_silent(wide, mode) if mode < 8 + wide else bytes(len(frame) - 1))


@cache
def _silent(wide: bool, mode: int) -> bytes:
    encoder = AmrWbEncoder(dtx=False) if wide else AmrEncoder(dtx=False)
    with contextlib.closing(encoder):
        return [encoder.encode(SILENCE, mode) for _ in range(_SETTLING)][-1][1:]
