"""Orders what a stream sends: speech goes out at once, unless tones or a backlog come first."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from iwf.base.clock import Alarm, Clock
from iwf.codecs.base import Codec, audioop
from iwf.codecs.format import FRAME_BYTES, FRAME_SAMPLES, FRAME_SECONDS, RATE
from iwf.media.api import BurstPlayed, DigitsSent, StreamEvent
from iwf.media.rtp import dtmf
from iwf.media.rtp.frames import Express, Frame, Tone
from iwf.media.rtp.sender import Sender

# EIRENE SRS 3.7 and 8.2: tones of 70 ms, with gaps of at least 65 ms.
_TONE = 70 * RATE // 1000
_DIGIT = 140 * RATE // 1000
# When each report is sent, in ms, and the length that it gives. The last goes three times.
_REPORTS = ((0, 160), (20, 320), (40, 480), (70, _TONE), (90, _TONE), (110, _TONE))
_LONG_PAUSE = 1.0  # seconds; a delay is given up only in such a pause, so that speech keeps rhythm
_LONGEST_QUEUE = 30_000
_ON_TIME = 0.002
_FAINT = 128  # -48 dBov
_RUN_UP = 3  # faint frames in a row, of which the first is no part of a word


class _Digits(NamedTuple):
    codes: list[int]


class _Cut(NamedTuple):
    """What follows is from another source, or another talk burst."""

    tally: Callable[[int], None] | None  # is told how many samples of its speech are sent


def _is_faint(item: object) -> bool:
    return isinstance(item, Frame) and not item.speech and audioop.rms(item.pcm(), 2) <= _FAINT


class Player:
    __slots__ = (
        "_alarm", "_clock", "_count", "_delay", "_direct", "_emit", "_free", "_on_drained",
        "_queue", "_sender", "_spoken", "_tones", "played",
    )  # fmt: skip

    def __init__(self, clock: Clock, sender: Sender, emit: Callable[[StreamEvent], None]) -> None:
        self.played = -1  # the source's position of the last frame sent
        self._clock = clock
        self._sender = sender
        self._emit = emit
        self._queue: deque[Frame | Tone | _Digits | _Cut] = deque()
        self._alarm = Alarm(clock)
        self._direct = True  # nothing waits, and there is no delay
        self._delay: float | None = 0.0  # from a frame's arrival; None until the next frame
        self._spoken = 0.0  # the arrival of the last speech sent
        self._free = 0.0  # when the last frame that waited has been heard
        self._tones: Iterator[float] | None = None
        self._on_drained: Callable[[], None] | None = None
        self._count: Callable[[int], None] | None = None

    def take(self, frame: Frame) -> None:
        if self._direct:
            self.played = frame.position
            self._sender.send(frame)
            if self._count and frame.speech and self._sender.sends:
                self._count(frame.samples)
        else:
            frame.pcm()
            self._enqueue([frame])

    def open_express(
        self, taken: Frame, source: Codec, sample: Callable[[int], object]
    ) -> Express | None:
        """What goes that way does not count in `played`."""
        return self._sender.open_express(taken, source, sample) if self._direct else None

    def take_tone(self, tone: Tone) -> None:
        if self._direct:
            self._sender.relay(tone)
        else:
            self._enqueue([tone])

    def send_digits(self, digits: str) -> None:
        self._enqueue([_Digits(dtmf.codes(digits))])

    def cut(
        self, backlog: Iterable[Frame] = (), count: Callable[[int], None] | None = None
    ) -> None:
        """Starts on other speech, after what is still waiting."""
        self._on_drained = None
        self._enqueue([_Cut(count), *backlog])

    def discard(self, after: float = float("-inf")) -> None:
        """Forgets the waiting speech that arrived after a time. Digits stay."""
        kept = [i for i in self._queue if not isinstance(i, Frame | Tone) or i.time <= after]
        self._queue = deque(kept)
        if not self._tones:
            self._alarm.stop()
            self._proceed()

    def abandon_burst(self) -> None:
        """The source keeps what has not been sent, for the next grant."""
        self._on_drained = None
        self.discard()

    def finish_burst(self, done: Callable[[], None]) -> None:
        """Once nothing waits, calls `done` and emits BurstPlayed, unless `cut` comes first."""
        self._on_drained = done
        if not self._alarm.running:
            self._proceed()

    def stop(self) -> None:
        self._alarm.stop()
        self._queue.clear()
        self._tones = self._on_drained = self._count = None

    def _enqueue(self, items: Iterable[Frame | Tone | _Digits | _Cut]) -> None:
        self._direct = False
        self._sender.close_express()
        if len(self._queue) > _LONGEST_QUEUE:  # a source that sends faster than real time
            items = (item for item in items if not isinstance(item, Frame | Tone))
        self._queue.extend(items)
        if not self._alarm.running:
            self._proceed()

    def _proceed(self) -> None:
        while self._tones or self._queue:
            if (wait := self._step(self._clock.now())) > _ON_TIME:
                self._alarm.start(wait, self._proceed)
                return
        self._direct = self._delay == 0
        if done := self._on_drained:
            self._on_drained = None
            self._sender.flush()
            done()
            self._emit(BurstPlayed())

    def _step(self, now: float) -> float:
        """Does the next thing, or says how long it must wait."""
        if self._tones:
            if (due := next(self._tones, None)) is not None:
                return due - now
            self._tones = self._delay = None
            self._sender.restart()
            self._emit(DigitsSent())
            return 0.0
        item = self._queue[0]
        if isinstance(item, _Cut):
            self._delay, self._count = None, item.tally
            self._sender.restart()
        elif self._delay is None and self._free - now > _ON_TIME:
            return self._free - now
        elif isinstance(item, _Digits):
            self._tones = itertools.chain.from_iterable(map(self._dial, item.codes))
        elif (wait := self._play(item, now)) > _ON_TIME:
            return wait
        self._queue.popleft()
        return 0.0

    def _play(self, item: Frame | Tone, now: float) -> float:
        pause = isinstance(item, Frame) and item.pause
        if self._delay and item.time - self._spoken > _LONG_PAUSE:
            self._delay = None
            self._sender.restart()
        if self._delay is None:
            late = now - item.time
            # Whatever is played before the first word would delay all that follows.
            if late > _ON_TIME and (
                pause or all(map(_is_faint, itertools.islice(self._queue, _RUN_UP)))
            ):
                return 0.0
            self._delay, self._spoken = late if late > _ON_TIME else 0.0, item.time
        if (wait := item.time + self._delay - now) > _ON_TIME:
            return wait
        if isinstance(item, Tone):
            self._sender.relay(item)
        else:
            self.played = item.position
            self._sender.send(item)
            if self._count and item.speech and self._sender.sends:
                self._count(item.samples)
        self._free = now + FRAME_SECONDS if self._delay else now
        if not pause:
            self._spoken = item.time
        return 0.0

    def _dial(self, code: int) -> Iterator[float]:
        """Sends one digit. Yields the time at which it wants to go on."""
        sender, began = self._sender, self._clock.now()
        if sender.sends_event(code):
            start = sender.reserve(_DIGIT)
            for milliseconds, samples in _REPORTS:
                yield began + milliseconds / 1000
                sender.send_event(start, samples, code, dtmf.VOLUME, samples == _TONE)
        else:
            sender.restart()
            pcm = dtmf.tone(code, 0, _TONE).ljust(2 * _DIGIT, b"\0")
            for position in range(0, _DIGIT, FRAME_SAMPLES):
                yield began + position / RATE
                piece = pcm[2 * position : 2 * position + FRAME_BYTES]
                sender.send(Frame(position, FRAME_SAMPLES, began, None, b"", False, piece))
        yield began + _DIGIT / RATE
