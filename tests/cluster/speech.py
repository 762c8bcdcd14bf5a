"""Who hears whom, and when, in the simulated networks."""

import itertools
import time

from iwf.lab.call import LabCall
from iwf.lab.speech import speech_seconds, synthetic
from tests.server.rig import until

WORDS = synthetic(1.0)


def legs_of(party):
    """A party is one end of a private call, a GSM-R group call or an ad hoc group."""
    return [party] if isinstance(party, LabCall) else party.legs


def say(networks, party, seconds):
    networks.do(getattr(party, "terminal", party).say, WORDS * seconds)


def hush(networks, party):
    networks.do(lambda: [leg.terminal.hush() for leg in legs_of(party)])


class Ear:
    """`times` has the arrival of each frame that was louder than a quiet line."""

    def __init__(self, party):
        self.times = []
        for leg in legs_of(party):
            leg.terminal.on_audio = self._hear

    def _hear(self, pcm):
        if speech_seconds(pcm):
            self.times.append(time.monotonic())

    def silence_after(self, moment):
        """Seconds from `moment` to the end of the longest silence, once speech is back for good."""
        until(lambda: sum(heard > moment + 0.5 for heard in self.times) > 25)
        times = [moment, *(heard for heard in self.times if heard > moment)]
        return max(itertools.pairwise(times), key=lambda t: t[1] - t[0])[1] - moment


def hears_once(networks, speaker, listener):
    ear = Ear(listener)
    say(networks, speaker, 1)
    until(lambda: len(ear.times) > 20 and time.monotonic() > ear.times[-1] + 0.5)
    return len(ear.times) * 0.02 < 1.3


def both_hear(networks, one, other):
    return hears_once(networks, other, one) and hears_once(networks, one, other)
