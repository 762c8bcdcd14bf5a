"""A media worker process. It lives as long as its channel to the server does."""

import gc
import os
import signal
import socket
import sys
import traceback
from collections.abc import Sequence
from functools import partial

from iwf.base.clock import Alarm
from iwf.base.net import Address, Receiver, UdpSocket
from iwf.media.api import SpeechCount, StreamEvent, StreamStats
from iwf.media.rtp import lane
from iwf.media.rtp.stream import MediaStream
from iwf.media.rtp.track import Track
from iwf.media.workers import wire
from iwf.media.workers.channel import BEAT, Channel
from iwf.media.workers.lanes import Lanes, Lender
from iwf.media.workers.loop import Loop
from iwf.media.workers.scribe import Scribe
from iwf.media.workers.wire import Packed

_CHECKPOINT_BEATS = round(5 / BEAT)  # between two checkpoints of one stream
_FAULT_BEATS = round(1 / BEAT)  # between two reports of a fault
_CHECKPOINTS_IN_A_MESSAGE = 50
_RETRY = 0.005
_GATHER = 0.1  # seconds for which a message that nobody waits for may wait for company
_OBJECTS_BETWEEN_COLLECTIONS = 5000  # so that a stream is not walked for each few that follow it


class Worker:
    """A command is the name of a `_do_` method, the stream's number, and the arguments."""

    def __init__(self, channel: Channel, batch: float) -> None:
        self._channel = channel
        self._lanes = Lanes(library) if (library := lane.load()) else None
        self._loop = Loop(self._report_fault, batch, self._lanes)
        self._loop.on_unsent = self._on_unsent
        self._streams: dict[int, MediaStream] = {}
        self._numbers: dict[int, int] = {}  # of the latest stream on each RTP port
        self._plays: dict[int, int] = {}  # the server's count of each stream's play commands
        self._commands = {n[4:]: getattr(self, n) for n in dir(self) if n.startswith("_do_")}
        self._descriptors: list[int] = []  # that came with the commands being read
        self._retry = Alarm(self._loop)
        self._later = Alarm(self._loop)
        self._scribe = Scribe()
        self._beats = 0
        self._faults = 0  # in this second

    def run(self) -> None:
        self._beat()
        self._loop.run(self._channel.socket.fileno(), self._read)
        for stream in self._streams.values():  # the server has gone
            stream.record(None)
        self._scribe.close()

    def _read(self) -> None:
        try:
            for messages, descriptors in self._channel.receive():
                self._descriptors = descriptors
                for message in messages:
                    try:
                        self._touch(message[1])
                        self._commands[message[0]](*message[1:])
                    except Exception:
                        self._report_fault()
        except EOFError:
            self._loop.running = False

    def _touch(self, number: int | None) -> None:
        """Comes before any use of a stream that is not one of its own packets or timers."""
        if self._lanes and number is not None:
            self._lanes.touch(self._streams.get(number))

    def _send(self, *message: object) -> None:
        self._channel.send(message)
        if not self._retry.running:
            self._flush()

    def _send_later(self, *message: object) -> None:
        self._channel.send(message)
        if not self._later.running:
            self._later.start(_GATHER, self._flush)

    def _flush(self) -> None:
        self._channel.flush()
        if self._channel.backlog and not self._retry.running:
            self._retry.start(_RETRY, self._flush)

    def _beat(self) -> None:
        self._loop.call_later(BEAT, self._beat)
        self._beats += 1
        if self._beats % _FAULT_BEATS == 0:
            self._faults = 0
            if news := self._scribe.news():
                self._send("recording", *news)
        if not self._retry.running:
            numbers = [n for n in self._streams if (n + self._beats) % _CHECKPOINT_BEATS == 0]
            for start in range(0, len(numbers) or 1, _CHECKPOINTS_IN_A_MESSAGE):
                self._checkpoint(numbers[start : start + _CHECKPOINTS_IN_A_MESSAGE])

    def _checkpoint(self, numbers: Sequence[int]) -> None:
        self._send("checkpoints", {n: self._checkpoint_of(n) for n in numbers})

    def _checkpoint_of(self, number: int) -> Packed:
        self._touch(number)
        return wire.pack_checkpoint(self._streams[number].checkpoint())

    def _report_speech(self, number: int, count: SpeechCount, urgent: bool) -> None:
        self._channel.send(("speech", number, count[:3], count.obstacle and tuple(count.obstacle)))
        if urgent and not self._retry.running:  # else the next heartbeat takes it along
            self._flush()

    def _on_unsent(self, port: int, packet: bytes, destination: Address, why: str) -> None:
        self._touch(self._numbers.get(port))
        if stream := self._streams.get(self._numbers.get(port, -1)):
            stream.unsent(packet, destination, why)

    def _report_fault(self) -> None:
        self._faults += 1
        if self._faults == 1:  # a fault in every packet must not flood the log
            self._send("fault", traceback.format_exc()[-4000:])

    def _do_open(
        self,
        number: int,
        tuning: Packed,
        detect_speech: bool,
        relay_digits: bool,
        host: str,
        ports: list[int],
    ) -> None:
        def emit(event: StreamEvent) -> None:
            self._send("event", number, event, self._plays.get(number, 0))

        descriptors = dict(zip(ports, self._descriptors, strict=False))
        del self._descriptors[: len(ports)]
        port, _, *floor = ports
        self._numbers[port] = number
        try:
            if len(descriptors) < len(ports):  # the kernel has dropped the rest
                raise OSError("the worker has too many open files for another stream")
            # Only a private call relays digits, and only its streams are lent.
            lanes = self._lanes if relay_digits else None
            lender = Lender(lanes, self._loop, descriptors[port]) if lanes else None

            def bind(own: int, take: Receiver) -> UdpSocket:
                take = lender.guard(take, rtp=own == port) if lender else take
                return self._loop.adopt(descriptors.pop(own), (host, own), take)

            self._streams[number] = stream = MediaStream(
                lender or self._loop,
                wire.unpack_tuning(tuning),
                bind,
                port,
                floor[0] if floor else None,
                emit,
                detect_speech=detect_speech,
                relay_digits=relay_digits,
                report=partial(self._report_speech, number),
            )
            if lanes and lender:
                lanes.add(lender, stream)
        except OSError:
            for descriptor in descriptors.values():  # or their ports could never be bound again
                os.close(descriptor)
            raise

    def _do_configure(self, number: int, agreed: Packed, resume: Packed | None) -> None:
        agreement = wire.unpack_agreement(agreed)
        self._streams[number].configure(agreement)
        if resume:
            self._streams[number].resume(wire.unpack_checkpoint(resume))
        # A successor that knew nothing of an SRTP stream might repeat its key stream.
        send = self._send if agreement.keys else self._send_later
        send("checkpoints", {number: self._checkpoint_of(number)})

    def _do_play(self, number: int, count: int, source: int | None, burst: bool) -> None:
        self._plays[number] = count
        self._touch(source)
        if burst and source is not None:
            self._streams[number].play_burst(self._streams[source])
        else:
            self._streams[number].play(None if source is None else self._streams[source])

    def _do_expect_media(self, number: int, expected: bool) -> None:
        self._streams[number].expect_media(expected)

    def _do_copy(self, number: int) -> None:
        self._streams[number].is_copy = True

    def _do_record(self, number: int, paths: tuple[str, ...]) -> None:
        track = Track(self._loop, partial(self._scribe.put, paths)) if paths else None
        self._streams[number].record(track)

    def _do_set_ssrc(self, number: int, ssrc: int) -> None:
        self._streams[number].set_ssrc(ssrc)
        self._checkpoint([number])

    def _do_send_digits(self, number: int, digits: str) -> None:
        self._streams[number].send_digits(digits)

    def _do_send_floor(self, number: int, packet: bytes) -> None:
        self._streams[number].send_floor(packet)

    def _do_stats(self, number: int) -> None:
        self._send("stats", number, _stats_of(self._streams.get(number)))

    def _do_close(self, number: int) -> None:
        self._plays.pop(number, None)
        stream = self._streams.pop(number, None)
        try:
            if stream and self._lanes:
                self._lanes.remove(stream)
            if stream:
                stream.close()
        finally:
            self._send_later("closed", number, _stats_of(stream))


def _stats_of(stream: MediaStream | None) -> Packed:
    return wire.pack_stats(stream.stats() if stream else StreamStats())


def main() -> None:
    # Signals for the whole process group are the server's business: it may want to drain calls.
    for number in (signal.SIGINT, signal.SIGHUP, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    descriptor, batch = sys.argv[-2:]
    Worker(Channel(socket.socket(fileno=int(descriptor))), float(batch)).run()
