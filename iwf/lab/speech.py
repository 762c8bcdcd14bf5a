"""What the lab's users say, as 16-bit PCM at 8 kHz."""

import array
import math
import warnings
import wave
from functools import cache, lru_cache
from pathlib import Path

from iwf.base.side import Side
from iwf.codecs.base import audioop
from iwf.codecs.format import FRAME_BYTES, RATE

# Debian's asterisk-core-sounds-en-wav, recorded by Allison Smith (CC BY-SA 3.0).
_RECORDINGS = Path("/usr/share/asterisk/sounds/en_US_f_Allison")
_PHRASES = {Side.GSMR: "hello-world.wav", Side.FRMCS: "auth-thankyou.wav"}
_VOWELS = ((730, 1090), (270, 2290), (570, 840), (530, 1840), (300, 870))  # formants, Hz
_SYLLABLE = 0.2
_LOUD = 300  # RMS


def phrase(side: Side, *, recorded: bool = True) -> bytes:
    """A second or so of speech: a recording if it is installed, and synthetic otherwise."""
    path = _RECORDINGS / _PHRASES[side]
    if recorded and path.is_file():
        with wave.open(str(path)) as file:
            return bytes(file.readframes(file.getnframes()))
    return utterance(side, 1.0)


@lru_cache(maxsize=16)
def recording(path: Path) -> bytes:
    """A user's WAV file, of any rate and width. Raises ValueError."""
    with warnings.catch_warnings():
        # pydub misses ffmpeg, which WAV does not need, and Python 3.12 frowns at its patterns.
        warnings.simplefilter("ignore")
        from pydub import AudioSegment

    try:
        clip = AudioSegment(path.read_bytes())
        pcm: bytes = clip.set_sample_width(2).set_channels(1).set_frame_rate(RATE).raw_data
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from None
    except Exception:  # pydub raises whatever its reading of the header runs into
        raise ValueError(f"{path} is not a WAV file with PCM in it") from None
    if not speech_seconds(pcm):
        raise ValueError(f"{path} has nothing louder than a quiet line")
    return pcm


def utterance(side: Side, seconds: float) -> bytes:
    """Synthetic speech of any length, in that side's voice."""
    once = synthetic(min(seconds, 1.0), 120 if side is Side.GSMR else 190)
    return (once * math.ceil(seconds))[: 2 * int(seconds * RATE)]


@cache
def synthetic(seconds: float, pitch: float = 120) -> bytes:
    """Vowels on a gliding pitch, which speech codecs and voice detection take for speech."""
    samples, phase = array.array("h"), 0.0
    for n in range(int(seconds * RATE)):
        syllable, within = divmod(n / RATE / _SYLLABLE, 1)
        f0 = pitch * (1.15 - 0.25 * within + 0.08 * (syllable % 3))
        phase += 2 * math.pi * f0 / RATE
        formants = _VOWELS[int(syllable + pitch) % len(_VOWELS)]
        voice = sum(
            math.sin(k * phase) * sum(1 / (1 + ((k * f0 - f) / 130) ** 2) for f in formants)
            for k in range(1, int(2600 / f0))
        )
        samples.append(int(2400 * voice * (0.15 + 0.85 * math.sin(math.pi * within))))
    return samples.tobytes()


def duration(pcm: bytes) -> float:
    return len(pcm) / (2 * RATE)


def speech_seconds(pcm: bytes) -> float:
    """How much of it is louder than a quiet line."""
    frames = (pcm[start : start + FRAME_BYTES] for start in range(0, len(pcm) - 1, FRAME_BYTES))
    return 0.02 * sum(audioop.rms(frame.ljust(FRAME_BYTES, b"\0"), 2) > _LOUD for frame in frames)


def write_wav(path: Path, pcm: bytes) -> None:
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, RATE, 0, "NONE", ""))
        file.writeframes(pcm)
