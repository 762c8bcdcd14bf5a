"""The far ends of the calls: one process that sends prepared RTP on time and notes what returns."""

import functools
import select
import socket
import struct
import time
import wave
from typing import NamedTuple

import numpy as np

from iwf.codecs.amr_library import AmrWbDecoder, AmrWbEncoder
from iwf.codecs.amr_payload import AMR_WB_BITS, NO_REQUEST, pack_efficient, unpack_efficient
from iwf.codecs.base import audioop
from tests.media.quality import human_speech, samples, stoi_of
from tests.support import HUMAN_SPEECH

HOST = "127.0.0.1"
FRAME = 0.02
PCMA = 8
# `speech` throughout, a `conversation` in which the sides take turns, or `idle` noise. The second
# load is `in step`: every end sends the same frame of another recording at the same moment, and
# AMR-WB is bandwidth-efficient.
IN_STEP = "in step"
PATTERNS = ("speech", "conversation", "idle", IN_STEP)
_TURN = 100  # frames for which one side speaks in a conversation
_LOOP = 1400  # frames of the recording that are used
_LINE_NOISE = 32768 * 10 ** (-60 / 20)
_HEADER = struct.Struct("!BBHII")


class End(NamedTuple):
    """One far end: its own port, the server's, and what it sends."""

    port: int
    server_port: int
    payload_type: int
    host: str = HOST

    @property
    def step(self):
        return 160 if self.payload_type == PCMA else 320


@functools.cache
def audio(pattern, side):
    if pattern == IN_STEP:
        with wave.open(str(HUMAN_SPEECH.with_name("demo-instruct.wav"))) as file:
            file.setpos(8000)  # past the silence at its start
            return file.readframes(160 * _LOOP)
    speech = samples(human_speech(_LOOP * FRAME))
    if pattern != "speech":
        turns = np.arange(len(speech)) // (160 * _TURN) % 2 == side
        noise = np.random.default_rng(side).normal(0, _LINE_NOISE, len(speech))
        speech = speech * turns * (pattern == "conversation") + noise
    return speech.astype("<i2").tobytes()


@functools.cache
def payloads(pattern, side):
    """A-law for side 0. AMR-WB 12.65 for side 1, with DTX if there are pauses."""
    pcm = audio(pattern, side)
    frames = [pcm[at : at + 320] for at in range(0, len(pcm), 320)]
    if side == 0:
        return [audioop.lin2alaw(frame, 2) for frame in frames]
    encoder = AmrWbEncoder(dtx=pattern in ("conversation", "idle"))
    encoded = (encoder.encode(frame, 2) for frame in frames)
    if pattern == IN_STEP:
        return [pack_efficient(NO_REQUEST, [frame], AMR_WB_BITS) for frame in encoded]
    return [b"\xf0" + frame if len(frame) > 1 else None for frame in encoded]


class Trace(NamedTuple):
    """What one far end sent and received."""

    first: int  # the frame of the recording at which it began
    sent: dict  # time, by the frame's number in the run
    received: list  # (time, packet)


def drive(calls, pattern, frames):
    """`calls` holds each call's GSM-R end, and any FRMCS end. Returns their traces.

    Unless they are in step, the calls are spread over the frame interval and over the recording.
    """
    spread = pattern != IN_STEP
    poller, traces, senders, readers = select.epoll(), [], [], {}
    for number, ends in enumerate(calls):
        traces.append([])
        for end in ends:
            udp = socket.socket(type=socket.SOCK_DGRAM)
            udp.bind((end.host, end.port))
            udp.connect((HOST, end.server_port))
            udp.setblocking(False)
            trace = Trace(spread * number * 137 % _LOOP, {}, [])
            traces[-1].append(trace)
            senders.append((udp, end, trace, payloads(pattern, int(end.payload_type != PCMA))))
            readers[udp.fileno()] = (udp, trace.received)
            poller.register(udp, select.EPOLLIN)

    def receive_until(deadline):
        while True:
            # epoll's own timeout has whole milliseconds, which would send the calls in bunches.
            if select.select([poller], [], [], max(0.0, deadline - time.monotonic()))[0]:
                for descriptor, _ in poller.poll(0):
                    udp, received = readers[descriptor]
                    received.append((time.monotonic(), udp.recv(2048)))
            if time.monotonic() >= deadline:
                return

    start, ssrc = time.monotonic(), time.monotonic_ns() % 2**31
    for frame in range(frames):
        for index, (udp, end, trace, prepared) in enumerate(senders):
            if spread or not index:
                receive_until(start + (frame + index / len(senders)) * FRAME)
            if payload := prepared[(trace.first + frame) % _LOOP]:
                kind = end.payload_type | (frame - 1 not in trace.sent and len(payload) > 7) << 7
                header = _HEADER.pack(0x80, kind, len(trace.sent), frame * end.step, ssrc + index)
                trace.sent[frame] = time.monotonic()
                udp.send(header + payload)
    receive_until(time.monotonic() + 0.2)
    for udp, *_ in senders:
        udp.close()
    return traces


def _placed(trace, side):
    """Each packet received as (frame number, time, payload), counted from the first."""
    packets = [(_HEADER.unpack_from(data)[3], time, data[12:]) for time, data in trace.received]
    step = 320 if side else 160
    return [(round((stamp - packets[0][0]) % 2**32 / step), *rest) for stamp, *rest in packets]


def transits(call):
    """Seconds from sending a frame to receiving the packet with its place in the audio."""
    return [
        time - call[1 - side].sent[frame]
        for side, trace in enumerate(call)
        for frame, time, _ in _placed(trace, side)
        if frame in call[1 - side].sent
    ]


def missing(call):
    """Packets towards GSM-R that never came; a server may hold back the last two."""
    return max(0, len(call[1].sent) - len(call[0].received) - 2)


def stoi(call, side, pattern):
    """Of what that side heard, decoded by timestamp."""
    far, placed = call[1 - side], _placed(call[side], side)
    frames = max(far.sent) + 1
    spoken = (audio(pattern, 1 - side) * 2)[320 * far.first :][: 320 * frames]
    by_frame = {frame: payload for frame, _, payload in placed if len(payload) > 1}  # not RFC 3389
    if side == 0:
        heard = [audioop.alaw2lin(by_frame.get(n, b"\xd5" * 160), 2) for n in range(frames)]
    else:
        decoder = AmrWbDecoder()
        if pattern == IN_STEP:
            coded = {n: unpack_efficient(data, AMR_WB_BITS)[1][0] for n, data in by_frame.items()}
        else:
            coded = {n: data[1:] for n, data in by_frame.items()}
        heard = [decoder.decode(coded.get(n, b"\x7c")) for n in range(frames)]
    return stoi_of(spoken, b"".join(heard))
