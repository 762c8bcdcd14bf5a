"""Finds a stream's talk bursts, and keeps them until the floor is granted."""

from collections import deque
from collections.abc import Callable

from iwf.base.clock import Alarm, Clock
from iwf.codecs.format import FRAME_SECONDS
from iwf.media.rtp.frames import Frame
from iwf.media.rtp.vad import SpeechDetector
from iwf.media.tuning import Tuning

_LEAD = 0.14  # seconds kept before the first loud frame: a word may start softly
_TAIL = 0.2  # seconds kept after the last one
_WORD_GAP = 0.4
_LONGEST_ONSET = 0.8  # seconds that the detector may take to be sure
_RECENT = 100  # frames
_MOST_FRAMES_A_SECOND = 200


class Bursts:
    def __init__(
        self,
        clock: Clock,
        tuning: Tuning,
        on_change: Callable[[bool], None],
        on_frame: Callable[[Frame], None],
    ) -> None:
        """`on_frame` gets the frames of a burst, after `on_change` has announced it."""
        self.talking = False
        self.speech_end = 0.0  # the arrival after which the latest burst has only silence
        self._clock = clock
        self._tuning = tuning
        self._on_change, self._on_frame = on_change, on_frame
        self._detector = SpeechDetector(tuning.speech_threshold)
        self._recent: deque[Frame] = deque(maxlen=_RECENT)
        self._kept: deque[Frame] = deque(maxlen=int(tuning.speech_buffer * _MOST_FRAMES_A_SECOND))
        self._latest_start = 0.0
        self._heard = 0.0
        self._onset = self._sounded = float("-inf")  # arrivals of loud frames
        self._alarm = Alarm(clock)

    def take(self, frame: Frame) -> None:
        kept = self._kept
        while kept and kept[0].time < frame.time - self._tuning.speech_buffer:
            kept.popleft()
        pcm = frame.pcm()  # a SID too, or the decoder would garble the start of what follows
        speech = not frame.pause and self._detector.hears_speech(pcm, self.talking)
        if frame.pause:
            self._detector.run = 0
        elif self._detector.run > 1:
            # Sounds too short to be sure of belong to the speech that soon follows them.
            if frame.time - self._sounded > _WORD_GAP:
                self._onset = frame.time - FRAME_SECONDS
            self._sounded = frame.time
        if speech:
            frame.speech = True
            self._heard = self._clock.now()
            self.speech_end = frame.time + _TAIL
        if self.talking:
            kept.append(frame)
            self._on_frame(frame)
        elif not frame.pause:
            self._recent.append(frame)
            if speech:
                self._start(max(self._onset, frame.time - _LONGEST_ONSET) - _LEAD)

    def waiting(self, after: int, since: float) -> list[Frame]:
        """The frames past a position, of the latest burst and of any that came since a time."""
        oldest = self._clock.now() - self._tuning.speech_buffer
        oldest = max(oldest, min(since, self._latest_start))
        return [frame for frame in self._kept if frame.position > after and frame.time >= oldest]

    def stop(self) -> None:
        self._alarm.stop()
        self._kept.clear()
        self._recent.clear()
        self.talking = False

    def _start(self, since: float) -> None:
        frames = [frame for frame in self._recent if frame.time >= since]
        self._recent.clear()
        self._kept.extend(frames)
        self.talking, self._latest_start = True, frames[0].time
        self._alarm.start(self._tuning.speech_hangover, self._check_end)
        self._on_change(True)
        for frame in frames:
            self._on_frame(frame)

    def _check_end(self) -> None:
        left = self._heard + self._tuning.speech_hangover - self._clock.now()
        if left > 0.001:
            self._alarm.start(left, self._check_end)
            return
        silence = []
        while self._kept and self._kept[-1].time > self.speech_end:
            silence.append(self._kept.pop())
        self._recent.extend(reversed(silence))  # the next word may have begun in it
        self.talking = False
        self._on_change(False)
