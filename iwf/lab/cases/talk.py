"""One party speaks, and the other must hear it."""

from iwf.codecs.format import FRAME_BYTES, FRAME_SECONDS
from iwf.lab.call import LabCall
from iwf.lab.cases.model import Step
from iwf.lab.cases.parties import Group, Listener, Party
from iwf.lab.cases.voice import VoiceTrial
from iwf.lab.lab import Heard
from iwf.lab.script import POLL, ScenarioError, Script
from iwf.lab.speech import duration, recording, speech_seconds, utterance

_WITHOUT_VOICES = 0.2  # seconds, in a lab that has been given none
_A_STRANGER = 0.3  # seconds of speech that show that somebody outside the lab has spoken
_LATE = 2.0  # seconds for which speech that must not arrive is waited for
_PAUSE = 0.1  # with nothing more, after which all has arrived
_DOUBLED = 1.5


class Talk:
    """It speaks at once, even if the call has yet to reach the far side."""

    def __init__(self, trial: VoiceTrial, step: Step, speaker: Party | None) -> None:
        """Without a speaker, somebody speaks in a network that the lab does not play."""
        self._trial = trial
        self._expect = step.expect
        self._speaker = speaker
        self._start = trial.lab.clock.now()
        self._phrase = b""
        self._before = trial.judged  # a stranger may have spoken while we did
        self._admitted: set[str] = set()  # the listeners that have been open to the IWF
        self._first: dict[str, float] = {}
        if speaker:
            voice = b"" if step.seconds else trial.lab.phrases[speaker.side]
            voice = recording(step.audio) if step.audio else voice
            self._phrase = voice or utterance(speaker.side, step.seconds or _WITHOUT_VOICES)
            legs = [leg for party in (trial.caller, trial.called) if party for leg in party.legs]
            self._before = {leg: len(leg.terminal.heard) for leg in legs}
            speaker.say(self._phrase)

    def judge(self, hearer: Party | None, *, last: bool) -> Script:
        """After the `last` step nothing has to fall silent, which saves a large suite its time."""
        trial = self._trial
        if hearer is None:
            trial.unchecked("that the caller is heard")
        elif self._expect.heard:
            yield from self._heard(hearer)
        else:
            yield from self._unheard(hearer)
        if not last:
            speaker, limit = self._speaker, duration(self._phrase) + trial.call.timeout
            yield from trial.until(
                lambda: "it speaks" if speaker and speaker.speaking else None, limit
            )
            if hearer and self._expect.heard:
                yield from self._to_its_end(hearer)
        if hearer and self._expect.heard:
            self._keep(hearer)

    def _audio(self, listener: Listener) -> bytes:
        return b"".join(map(self._since, listener.legs))

    def _since(self, leg: LabCall) -> bytes:
        return leg.terminal.heard[self._before.get(leg, 0) :]

    def _listen(self, hearer: Party) -> list[tuple[Listener, float]]:
        heard = [(each, speech_seconds(self._audio(each))) for each in hearer.listeners()]
        for listener, seconds in heard:
            if seconds:
                self._first.setdefault(listener.name, self._trial.lab.clock.now())
                self._admitted |= set() if listener.barrier else {listener.name}
        return heard

    def _heard(self, hearer: Party) -> Script:
        said, trial = speech_seconds(self._phrase), self._trial
        enough = said * self._expect.share - 1e-6 if said else _A_STRANGER

        def complaint() -> str | None:
            heard = self._listen(hearer)
            for listener, seconds in heard:
                if seconds < enough:
                    of = f" of the {said:.2f} s" if said else ""
                    why = f", and {listener.barrier}" if listener.barrier and not seconds else ""
                    return f"{listener.name} has heard {seconds:.2f} s{of} of speech{why}"
                if listener.name not in self._admitted:
                    return f"{listener.name} got the speech, but {listener.barrier}"
            return None if heard else f"nobody listens in {hearer.side.label}"

        yield from trial.until(complaint, round(duration(self._phrase) + trial.call.timeout, 1))
        delay = max(0.0, max(self._first.values()) - self._start - _silence_before(self._phrase))
        if said:
            trial.notes.append(f"{hearer.side.label} heard the first word after {delay:.2f} s")
        if (within := self._expect.within) and delay > within:
            raise ScenarioError(f"expected speech within {within:g} s, but it took {delay:.2f} s")

    def _unheard(self, hearer: Party) -> Script:
        clock = self._trial.lab.clock
        end = clock.now() + duration(self._phrase) + (self._expect.within or _LATE)
        while clock.now() < end:
            for listener, seconds in self._listen(hearer):
                if listener.name in self._admitted and seconds > 2 * FRAME_SECONDS:
                    raise ScenarioError(f"expected that {listener.name} hears nothing, but it does")
            yield POLL

    def _to_its_end(self, hearer: Party) -> Script:
        def total() -> float:
            return sum(seconds for _, seconds in self._listen(hearer))

        clock, before = self._trial.lab.clock, -1.0
        end = clock.now() + self._trial.call.timeout
        while (now := total()) > before and clock.now() < end:
            before = now
            yield _PAUSE if self._speaker else 5 * _PAUSE
        if not (isinstance(self._speaker, Group) and self._speaker.has_floor):
            yield from self._trial.until(hearer.not_idle)
        said = speech_seconds(self._phrase)
        # Leg by leg, as the IWF repeats the first words when it moves a REC to its alert's group.
        most = max(speech_seconds(self._since(leg)) for leg in hearer.legs)
        if said and most > said * _DOUBLED + _PAUSE:
            raise ScenarioError(f"{hearer.side.label} heard {most:.2f} s of {said:.2f} s of speech")

    def _keep(self, hearer: Party) -> None:
        for listener in hearer.listeners()[-1:]:
            self._trial.lab.heard.append(Heard(hearer.side, self._audio(listener)))
        self._trial.judged |= {leg: len(leg.terminal.heard) for leg in hearer.legs}


def _silence_before(phrase: bytes) -> float:
    starts = range(0, len(phrase), FRAME_BYTES)
    loud = (start for start in starts if speech_seconds(phrase[start : start + FRAME_BYTES]))
    return next(loud, 0) / FRAME_BYTES * FRAME_SECONDS
