"""Counts the speech that a stream receives, and how much of it each other stream sends on."""

import math
from collections.abc import Callable
from enum import Enum

from iwf.base.clock import Alarm, Clock
from iwf.base.net import Address, host_port
from iwf.codecs.format import RATE
from iwf.media.api import Obstacle, SpeechCount
from iwf.media.rtp.receiver import Receiver

# A stream with no speech detector has only the level of one frame in this many samples judged.
SAMPLING = RATE // 10
_SOON, _AT_LEISURE = 0.25, 2.0  # seconds until a count is reported
_ABOVE_NOISE = 2.5  # 8 dB
_NOISE_RISE = 1.1  # from one judged frame to the next
_WINDOW, _MANY = 1.0, 12  # so many packets dropped in so many seconds are no stray ones
_SHORTEST_SPEECH = 12 + 9  # bytes; digits, comfort noise and keep-alives are shorter


class Drop(Enum):
    STRANGER = "RTP comes from {source}, which is not the address that was agreed, and is dropped"
    UNAUTHENTIC = "SRTP from {source} {detail}, and is dropped"
    UNREADABLE = "RTP with payload type {type} from {source} cannot be decoded as agreed"
    UNSENT = "RTP cannot be sent to {source}: {detail}"


class Meter:
    """Reports what is new since its last report. `report` is also told whether that is urgent."""

    __slots__ = (
        "_accepted", "_alarm", "_came_in", "_drop", "_drops", "_energy", "_noise", "_obstacle",
        "_receiver", "_report", "_threshold", "_urgent", "_went_out", "_window",
    )  # fmt: skip

    def __init__(
        self,
        clock: Clock,
        threshold_dbov: float,
        receiver: Receiver,
        report: Callable[[SpeechCount, bool], None] | None,
    ) -> None:
        self._report = report
        self._receiver = receiver
        self._threshold = 32768 * 10 ** (threshold_dbov / 20)
        self._noise = 32768.0
        self._came_in = self._energy = 0
        self._went_out: dict[int, int] = {}  # samples, by the port that sent them
        self._alarm, self._urgent = Alarm(clock), False
        self._window = Alarm(clock)
        self._drops = self._accepted = 0
        self._drop: tuple[Drop, Address, int, str] | None = None
        self._obstacle: Obstacle | None = None

    def judge(self, level: int) -> int:
        """A frame's level if it stands out from the noise, and else 0."""
        self._noise = noise = min(level, self._noise * _NOISE_RISE + 1)
        return level if level > self._threshold and level > _ABOVE_NOISE * noise else 0

    def passed_on(self, port: int, level: int) -> None:
        """For the one frame in `SAMPLING` of the express path."""
        if self.judge(level):
            self.came_in(SAMPLING, level, urgent=False)
            self._went_out[port] = self._went_out.get(port, 0) + SAMPLING

    def came_in(self, samples: int, level: int, *, urgent: bool) -> None:
        self._came_in += samples
        self._energy += level * level * samples
        self._schedule(urgent)

    def went_out(self, port: int, samples: int) -> None:
        self._went_out[port] = self._went_out.get(port, 0) + samples
        if not self._alarm.running:
            self._schedule(True)

    def dropped(self, kind: Drop, data: bytes, source: Address, detail: str = "") -> None:
        if len(data) < _SHORTEST_SPEECH or data[0] >> 6 != 2 or 192 <= data[1] < 224:  # RFC 5761 4
            return
        if not self._window.running and self._report:
            self._open_window()
        self._drops += 1
        self._drop = kind, source, data[1] & 0x7F, detail

    def close(self) -> None:
        self._window.stop()
        if self._alarm.running:
            self._urgent = False
            self._flush()
        self._report = None

    def _open_window(self) -> None:
        self._drops, self._accepted = 0, self._receiver.packets
        self._window.start(_WINDOW, self._close_window)

    def _close_window(self) -> None:
        assert self._drop is not None
        (kind, source, payload_type, detail), obstacle = self._drop, None
        accepted = self._receiver.packets - self._accepted
        # While the peer itself is heard, what others send keeps nothing from crossing.
        harmless = {Drop.STRANGER: accepted > 0, Drop.UNSENT: False}.get(
            kind, accepted >= self._drops
        )
        if self._drops >= _MANY and not harmless:
            why = kind.value.format(source=host_port(source), type=payload_type, detail=detail)
            obstacle = self._obstacle or Obstacle(why, _WINDOW)
            self._open_window()
        if obstacle != self._obstacle:
            self._obstacle, self._urgent = obstacle, True
            self._flush()

    def _schedule(self, urgent: bool) -> None:
        if self._report and (not self._alarm.running or (urgent and not self._urgent)):
            self._urgent = urgent
            self._alarm.start(_SOON if urgent else _AT_LEISURE, self._flush)

    def _flush(self) -> None:
        self._alarm.stop()
        samples, energy = self._came_in, self._energy
        level = 10 * math.log10(energy / samples / 32768**2) if energy else None
        went_out = {port: sent / RATE for port, sent in self._went_out.items()}
        self._came_in, self._energy, self._went_out = 0, 0, {}
        if self._report:
            self._report(SpeechCount(samples / RATE, went_out, level, self._obstacle), self._urgent)
