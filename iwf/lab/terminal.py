"""The media end of a simulated phone, radio or gateway."""

from collections.abc import Callable

from iwf.base.clock import Alarm, Clock
from iwf.base.net import Datagrams
from iwf.codecs.format import FRAME_BYTES, FRAME_SAMPLES, FRAME_SECONDS
from iwf.media.agreement import Agreement
from iwf.media.api import DigitReceived, FloorPacket, StreamEvent, StreamStats
from iwf.media.inline import Mailbox
from iwf.media.rtp import dtmf
from iwf.media.rtp.frames import Frame
from iwf.media.rtp.stream import MediaStream
from iwf.media.tuning import Tuning

_ATTEMPTS = 100
_TAIL = bytes(2 * FRAME_BYTES)  # pushes the last word through the codecs' delay


class Terminal:
    """It sends RTP only while it speaks or dials, and RTCP all the time. Audio is PCM at 8 kHz."""

    def __init__(self, clock: Clock, datagrams: Datagrams, host: str) -> None:
        self.digits = ""
        self.on_digit: Callable[[str], None] | None = None
        self.on_floor: Callable[[bytes], None] | None = None
        self.on_audio: Callable[[bytes], None] | None = None  # not for comfort noise
        self._clock = clock
        self._mailbox = Mailbox(clock, self._on_event)
        self._stream = self._open(datagrams, host)
        self.address = host
        self.port = self._stream.port
        self.floor_port = self._stream.floor_port or 0
        self._closed = False
        self._in_band = False
        self._tones: list[str | None] = [None, None]
        self._heard = bytearray()
        self._origin: int | None = None
        self._fresh: list[bytes] = []
        self._telling = Alarm(clock)
        self._speech = bytearray()
        self._position = 0
        self._due = 0.0
        self._mouth = Alarm(clock)

    @property
    def heard(self) -> bytes:
        """Everything since the first packet, placed by its timestamps."""
        return bytes(self._heard)

    @property
    def speaking(self) -> bool:
        return bool(self._speech)  # another thread may ask while a frame is being sent

    @property
    def stats(self) -> StreamStats:
        return self._stream.stats()

    def configure(self, agreement: Agreement) -> None:
        if not self._closed:
            self._in_band = not agreement.incoming_events or agreement.event_type is None
            self._stream.configure(agreement)

    def say(self, pcm: bytes) -> None:
        """Speaks in real time, after what it is saying already."""
        if self._closed:
            return
        if self.speaking and self._speech.endswith(_TAIL):
            del self._speech[-len(_TAIL) :]
        self._speech += pcm + bytes(-len(pcm) % FRAME_BYTES) + _TAIL
        if not self._mouth.running:
            self._stream.player.cut()
            self._due = self._clock.now()
            self._mouth.start(0, self._speak)

    def hush(self) -> None:
        self._mouth.stop()
        self._speech.clear()
        self._stream.sender.flush()

    def forget(self) -> None:
        """Empties `heard` and `digits`."""
        self._heard.clear()
        self._origin, self.digits = None, ""

    def dial(self, digits: str) -> None:
        if not self._closed:
            self._stream.send_digits(digits)

    def set_ssrc(self, ssrc: int) -> None:
        self._stream.set_ssrc(ssrc)

    def send_floor(self, packet: bytes) -> None:
        if not self._closed:
            self._stream.send_floor(packet)

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self.hush()
            self._telling.stop()
            self._mailbox.close()
            self._stream.close()

    def _open(self, datagrams: Datagrams, host: str) -> MediaStream:
        """RTP wants an even port with a free one above it, which port 0 does not promise."""
        for _ in range(_ATTEMPTS):
            probe = datagrams.bind((host, 0), lambda data, source: None)
            probe.close()
            try:
                return MediaStream(
                    self._clock,
                    Tuning(),
                    lambda port, receiver: datagrams.bind((host, port), receiver),
                    probe.address[1] & ~1,
                    0,
                    self._mailbox.post,
                    tap=self._on_frame,
                )
            except OSError:
                continue
        raise OSError(f"no free pair of ports on {host}")

    def _speak(self) -> None:
        pcm = bytes(self._speech[:FRAME_BYTES])
        del self._speech[:FRAME_BYTES]
        now = self._clock.now()
        self._stream.player.take(Frame(self._position, FRAME_SAMPLES, now, None, b"", False, pcm))
        self._position += FRAME_SAMPLES
        self._due += FRAME_SECONDS
        if self._speech:
            self._mouth.start(self._due - now, self._speak)
        else:
            self._stream.sender.flush()

    def _on_frame(self, frame: Frame) -> None:
        pcm = frame.pcm()
        if self._origin is None:
            self._origin = frame.position
        start = max(0, 2 * (frame.position - self._origin))
        self._heard += bytes(max(0, start - len(self._heard)))
        self._heard[start : start + len(pcm)] = pcm
        if self._in_band:
            self._listen_for_tones(pcm)
        if self.on_audio and not frame.pause:
            self._fresh.append(pcm)
            if not self._telling.running:
                self._telling.start(0, self._tell)

    def _tell(self) -> None:
        fresh, self._fresh = self._fresh, []
        for pcm in fresh:
            if self.on_audio and not self._closed:
                self.on_audio(pcm)

    def _listen_for_tones(self, pcm: bytes) -> None:
        earlier, last = self._tones
        self._tones = [last, digit := dtmf.detect(pcm)]
        if digit and digit == last != earlier:
            self._mailbox.post(DigitReceived(digit))

    def _on_event(self, event: StreamEvent) -> None:
        if isinstance(event, DigitReceived):
            self.digits += event.digit
            if self.on_digit:
                self.on_digit(event.digit)
        elif isinstance(event, FloorPacket) and self.on_floor:
            self.on_floor(event.data)
