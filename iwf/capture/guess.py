"""Names a dynamic payload type whose SDP is not in the capture, by the form of its payloads."""

from collections.abc import Sequence

from iwf.codecs import amr_payload
from iwf.codecs.base import PayloadError
from iwf.media.sdp.payloads import EVENTS, Payload

GUESS_FROM = 25  # packets
_CANDIDATES = [
    (name, rate, bits, aligned)
    for name, rate, bits in (
        ("AMR", 8000, amr_payload.AMR_BITS),
        ("AMR-WB", 16000, amr_payload.AMR_WB_BITS),
    )
    for aligned in (False, True)
]


def guess_payload(number: int, bodies: Sequence[bytes]) -> Payload:
    if all(len(body) == 4 and body[0] <= 16 for body in bodies):
        return Payload(number, EVENTS, 8000, {})
    for name, rate, bits, aligned in _CANDIDATES:
        unpack = amr_payload.unpack_octet_aligned if aligned else amr_payload.unpack_efficient
        try:
            frames = [frame for body in bodies for frame in unpack(body, bits)[1]]
        except PayloadError:
            continue
        if any(len(frame) > 1 and frame[0] & 4 for frame in frames):
            return Payload(number, name, rate, {"octet-align": "1"} if aligned else {})
    return Payload(number, f"type {number}", 0, {})
