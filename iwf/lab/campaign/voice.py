"""What the campaign says, and how it knows that phrase and a dispatcher's orders again."""

import re
import statistics
from collections.abc import Iterable, Sequence
from functools import cache

from iwf.base.side import Side
from iwf.codecs.base import audioop
from iwf.codecs.format import FRAME_BYTES, FRAME_SECONDS
from iwf.lab.campaign.declaration import GsmrLink
from iwf.lab.speech import synthetic
from iwf.sip.message import Request

SECONDS = 1.0
FRAMES = round(SECONDS / FRAME_SECONDS)
LIKENESS = 0.85  # from which an envelope counts as the phrase's
_ENOUGH = round(0.8 * FRAMES)  # a clipped start or end is no failure
_LOUD = 300  # RMS
_ACTION = re.compile(rb"(?i)\baction\s*=\s*(unmute|mute|kill)\b")
_SIGNAL = re.compile(rb"(?i)\bsignal\s*=\s*(1[01]|[0-9*#A-D])")


def phrase(side: Side) -> bytes:
    return synthetic(SECONDS, 120 if side is Side.GSMR else 190)


def is_loud(pcm: bytes) -> bool:
    return bool(audioop.rms(pcm, 2) > _LOUD)


def envelope(pcm: bytes) -> list[int]:
    return [audioop.rms(pcm[at : at + FRAME_BYTES], 2) for at in range(0, len(pcm), FRAME_BYTES)]


@cache
def _spoken(side: Side) -> list[int]:
    return envelope(phrase(side))


def likeness(side: Side, heard: Sequence[int]) -> float:
    """How well loudness rises and falls with that side's syllables, whatever the codec and gain.

    Silence, noise and a steady tone do not.
    """
    spoken, best = _spoken(side), 0.0
    for start in range(len(heard) - _ENOUGH + 1):
        window = heard[start : start + _ENOUGH]
        if sum(level > _LOUD / 3 for level in window) >= _ENOUGH * 0.8 and len(set(window)) > 1:
            parts = spoken[:_ENOUGH], spoken[-_ENOUGH:]
            best = max(best, *(statistics.correlation(window, part) for part in parts))
    return best


def info_signal(request: Request) -> str | None:
    """The action of a group control INFO, or the digit of a DTMF relay."""
    if request.method != "INFO":
        return None
    if action := _ACTION.search(request.body):
        return action[1].decode().lower()
    digit = found[1].decode().upper() if (found := _SIGNAL.search(request.body)) else None
    return {"10": "*", "11": "#"}.get(digit or "", digit)


def orders(signals: Iterable[str], link: GsmrLink) -> list[tuple[int, str]]:
    """Each unmute, mute and kill among digits and actions, with the index of its last signal."""
    sequences = {"kill": link.kill, "unmute": link.unmute, "mute": link.mute}
    found, dialled = [], ""
    for index, signal in enumerate(signals):
        dialled += signal
        ended = (name for name, digits in sequences.items() if dialled.endswith(digits))
        if action := signal if signal in sequences else next(ended, None):
            found.append((index, action))
            dialled = ""
    return found
