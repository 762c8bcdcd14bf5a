"""Puts RTP packets in order, and counts what is lost (RFC 3550 A.1, A.3)."""

from collections.abc import Callable
from typing import Generic, TypeVar

from iwf.base.clock import Alarm, Clock

Packet = TypeVar("Packet")

_MAX_DROPOUT = 3000
_MAX_MISORDER = 100
_MOST_HELD = 32
_STRAGGLING = 0.2  # seconds for which the SSRC before a change is ignored


class Sequencer(Generic[Packet]):
    """A packet in order is delivered at once. Only a gap makes later ones wait.

    `deliver` also gets the number of packets lost before this one, or None where the
    source has started afresh.
    """

    __slots__ = (
        "_alarm", "_clock", "_former", "_missing", "_stray", "_wait", "deliver", "expected", "held",
        "lost", "lost_of_source", "ssrc",
    )  # fmt: skip

    def __init__(
        self, clock: Clock, wait: float, deliver: Callable[[Packet, int | None], None]
    ) -> None:
        self.ssrc: int | None = None
        self.expected = 0  # with the count of wraps above its 16 bits
        self.lost = 0
        self.lost_of_source = 0
        self.held: dict[int, Packet] = {}
        self._clock = clock
        self._wait = wait
        self.deliver = deliver
        self._alarm = Alarm(clock)
        self._missing: set[int] = set()
        self._former: tuple[int | None, float] = (None, 0.0)
        self._stray: tuple[int, Packet] | None = None

    def take(self, ssrc: int, sequence: int, packet: Packet) -> None:
        if ssrc != self.ssrc:
            former, until = self._former
            if ssrc != former or self._clock.now() > until:
                self._former = (self.ssrc, self._clock.now() + _STRAGGLING)
                self.start(ssrc, sequence, packet)
            return
        ahead = sequence - self.expected & 0xFFFF
        if not ahead:
            self.expected += 1
            self.deliver(packet, 0)
            if self.held:
                self._drain()
        elif ahead < _MAX_DROPOUT:
            self.held.setdefault(self.expected + ahead, packet)
            if len(self.held) > _MOST_HELD or not self._wait:
                self._give_up()
            elif not self._alarm.running:
                self._alarm.start(self._wait, self._give_up)
        elif self.is_behind(sequence):
            if (late := self.expected + ahead - 0x10000) in self._missing:
                self._missing.remove(late)  # too late to be played, but not lost
                self.lost -= 1
                self.lost_of_source -= 1
        elif self._stray and self._stray[0] + 1 & 0xFFFF == sequence:
            self.start(ssrc, *self._stray)  # two in a row: the source has restarted
            self.take(ssrc, sequence, packet)
        else:
            self._stray = (sequence, packet)

    def is_behind(self, sequence: int) -> bool:
        return 0 < self.expected - sequence & 0xFFFF <= _MAX_MISORDER

    def start(self, ssrc: int, sequence: int, packet: Packet) -> None:
        self.flush()
        self.ssrc, self.expected, self.lost_of_source = ssrc, sequence + 1, 0
        self._missing.clear()
        self._stray = None
        self.deliver(packet, None)

    def flush(self) -> None:
        while self.held:
            self._give_up()

    def reset(self) -> None:
        """Whatever comes next starts afresh."""
        self._alarm.stop()
        self.held.clear()
        self.ssrc, self._stray, self._former = None, None, (None, 0.0)

    def _give_up(self) -> None:
        first = min(self.held)
        lost = first - self.expected
        self.lost += lost
        self.lost_of_source += lost
        recent = first - _MAX_MISORDER
        self._missing = {number for number in self._missing if number >= recent}
        self._missing.update(range(max(self.expected, recent), first))
        self.expected = first + 1
        self.deliver(self.held.pop(first), lost)
        self._drain()

    def _drain(self) -> None:
        while self.expected in self.held:
            self.expected += 1
            self.deliver(self.held.pop(self.expected - 1), 0)
        if not self.held:
            self._alarm.stop()
        elif not self._alarm.running:
            self._alarm.start(self._wait, self._give_up)
