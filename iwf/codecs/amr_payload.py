"""The RTP payload of AMR and AMR-WB (RFC 4867 4.3 and 4.4), single channel.

A frame is held as in the storage format (5.3), which is also what the libraries take: one
header byte with the frame type and the Q bit, then the bits padded to whole bytes.
"""

from collections.abc import Mapping, Sequence

from iwf.codecs.base import PayloadError

SPEECH_LOST = 14
NO_DATA = 15
NO_REQUEST = 15
SID_UPDATE = 0x10  # the STI bit in the last byte of a SID; SID_FIRST has no parameters
MAX_FRAMES = 12  # 240 ms, the maxptime of TS 26.114

# Bits by frame type. Any other type makes the whole packet invalid (4.3.2).
AMR_BITS = dict(enumerate((95, 103, 118, 134, 148, 159, 204, 244, 39))) | {NO_DATA: 0}
AMR_WB_BITS = dict(enumerate((132, 177, 253, 285, 317, 365, 397, 461, 477, 40))) | {
    SPEECH_LOST: 0,
    NO_DATA: 0,
}

_BYTES = [bytes([value]) for value in range(256)]


def header(frame_type: int, good: bool = True) -> bytes:
    return _BYTES[frame_type << 3 | good << 2]


def unpack_octet_aligned(payload: bytes, bits: Mapping[int, int]) -> tuple[int, list[bytes]]:
    """The mode request and the frames."""
    count = 1
    while count < len(payload) and payload[count] & 0x80:
        count += 1
    if count >= len(payload) or count > MAX_FRAMES:
        raise PayloadError("the table of contents does not end")
    frames = []
    start = count + 1
    for entry in payload[1:start]:
        length = bits.get(entry >> 3 & 15)
        if length is None:
            raise PayloadError(f"frame type {entry >> 3 & 15} is not allowed")
        end = start + (length + 7 >> 3)
        frames.append(_BYTES[entry & 0x7C] + payload[start:end])
        start = end
    if start != len(payload):
        raise PayloadError(f"{len(payload)} bytes where the table of contents says {start}")
    return payload[0] >> 4, frames


def pack_octet_aligned(request: int, frames: Sequence[bytes], bits: Mapping[int, int]) -> bytes:
    if len(frames) == 1:
        return _BYTES[request << 4] + frames[0]
    contents = bytes([frame[0] | 0x80 for frame in frames[:-1]]) + frames[-1][:1]
    return _BYTES[request << 4] + contents + b"".join(frame[1:] for frame in frames)


def unpack_efficient(payload: bytes, bits: Mapping[int, int]) -> tuple[int, list[bytes]]:
    """The mode request and the frames."""
    value = int.from_bytes(payload)
    left = 8 * len(payload) - 4
    entries: list[int] = []
    entry = 0x20
    while entry & 0x20:
        left -= 6
        if left < 0 or len(entries) == MAX_FRAMES:
            raise PayloadError("the table of contents does not end")
        entry = value >> left & 0x3F
        entries.append(entry & 0x1F)
    frames = []
    for entry in entries:
        length = bits.get(entry >> 1)
        if length is None:
            raise PayloadError(f"frame type {entry >> 1} is not allowed")
        left -= length
        if left < 0:
            raise PayloadError("shorter than its table of contents says")
        padded = (value >> left & (1 << length) - 1) << (-length & 7)
        frames.append(_BYTES[entry << 2] + padded.to_bytes(length + 7 >> 3))
    if left > 7:
        raise PayloadError("longer than its table of contents says")
    return payload[0] >> 4, frames


def pack_efficient(request: int, frames: Sequence[bytes], bits: Mapping[int, int]) -> bytes:
    contents, speech, speech_bits = request, 0, 0
    for frame in frames:
        contents = contents << 6 | 0x20 | frame[0] >> 2
        length = bits[frame[0] >> 3]
        speech = speech << length | int.from_bytes(frame[1:]) >> (-length & 7)
        speech_bits += length
    total = 4 + 6 * len(frames) + speech_bits
    value = (contents & ~0x20) << speech_bits | speech
    return (value << (-total & 7)).to_bytes(total + 7 >> 3)
