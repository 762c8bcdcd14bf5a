"""The digits of one RTP stream (RFC 4733), and the dispatcher's sequences among them."""

from collections import deque
from collections.abc import Callable, Mapping

from iwf.base.side import Side
from iwf.capture.captured import Captured
from iwf.capture.events import DigitSeen, Event, Finding

_DIGITS = "0123456789*#ABCD"
_PAUSE = 1.0  # seconds that end a sequence
_TONE, _SHORTEST_GAP = range(65, 76), 65  # ms (EIRENE SRS 3.8)


class Digits:
    def __init__(
        self,
        emit: Callable[[Event], None],
        sequences: Mapping[str, str],
        side: Side | None,
        call_id: str | None,
    ) -> None:
        self._emit, self._sequences, self._side, self._call_id = emit, sequences, side, call_id
        self._timestamps: deque[int] = deque(maxlen=16)
        self._running: DigitSeen | None = None
        self._heard = 0.0
        self._start = 0.0  # of the running tone, in ms on the stream's clock
        self._run: deque[tuple[DigitSeen, float, bool]] = deque(maxlen=8)

    def add(self, captured: Captured, timestamp: int, body: bytes, rate: int) -> None:
        if len(body) < 4 or body[0] >= len(_DIGITS):
            return
        if timestamp not in self._timestamps:
            self.finish()
            if captured.time - self._heard > _PAUSE:
                self._run.clear()
            self._timestamps.append(timestamp)
            self._running = DigitSeen(*captured[:4], self._side, self._call_id, _DIGITS[body[0]], 0)
            self._start = 1000 * timestamp / rate
        self._heard = captured.time
        if self._running and timestamp == self._timestamps[-1]:
            length = round(1000 * int.from_bytes(body[2:4]) / rate)
            self._running.milliseconds = max(self._running.milliseconds, length)
            if body[1] & 0x80:
                self.finish(ended=True)

    def expire(self, now: float) -> None:
        if now - self._heard > _PAUSE:
            self.finish()

    def finish(self, *, ended: bool = False) -> None:
        """Unless its end was seen, a tone's length is not known: a kill clears its own call."""
        digit, self._running = self._running, None
        if digit is None:
            return
        self._run.append((digit, self._start, ended))
        dialled = "".join(seen.digit for seen, _, _ in self._run)
        action = next((a for a, text in self._sequences.items() if dialled.endswith(text)), None)
        if self._side is not Side.FRMCS:
            digit.completes = action
        self._emit(digit)
        if digit.completes:
            if self._side:
                self._check_timing(list(self._run)[-len(self._sequences[digit.completes]) :])
            self._run.clear()

    def _check_timing(self, tones: list[tuple[DigitSeen, float, bool]]) -> None:
        end = None
        for digit, start, ended in tones:
            found = None
            if ended and digit.milliseconds not in _TONE:
                found = f"a tone of {digit.milliseconds} ms"
            elif end is not None and 0 <= start - end < _SHORTEST_GAP:
                found = f"a gap of {start - end:.0f} ms"
            if found:
                expected = "control tones of 70 ± 5 ms, at least 65 ms apart"
                self._emit(Finding(digit.packet, "EIRENE SRS 3.7 and 3.8", expected, found))
                return
            end = start + digit.milliseconds
